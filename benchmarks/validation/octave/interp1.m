function y = interp1(x, v, at, ~, outside)
% Octave's linear interp1, with the same arithmetic but none of its overhead
%
% matRad calls it several times for each spot, which is most of its time in Octave.

if isrow(v)
    v = v(:);
end
[shape, x, at] = deal(size(at), x(:), at(:));
i = lookup(x, at, 'lr');
slopes = diff(v) ./ diff(x);
y = slopes(i, :) .* (at - x(i)) + v(i, :);
if nargin < 5
    outside = NA;
end
if isnumeric(outside)
    y(at < min(x) | at > max(x), :) = outside;
end
if iscolumn(v)
    y = reshape(y, shape);
end

end
