function [ct, cst, pln] = tinyPatient(radiationMode, bioModel, phases)
% A box of water with some bone, two tissues and two beams, whose dose takes matRad a second

ct = struct('cubeDim', [22, 24, 9], 'resolution', struct('x', 4, 'y', 4, 'z', 4), ...
            'numOfCtScen', 1);
ct = matRad_getWorldAxes(ct);
[x, y, z] = meshgrid(ct.x, ct.y, ct.z);
body = abs(x + 2) < 42 & abs(y + 2) < 38;
ct.cubeHU = {-1000 * ~body + 700 * (abs(x - 4) < 6 & abs(y + 26) < 6)};
shapes = {sqrt(x.^2 + y.^2 + 2 * (z + 2).^2) < 9.5, hypot(x, y - 16) < 7, body};
names = {'CTV', 'TARGET', 0.5; 'Cord', 'OAR', 0.1; 'Body', 'OAR', 0.1};
cst = cell(3, 6);
for i = 1:3
    tissue = struct('TissueClass', 1 + (i == 1), 'alphaX', names{i, 3}, 'betaX', 0.05, ...
                    'Priority', i, 'Visible', 1, 'visibleColor', [1, 0, 0]);
    cst(i, 1:5) = {i - 1, names{i, 1}, names{i, 2}, {find(shapes{i})}, tissue};
end
cst{1, 6} = {struct(DoseObjectives.matRad_SquaredDeviation(800, 60))};
cst{2, 6} = {struct(DoseObjectives.matRad_SquaredOverdosing(100, 15))};
cst{3, 6} = {struct(DoseObjectives.matRad_SquaredOverdosing(30, 20))};
if nargin > 2 && phases > 1
    [ct, cst] = matRad_addMovement(ct, cst, 3, phases, [1.4, 0, 0]);
    % matRad's motion is there and back, so that two phases would be the same.
    cst{1, 4}{phases} = cst{1, 4}{phases}(2:end);
    ct.cubeHU{phases} = ct.cubeHU{phases} + 60 * body;
end
pln = struct('radiationMode', radiationMode, 'machine', 'Generic', 'numOfFractions', 30, ...
             'bioModel', bioModel, 'multScen', 'nomScen');
pln.propStf = struct('gantryAngles', [0, 90], 'couchAngles', [0, 0], 'bixelWidth', 8, ...
                     'longitudinalSpotSpacing', 6, 'isoCenter', [0, 0, -2; 0, 0, -2]);
pln.propDoseCalc.doseGrid.resolution = ct.resolution;

end
