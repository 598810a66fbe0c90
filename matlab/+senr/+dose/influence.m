function dij = influence(ct, cst, stf, pln)
% The dij of matRad_calcDoseInfluence, with a range shifter's scatter if pln asks for that
%
% matRad adds that scatter by itself from release 3.2.3 on.

asked = false;
if isfield(pln.propDoseCalc, 'senrShifterScatter')
    asked = any(pln.propDoseCalc.senrShifterScatter);
    pln.propDoseCalc = rmfield(pln.propDoseCalc, 'senrShifterScatter');
end
engine = DoseEngines.matRad_DoseEngineBase.getEngineFromPln(pln);
if asked && strcmp(engine.shortName, 'HongPB') && isBefore323()
    engine = senr.ShifterScatter(pln);
end
dij = engine.calcDoseInfluence(ct, cst, stf);

end

function answer = isBefore323()

[~, release] = matRad_version();
answer = [release.major, release.minor, release.patch] * [1e4; 1e2; 1] < 30203;

end
