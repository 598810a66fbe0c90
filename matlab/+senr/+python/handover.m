function variables = handover(dij, cst, pln, ct, stf)
% The variables that Python needs for a plan, and no matrix or cube that it does not

method = senr.inputs.setting(pln, 'method');
% Goals choose their own method, and are scored under errors.
hasGoals = ~isempty(senr.inputs.setting(pln, 'goals'));
warped = hasGoals || isequal(method, 'wc-warp');
cst = senr.plain(cst);
if isstruct(dij) && isfield(dij, 'physicalDose') && iscell(dij.physicalDose)
    if isfield(pln, 'multScen') && ~isobject(pln.multScen) && numel(dij.physicalDose) > 1 && ...
            ~isfield(pln.multScen, 'scenForProb')
        phases = struct('numOfCtScen', size(dij.physicalDose, 1));
        model = matRad_ScenarioModel.create(pln.multScen, phases);
        % Random errors would be drawn anew, and not be those of dij.
        if ~any(strcmp(model.shortName, {'rndScen', 'nomScen'}))
            pln.multScen = model;
        end
    end
    withScenarios = hasGoals || isequal(method, 'wc') || asksRobustness(cst);
    needed = neededOf(dij, cst, pln, warped);
    if isfield(dij, 'mLETDose') && ~any(strcmp(needed, 'mLETDose'))
        dij.senrLetKeptBack = true;
    end
    dij = withOnly(dij, needed);
    if ~withScenarios
        dij = withoutErrors(dij, isfield(pln, 'propOpt') && isfield(pln.propOpt, 'scen4D'));
    end
    variables.dij = senr.plain(dij);
elseif ischar(dij) || isa(dij, 'string')
    variables.senrFolder = char(dij);
else
    error('senr:noDij', ['dij is neither a dose influence struct nor the folder of an export. ' ...
                         'Calculate it with matRad_calcDoseInfluence.']);
end
variables.cst = cst;
variables.pln = senr.plain(pln);
if ~isempty(stf)
    variables.stf = senr.plain(stf);
end
if warped && isstruct(ct) && isstruct(dij)
    variables.ct = senr.plain(ct);
    if exist('matRad_calcDoseInfluence', 'file')
        variables.senrExport.hlut = senr.dose.hlut(ct, ionOf(pln));
        variables.pln = senr.dose.withDensityRules(variables.pln);
    end
end

end

function ion = ionOf(pln)

ion = 'protons';
if isfield(pln, 'radiationMode')
    ion = pln.radiationMode;
end

end

function names = neededOf(dij, cst, pln, withDepths)
% The names of those cell fields of dij that this plan needs

names = senr.inputs.matrixNames(dij);
isLet = strcmp(names, 'mLETDose');
isBiological = ~isLet & ~strcmp(names, 'physicalDose');
physical = isfield(pln, 'propOpt') && isfield(pln.propOpt, 'quantityOpt') && ...
           strcmp(pln.propOpt.quantityOpt, 'physicalDose');
% Only Python reads a sheet, so any sheet may need LET.
hasSheet = ischar(senr.inputs.setting(pln, 'goals'));
pln.propDoseCalc = struct();  % that LET was calculated is no reason to send it
withLet = any(isLet) && (hasSheet || senr.inputs.asksLet(cst, pln));
names = [names(~(isLet & ~withLet) & ~(isBiological & physical)), {'ax', 'bx', 'RBE_models'}];
if withDepths
    names{end + 1} = 'radDepthCubes';
end

end

function dij = withOnly(dij, needed)

for name = reshape(setdiff(fieldnames(dij), needed), 1, [])
    if iscell(dij.(name{1})) || issparse(dij.(name{1}))
        dij = rmfield(dij, name{1});
    end
end

end

function dij = withoutErrors(dij, withPhases)
% Python still has to know which scenarios there are, so each leaves a matrix of one zero.

for name = senr.inputs.matrixNames(dij)
    unneeded = ~cellfun(@isempty, dij.(name{1}));
    unneeded(1:1 + withPhases * (size(unneeded, 1) - 1)) = false;
    dij.(name{1})(unneeded) = {sparse(1, 1)};
end
dij.senrNominalOnly = true;

end

function asks = asksRobustness(cst)

asks = false;
for i = 1:size(cst, 1) * (size(cst, 2) > 5)
    entries = cst{i, 6};
    if ~iscell(entries)
        entries = {entries};
    end
    for k = 1:numel(entries)
        if isfield(entries{k}, 'robustness')
            asks = asks || ~all(strcmp({entries{k}.robustness}, 'none'));
        end
    end
end

end
