function text = tissueDigest(cst, pln)
% A digest of what in cst decides each voxel's alpha and beta; '' if the model uses neither

text = '';
if isfield(pln, 'bioModel')
    model = pln.bioModel;
else
    model = pln.bioParam;
end
if isfield(model, 'model')
    model = model.model;
end
if any(strcmpi(model, {'none', 'constRBE'}))
    return
end
tissues = cell(size(cst, 1), 4);
names = {'alphaX', 'betaX', 'TissueClass'};
for i = 1:size(cst, 1)
    for k = find(isfield(cst{i, 5}, names))
        tissues{i, k} = double(cst{i, 5}.(names{k}));
    end
    tissues{i, 4} = any(strcmp(cst{i, 3}, {'OAR', 'TARGET'}));
end
if all(arrayfun(@(i) isequal(tissues(i, :), tissues(1, :)), 1:size(cst, 1)))
    text = senr.export.digest(tissues(1, :));
else
    % Where structures overlap, priorities and objectives decide whose tissue counts.
    cst = matRad_setOverlapPriorities(cst);
    text = senr.export.digest({tissues, cst(:, 4)});
end

end
