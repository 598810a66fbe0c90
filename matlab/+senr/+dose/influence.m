function dij = influence(ct, cst, stf, pln)
% The dij of matRad_calcDoseInfluence, with a range shifter's scatter if pln asks for that
%
% matRad adds that scatter by itself from release 3.2.3 on.

asked = false;
if isfield(pln.propDoseCalc, 'senrShifterScatter')
    asked = any(pln.propDoseCalc.senrShifterScatter);
    pln.propDoseCalc = rmfield(pln.propDoseCalc, 'senrShifterScatter');
end
if asked && any(arrayfun(@hasShifter, stf)) && isBefore323() && isHong(pln)
    engine = senr.ShifterScatter(pln);
    dij = engine.calcDoseInfluence(ct, cst, stf);
else
    dij = matRad_calcDoseInfluence(ct, cst, stf, pln);
end

end

function answer = hasShifter(beam)

answer = isfield(beam.ray, 'rangeShifter') && ...
         any(arrayfun(@(ray) any([ray.rangeShifter.eqThickness] > 0), beam.ray));

end

function answer = isHong(pln)

engine = DoseEngines.matRad_DoseEngineBase.getEngineFromPln(pln);
answer = strcmp(engine.shortName, 'HongPB');

end

function answer = isBefore323()

[~, release] = matRad_version();
answer = [release.major, release.minor, release.patch] * [1e4; 1e2; 1] < 30203;

end
