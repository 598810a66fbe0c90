function dij = influence(ct, cst, stf, pln)
% The dij of matRad_calcDoseInfluence, for a pln of senr.dose.underError

engine = senr.quick.engineFor(stf, pln);
if isempty(engine)
    dij = matRad_calcDoseInfluence(ct, cst, stf, pln);
else
    dij = engine.matrices(ct, cst, stf);
end

end
