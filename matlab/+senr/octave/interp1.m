function y = interp1(varargin)
% Octave's interp1, with the same arithmetic but none of its overhead in matRad's usual call
%
% matRad calls it several times for each spot, which is half of its time in Octave.
% Any other call goes to Octave's own. See senr.dose.takeShortcuts.

persistent knots points interval past
usual = nargin == 5 && strcmp(varargin{4}, 'linear');
if usual
    [x, v, at, ~, outside] = varargin{:};
    x = x(:);
    widths = diff(x);
    usual = all(cellfun('isclass', varargin(1:3), 'double')) && isreal(v) && iscolumn(at) && ...
        ismatrix(v) && size(v, 1) == numel(x) && numel(x) > 1 && all(widths > 0) && ...
        (strcmp(outside, 'extrap') || (isfloat(outside) && isscalar(outside)));
end
if ~usual
    own = senr.dose.takeShortcuts();
    y = own(varargin{:});
    return
end
% A spot's kernels are read one after another at the same depths.
if ~(size_equal(at, points) && size_equal(x, knots) && all(at == points) && all(x == knots))
    knots = x;
    points = at;
    interval = lookup(x, at, 'lr');
    past = at - x(interval);
end
slopes = diff(v) ./ widths;
y = slopes(interval, :) .* past + v(interval, :);
if ~ischar(outside)
    y(at < x(1) | ~(at <= x(end)), :) = outside;
end

end
