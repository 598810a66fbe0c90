function known = fromSession(ct, pln)
% What this session's matRad would place spots with: its machine, HU table and defaults
%
% output
%   known:      machine and hlut; and propStf and propDoseCalc, as pln has them or else matRad

senr.dose.requireMatRad(ct, pln);
pln = senr.dose.nominalPlan(pln);
if ~isfield(pln, 'propStf')
    pln.propStf = struct();
end
config = MatRad_Config.instance();
for name = {'bixelWidth', 'longitudinalSpotSpacing', 'addMargin'}
    if ~isfield(pln.propStf, name{1})
        pln.propStf.(name{1}) = config.defaults.propStf.(name{1});
    end
end
known = struct('machine', senr.plain(matRad_loadMachine(pln)), ...
               'hlut', senr.dose.hlut(ct, pln.radiationMode), ...
               'propStf', pln.propStf, 'propDoseCalc', pln.propDoseCalc);

end
