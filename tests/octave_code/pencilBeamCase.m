function pencilBeamCase(name, errors)
% Save a patient with matRad's own matrices: the nominal one, and one for each row of errors

[ct, cst, pln] = tinyPatient('protons', 'none', 1 + strcmp(name, 'phases'));
pln.propStf = struct('gantryAngles', 20, 'couchAngles', 0, 'bixelWidth', 12, ...
                     'longitudinalSpotSpacing', 9, 'isoCenter', [0.3, 0.2, -2.1]);
pln.propDoseCalc.calcLET = true;
switch name
    case {'MCN', 'WED', 'CAR', 'LSM'}
        pln.bioModel = name;
    case 'helium'
        [pln.radiationMode, pln.bioModel] = deal(name, 'HEL');
    case 'carbon'
        [pln.radiationMode, pln.bioModel] = deal(name, 'LEM');
    case 'site'
        pln.machine = 'Site';
    case 'foci'
        pln.machine = 'generic_TOPAS';
    case 'auto'
        pln.propDoseCalc.lateralModel = 'auto';
    case 'multi'
        saveThreeGaussians();
        [pln.machine, pln.propDoseCalc.lateralModel] = deal('Three', 'multi');
    case 'couch'
        [pln.propStf.gantryAngles, pln.propStf.couchAngles] = deal([70, 290], [90, -25]);
        pln.propStf.isoCenter = [1, 2, -3; -6, 0.4, 1.5];
    case 'coarse'
        pln.propDoseCalc.doseGrid.resolution = struct('x', 5, 'y', 7, 'z', 4.5);
    case 'cutOffs'
        pln.propDoseCalc.dosimetricLateralCutOff = 0.97;
        pln.propDoseCalc.geometricLateralCutOff = 25;
        pln.propDoseCalc.airOffsetCorrection = false;
end
stf = matRad_generateStf(ct, cst, pln);
[stf.machine] = deal(pln.machine); % a file's name may differ from the one that it holds
if any(strcmp(name, {'shifter', 'someShifted'}))
    for r = 1:1 + strcmp(name, 'someShifted'):numel(stf.ray)
        [stf.ray(r).rangeShifter.ID] = deal(1);
        [stf.ray(r).rangeShifter.eqThickness] = deal(8);
        [stf.ray(r).rangeShifter.sourceRashiDistance] = deal(stf.SAD - 300);
    end
end
rows = [zeros(1, 5); errors];
matrices = cell(1, size(rows, 1));
for k = 1:size(rows, 1)
    [itsCt, itsStf, itsPln] = senr.dose.underError(ct, stf, pln, rows(k, :));
    dij = matRad_calcDoseInfluence(itsCt, cst, itsStf, itsPln);
    kept = {'physicalDose', 'mLETDose', 'mAlphaDose', 'mSqrtBetaDose'};
    matrices{k} = rmfield(dij, setdiff(fieldnames(dij), kept));
end
senr.write([name, '.mat'], senr.plain(struct('ct', ct, 'cst', {cst}, 'pln', pln, 'stf', stf)));
save('-v6', [name, '_doses.mat'], 'matrices');

end

function saveThreeGaussians()

machine = matRad_loadMachine(struct('radiationMode', 'protons', 'machine', 'Generic'));
for i = 1:numel(machine.data)
    data = machine.data(i);
    machine.data(i).sigmaMulti = [data.sigma1(:), 2 * data.sigma1(:) + 3, data.sigma2(:)];
    machine.data(i).weightMulti = [0.1 + 0 * data.weight(:), data.weight(:)];
end
machine.meta.machine = 'Three';
save('-v6', fullfile('machines', 'protons_Three.mat'), 'machine');

end
