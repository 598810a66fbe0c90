function count = beamParts(stf, pln)
% How many beams can be calculated apart; 0 if the matrix must be calculated whole
%
% matRad holds three copies of a matrix while it fills it, so calculating
% one beam at a time saves memory. Pencil beams do not depend on each other,
% whereas Monte Carlo shares its histories among all beams. A beam is not split
% further, since its spots' lateral cut-off depends on the widest spot of their energy.

count = numel(stf) * (numel(stf) > 1 && senr.dose.isPencilBeam(pln));

end
