function [dij, spent] = joinBeams(files)
% One dij from the files of senr.export.calcBeam, as if matRad had calculated the beams together
%
% output
%   dij:    empty if the beams differ in a field that is unknown here, as
%           those of a later matRad might
%   spent:  the seconds of clock and processor that the beams took

[outlines, entries, spent] = cellfun(@outlineOf, files(:), 'UniformOutput', false);
spent = sum(vertcat(spent{:}), 1);
for b = 1:numel(outlines)
    outlines{b}.beamNum(:) = b;
end
dij = joined([outlines{:}]);
if isempty(dij)
    return
end
entries = [entries{:}];
for name = fieldnames(entries)'
    room = sum([entries.(name{1})], 2);
    for phase = 1:numel(room)
        dij.(name{1}){phase, 1} = sideBySide(files, name{1}, phase, dij, room(phase));
    end
end

end

function [outline, entries, spent] = outlineOf(file)
% A dij without its matrices, and the number of entries in each, phase by phase

saved = load(file, '-mat');
[outline, entries, spent] = deal(saved.dij, struct(), saved.spent);
for name = senr.inputs.matrixNames(outline)
    count = @(phase) sum(cellfun(@nnz, blocksIn(saved, name{1}, phase)));
    entries.(name{1}) = arrayfun(count, (1:numel(outline.(name{1})))');
    outline.(name{1}) = {};
end

end

function dij = joined(outlines)

dij = outlines(1);
for name = fieldnames(dij)'
    values = {outlines.(name{1})};
    switch name{1}
        case {'numOfBeams', 'totalNumOfBixels', 'totalNumOfRays'}
            dij.(name{1}) = sum([values{:}]);
        case 'numOfRaysPerBeam'
            dij.(name{1}) = [values{:}];
        case {'beamNum', 'rayNum', 'bixelNum', 'minMU', 'maxMU', 'numParticlesPerMU', ...
              'radDepthCubes'}
            dij.(name{1}) = vertcat(values{:});
        otherwise
            if ~isequaln(values{1}, values{:})
                dij = [];
                return
            end
    end
end

end

function matrix = sideBySide(files, name, phase, dij, room)
% The matrix is filled in place, so that memory holds only it and one beam's columns.

matrix = spalloc(dij.doseGrid.numOfVoxels, dij.totalNumOfBixels, room);
last = 0;
for b = 1:numel(files)
    blocks = blocksIn(load(files{b}, '-mat'), name, phase);
    for k = 1:numel(blocks)
        count = size(blocks{k}, 2);
        matrix(:, last + 1:last + count) = blocks{k}; %#ok<SPRIX>
        last = last + count;
    end
    clear blocks;
end

end

function blocks = blocksIn(saved, name, phase)

blocks = saved.dij.(name)(phase);
if isstruct(blocks{1})
    blocks = cellfun(@(block) saved.(block), blocks{1}.blocks, 'UniformOutput', false);
end

end
