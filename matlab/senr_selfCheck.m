function passed = senr_selfCheck()
% Test this installation on a small phantom, and print what a bug report needs
%
% It needs matRad 3 and no MATLAB engine, and writes only into the temporary folder.
%
% call
%   senr_selfCheck
%   passed = senr_selfCheck()
%
% output
%   passed:     whether every step passed. Without it, a failure is an error
%
% Research software, not a medical device.

programs = {'MATLAB', 'Octave'};
fprintf('%s %s on %s\n', programs{1 + senr.inOctave()}, version(), computer());
steps = {'The temporary folder keeps any text', @keepsText
         'Python runs senr-matrad', @runsPython
         'matRad calculates a phantom', @calculates
         'A plan gives the dose that matRad calculates for it', @plans
         'An export under an awkward name gives the same plan', @exports
         'A command finds that export from the current folder', @commands};
state = struct();
good = true;
for i = 1:size(steps, 1)
    try
        step = steps{i, 2};
        [state, detail] = step(state);
        fprintf('ok      %s%s\n', steps{i, 1}, detail);
    catch problem
        fprintf('FAILED  %s\n        %s (%s)\n', steps{i, 1}, problem.message, problem.identifier);
        for frame = problem.stack(1:min(end, 4))'
            fprintf('        in %s, line %d\n', frame.name, frame.line);
        end
        good = false;
        break
    end
end
if nargout > 0
    passed = good;
elseif ~good
    error('senr:commandFailed', 'The self-check failed. Put the lines above in a bug report.');
end

end

function text = awkward()

text = ['Doe^J & 50% (', native2unicode(uint8([195, 150, 232, 133, 171]), 'UTF-8'), ')'];

end

function [state, detail] = keepsText(state)

[state.folder, state.cleanup] = senr.files.temporaryFolder();
file = fullfile(state.folder, 'text.mat');
senr.write(file, struct('text', awkward()));
assert(isequal(load(file), struct('text', awkward())), 'The text has changed.');
detail = '';

end

function [state, detail] = runsPython(state)

candidates = senr.python.pythons('');
[python, status] = senr.python.runModule(candidates, state.folder, struct('phantom', true));
assert(status == 0, 'Its message is above.');
saved = load(fullfile(state.folder, 'versions.mat'));
detail = sprintf(': %s\n        %s', python, saved.versions);

end

function [state, detail] = calculates(state)

p = load(fullfile(state.folder, 'phantom.mat'));
senr.dose.requireMatRad(p.ct, p.pln);
p.cst{2, 2} = awkward();
p.pln.propStf = struct('gantryAngles', 55, 'couchAngles', 0, 'isoCenter', [0, 0, 0], ...
                       'bixelWidth', 9, 'longitudinalSpotSpacing', 5);
p.stf = quietly(@() senr_generateStf(p.ct, p.cst, p.pln));
p.dij = quietly(@() matRad_calcDoseInfluence(p.ct, p.cst, p.stf, p.pln));
state.patient = p;
detail = sprintf(': %s, %d spots', matRad_version(), p.dij.totalNumOfBixels);

end

function [state, detail] = plans(state)

p = state.patient;
state.plan = senr_fluenceOptimization(p.dij, p.cst, p.pln);
assert(state.plan.senr.converged, 'The optimiser did not converge.');
forward = quietly(@() matRad_calcDoseForward(p.ct, p.cst, p.stf, p.pln, state.plan.w));
meanGy = mean(forward.RBExDose(p.cst{1, 4}{1})) * p.pln.numOfFractions;
assert(abs(meanGy - 60) < 3, 'The target gets %.1f Gy in place of 60.', meanGy);
requireClose(state.plan.RBExDose, forward.RBExDose);
detail = sprintf(': %.1f Gy for 60', meanGy);

end

function [state, detail] = exports(state)

p = state.patient;
folder = fullfile(state.folder, awkward());
quietly(@() senr_exportCase(folder, p.ct, p.cst, p.pln, 'stf', p.stf));
plan = senr_fluenceOptimization(folder, p.cst, p.pln);
requireClose(plan.RBExDose, state.plan.RBExDose);
detail = '';

end

function [state, detail] = commands(state)

% Folders that were added to the path by relative names would be lost in another folder.
before = {pwd(), path()};
restore = onCleanup(@() goBack(before{:}));
addpath(fileparts(mfilename('fullpath')));
cd(state.folder);
senr_command('optimize', awkward(), '-o', 'plan.mat');
saved = load(fullfile(state.folder, 'plan.mat'));
assert(strcmp(saved.cst{2, 2}, awkward()), 'A structure''s name has changed.');
detail = '';

end

function goBack(folder, searchPath)

cd(folder);
path(searchPath);

end

function requireClose(ours, theirs)

share = max(abs(ours(:) - theirs(:))) / max(theirs(:));
assert(share < 1e-3, 'The doses differ by %.2g%%.', 100 * share);

end

function result = quietly(work)

restore = senr.dose.withoutGui(); %#ok<NASGU>
result = [];
evalc('result = work();');

end
