function [errors, weights, drawn, notes, phaseWeights] = modelErrors(pln, phases)
% The scenarios of pln.multScen, as rows of [x mm, y mm, z mm, range %, range mm]
%
% input
%   phases:         the number of CT phases. Each has the same errors
%
% output
%   drawn:          a digest of the settings if the errors were drawn at random just now, else ''
%   phaseWeights:   a scenario's weight is that of its error times that of its phase

if nargin < 2
    phases = 1;
end
[drawn, notes, model] = deal('', {}, 'nomScen');
if isfield(pln, 'multScen') && ~isempty(pln.multScen)
    model = pln.multScen;
end
if ~isobject(model) && ~isfield(model, 'scenForProb') || isa(model, 'string')
    given = senr.plain(model);
    model = matRad_ScenarioModel.create(given, struct('numOfCtScen', phases));
    if isfield(given, 'model')
        name = given.model;
    else
        name = given;
    end
    if ~isequal(name, model.shortName)
        notes = {'pln.multScen names no model of matRad''s. As in matRad, it has no errors.'};
    elseif strcmp(name, 'rndScen')
        drawn = senr.export.digest(given);
    end
end
model = senr.plain(model);
owners = model.scenForProb(:, 1);
if ~isequal(unique(owners), (1:phases)')
    error('senr:mismatch', ['pln.multScen does not cover the %d phases of ct. Make it from ' ...
                            'this ct, and choose phases with pln.propOpt.scen4D.'], phases);
end
errors = model.scenForProb(owners == 1, [2, 3, 4, 6, 5]) * diag([1, 1, 1, 100, 1]);
phaseWeights = accumarray(owners, model.scenProb(:)) / sum(model.scenProb);
[~, order] = sort(owners);
weights = sum(reshape(model.scenProb(order), [], phases), 2);
if ~any(errors(1, :))
    return
end
if ~isfield(model, 'includeNominalScenario') || ~model.includeNominalScenario
    error('senr:unsupported', ['The first scenario of pln.multScen is not the nominal one. Use ' ...
                               'a model that has one; for random scenarios, set ' ...
                               'pln.multScen.includeNominalScenario = true.']);
end
% matRad heeds includeNominalScenario only when it next draws errors, and then puts the
% nominal scenario in place of the first. The same is done here, without a new draw.
spread = [model.shiftSD, model.rangeRelSD, model.rangeAbsSD];
weights(1) = weights(1) * exp(sum((errors(1, :) ./ spread).^2) / 2);
errors(1, :) = 0;
notes{end + 1} = ['includeNominalScenario was set after pln.multScen was drawn, so the nominal ' ...
                  'scenario replaces its first.'];

end
