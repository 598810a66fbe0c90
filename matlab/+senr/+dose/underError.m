function [ct, stf, pln] = underError(ct, stf, pln, row)
% The ct, stf and pln with which matRad calculates the dose under one error
%
% input
%   row:    [x mm, y mm, z mm, range %, range mm]

for i = 1:numel(stf)
    stf(i).isoCenter = double(stf(i).isoCenter) + row(1:3);
end
if ~any(row(4:5))
    return
end
engine = DoseEngines.matRad_DoseEngineBase.getEngineFromPln(pln);
fine = isa(engine, 'DoseEngines.matRad_ParticleFineSamplingPencilBeamEngine');
pencil = isa(engine, 'DoseEngines.matRad_PencilBeamEngineAbstract');
fred = isa(engine, 'DoseEngines.matRad_ParticleFREDEngine');
if (pencil && ~fine) || (fred && row(5) == 0)
    % This scales radiological depth; scaling HU would leave water as it is.
    pln.multScen = senr.RangeError(ct, row(4), row(5));
elseif fine && row(5) == 0
    % This engine ignores the model's range error, so the stopping power is scaled.
    if ~(engine.useGivenEqDensityCube && isfield(ct, 'cube'))
        ct = matRad_calcWaterEqD(ct, stf);
    end
    ct.cube = cellfun(@(cube) cube * (1 + row(4) / 100), ct.cube, 'UniformOutput', false);
    pln.propDoseCalc.useGivenEqDensityCube = true;
else
    error('senr:unsupported', ['matRad''s engine %s would ignore this range error. Use its ' ...
                               'default pencil beam, or ask for setup errors alone.'], ...
          engine.shortName);
end

end
