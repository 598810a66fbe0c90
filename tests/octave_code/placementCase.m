function placementCase(name)
% Save a patient, and beside it the spots that matRad places for it

[ct, cst, pln] = tinyPatient('protons', 'none', 1 + strcmp(name, 'phases'));
pln.propStf = struct('gantryAngles', [0, 125], 'couchAngles', [0, 0], 'bixelWidth', 7);
pln.propStf.useRangeShifter = false; % as matRad's default; ours depends on the target's depth
[x, y, z] = meshgrid(ct.x, ct.y, ct.z);
twoTargets = find(sqrt(x.^2 + (abs(y) - 22).^2 + z.^2) < 7.5);
switch name
    case {'helium', 'carbon'}
        pln.radiationMode = name;
    case 'foci'
        [pln.machine, pln.propStf.bixelWidth] = deal('generic_TOPAS', 9);
    case 'site'
        pln.machine = 'Site';
    case 'couch'
        pln.propStf.couchAngles = [90, -25];
        pln.propStf.isoCenter = [1, 2, -3; -6, 0, 1.5];
        pln.propStf.longitudinalSpotSpacing = 7;
    case 'shifter'
        [pln.radiationMode, pln.propStf.useRangeShifter] = deal('carbon', true);
    case 'thickShifter'
        cst{1, 4} = {find(sqrt(x.^2 + (y + 32).^2 + z.^2) < 9)};
        [pln.propStf.useRangeShifter, pln.propStf.rangeShifterEqD] = deal(true, 41);
    case 'fine'
        [pln.propStf.addMargin, pln.propStf.bixelWidth] = deal(false, 3);
    case 'twoTargets'
        cst{1, 4} = {twoTargets};
        pln.propStf.fillEmptyBixels = true;
    case 'scenarios'
        cst{1, 4} = {twoTargets};
        pln.multScen = struct('model', 'wcScen', 'shiftSD', [2, 5.5, 1]);
end
stf = matRad_generateStf(ct, cst, pln);
senr.write([name, '.mat'], senr.plain(struct('ct', ct, 'cst', {cst}, 'pln', pln)));
senr.write([name, '_stf.mat'], struct('stf', stf));

end
