function text = digest(value)
% A short checksum of a plain value, the same in MATLAB and Octave
%
% It tells inputs apart that were mixed up by accident. Field order and
% numeric class do not count, and numbers count in single precision.

words = wordsOf(value);
moduli = [67108859, 67108837];
sums = [0, 0];
for first = 1:2^20:numel(words)
    place = (first:min(first + 2^20 - 1, numel(words)))';
    for k = 1:2
        factor = mod(mod(place * (7919 + k), moduli(k)).^2 + place, moduli(k));
        sums(k) = mod(sums(k) + sum(mod((double(words(place)) + 1) .* factor, moduli(k))), ...
                      moduli(k));
    end
end
text = sprintf('%07x', sums);

end

function words = wordsOf(value)

if isstruct(value)
    value = [sort(fieldnames(value)); reshape(struct2cell(orderfields(value)), [], 1)];
end
if iscell(value)
    parts = cellfun(@wordsOf, value(:), 'UniformOutput', false);
    words = vertcat(uint16(0), parts{:});
else
    words = reshape(typecast(single([numel(value); full(double(value(:)))]), 'uint16'), [], 1);
end

end
