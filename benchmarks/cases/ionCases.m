function ionCases(patient, folder, names, angles)
% Export the cases of the ion benchmarks, each with the eight errors of 3 mm and 3%
%
% call, after matRad_rc, with this folder and matlab/ on the path
%   ionCases('../shared/patients/compact_1.mat','cases')
%   ionCases('../shared/patients/bilateral_2.mat','let',{'protons'},[60 300])
%
% The patient gets two beams of 'protons' (McNamara), 'helium' (Mairani) or
% 'carbon' (LEM). 'moving' is a phantom in three phases. A second call resumes.

models = struct('protons', 'MCN', 'helium', 'HEL', 'carbon', 'LEM');
if nargin < 3
    names = [fieldnames(models)', {'moving'}];
end
if nargin < 4
    angles = [270, 0];
end
for name = names
    if strcmp(name{1}, 'moving')
        [ct, cst, pln] = movingPhantom();
    else
        load(patient, 'ct', 'cst', 'pln');
        [pln.radiationMode, pln.bioModel] = deal(name{1}, models.(name{1}));
        pln.propDoseCalc.calcLET = strcmp(name{1}, 'protons');
        pln.propStf = struct('gantryAngles', angles, 'couchAngles', 0 * angles, ...
                             'bixelWidth', 6, 'longitudinalSpotSpacing', 4);
        if strcmp(name{1}, 'carbon')
            [pln.propStf.bixelWidth, pln.propStf.longitudinalSpotSpacing] = deal(5, 3);
        end
    end
    pln.propOpt.quantityOpt = 'RBExDose';
    senr_exportCase(fullfile(folder, name{1}), ct, cst, pln, 'scenarios', true);
end

end

function [ct, cst, pln] = movingPhantom()
% A tumour of 30 mm in lung, which moves 9 mm behind ribs that stay

ct = struct('cubeDim', [44, 44, 24], 'resolution', struct('x', 3, 'y', 3, 'z', 3), ...
            'numOfCtScen', 3);
ct = matRad_getWorldAxes(ct);
[x, y, z] = meshgrid(ct.x, ct.y, ct.z);
radius = hypot(x, y);
cst = {0, 'CTV', 'TARGET'; 1, 'Cord', 'OAR'; 2, 'Body', 'OAR'};
for phase = 1:3
    shift = (phase - 2) * 4.5;
    tumour = sqrt((x - shift / 3).^2 + y.^2 + (z - shift).^2) < 15;
    hu = -1000 * (radius > 62) - 600 * (radius < 34 & ~tumour);
    ct.cubeHU{phase} = hu + 500 * (abs(radius - 46) < 4 & mod(z, 24) < 9);
    shapes = {tumour, hypot(x, y - 40) < 6, radius <= 62};
    for i = 1:3
        cst{i, 4}{phase} = find(shapes{i});
        cst{i, 5} = struct('TissueClass', 1, 'alphaX', 0.1, 'betaX', 0.05, 'Priority', i);
    end
end
cst{1, 6} = {struct(DoseObjectives.matRad_SquaredUnderdosing(1000, 60)), ...
             struct(DoseObjectives.matRad_SquaredOverdosing(300, 61.2))};
cst{2, 6} = {struct(DoseObjectives.matRad_SquaredOverdosing(50, 20))};
cst{3, 6} = {struct(DoseObjectives.matRad_SquaredOverdosing(30, 20))};
pln = struct('radiationMode', 'protons', 'machine', 'Generic', 'numOfFractions', 30, ...
             'bioModel', 'constRBE', 'propOpt', struct('scen4D', 'all'));
pln.propStf = struct('gantryAngles', [0, 270], 'couchAngles', [0, 0], 'bixelWidth', 7, ...
                     'longitudinalSpotSpacing', 4);
pln.propDoseCalc = struct('doseGrid', struct('resolution', ct.resolution), 'calcLET', false);

end
