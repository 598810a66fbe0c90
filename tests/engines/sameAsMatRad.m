function sameAsMatRad(file, kind)
% Fail unless the shortcuts give what matRad gives without them, for one beam of a patient

load(file, 'ct', 'cst', 'pln', 'stf');
restore = senr.dose.withoutGui(); %#ok<NASGU>
pln = senr.dose.nominalPlan(pln);
stf = senr.spots.importedSpots(stf, pln);
switch kind
    case 'phases'
        % With a variable RBE and LET, and with rays that miss the patient.
        pln.bioModel = 'MCN';
        ct.numOfCtScen = 2;
        ct.cubeHU{2} = ct.cubeHU{1} + 60;
        cst(:, 4) = cellfun(@(own) own([1, 1]), cst(:, 4), 'UniformOutput', false);
        ct.cubeHU{1}(:, :, 1:floor(end / 2)) = -990;
    case 'carbon'
        [pln.radiationMode, pln.bioModel] = deal('carbon', 'LEM');
        pln.propStf = struct('gantryAngles', 40, 'couchAngles', 20, 'bixelWidth', 15);
        stf = matRad_generateStf(ct, cst, pln);
    case 'shifter'
        stf.ray(1).rangeShifter(1) = struct('ID', 1, 'eqThickness', 5, 'sourceRashiDistance', 9000);
    case 'coarse'
        pln.propDoseCalc.doseGrid = struct('resolution', struct('x', 7, 'y', 6, 'z', 8));
end
weights = mod(1:stf.totalNumOfBixels, 3)' .* (mod(1:stf.totalNumOfBixels, 20) < 9)';
errors = [2, -1, 1.5, 3, 0; 2, -1, 1.5, -3, -1];
[~, shifted, erring] = senr.dose.underError(ct, stf, pln, errors(1, :));
erring.propDoseCalc.keepRadDepthCubes = true;

assert(isempty(senr.quick.engineFor(stf, pln)));
dij = senr.dose.influence(ct, cst, shifted, erring);
doses = senr.dose.forwardDoses(ct, cst, stf, pln, weights, errors);

senr.dose.takeShortcuts();
assert(~isempty(senr.quick.engineFor(stf, pln)));
assert(nnz(dij.physicalDose{end}) > 0);
assert(isequaln(senr.dose.influence(ct, cst, shifted, erring), dij));
assert(senr.dose.forwardDoses(ct, cst, stf, pln, weights, errors), doses, -1e-12);
assert(interp1([3, 2, 1], [1, 2, 4], [1.5; 9], 'linear', 0), [3; 0]);
assert(interp1([1, 2, 3], [1, 2, 4], 2.2, 'nearest'), 2);

end
