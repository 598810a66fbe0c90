function pln = nominalPlan(pln)
% A pln with no error scenarios and no objects, from which matRad calculates the same dose

for name = {'propDoseCalc', 'propStf'}
    if isfield(pln, name{1}) && isobject(pln.(name{1}))
        error('senr:unsupported', 'pln.%s is an object. Give its settings as a struct.', name{1});
    end
end
if ~isfield(pln, 'propDoseCalc')
    pln.propDoseCalc = struct();
end
if ~any(isfield(pln, {'bioModel', 'bioParam'}))
    pln.bioModel = 'none';
end
pln.multScen = 'nomScen';
pln = senr.dose.withDensityRules(senr.plain(pln));
% bioParam is not renamed to bioModel, since matRad's engines heed it and its optimiser does not.
for name = {'bioModel', 'bioParam'}
    if isfield(pln, name{1}) && isstruct(pln.(name{1}))
        pln.(name{1}) = settingsOf(pln.(name{1}));
    end
end

end

function model = settingsOf(model)
% A biological model cut down to its name, its RBE, and the fields that differ from
% those of a new model of that name, such as an RBE table

kept = {'model', 'RBE'};
further = setdiff(fieldnames(model), [kept, {'className', 'RBEtable'}]);
if isfield(model, 'model') && ~isempty(further) && ~any(strcmp(model.model, {'none', 'constRBE'}))
    fresh = senr.plain(matRad_BiologicalModel.create(model.model));
    differs = @(name) isfield(fresh, name) && ~isequaln(fresh.(name), model.(name));
    kept = [kept, reshape(further(cellfun(differs, further)), 1, [])];
end
model = rmfield(model, setdiff(fieldnames(model), kept));

end
