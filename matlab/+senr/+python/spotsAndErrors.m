function reply = spotsAndErrors(ct, cst, pln, options, export)
% Have Python list the errors that are asked for, and place the spots unless options has an stf
%
% input
%   options:    stf, scenarios, errorSet, setupMm and rangePercent, as for senr_exportCase
%   export:     (optional) the folder of an export that is to resume, or '' for a new one.
%               Without it, spots are placed for errors even if nothing asks for any
%
% output
%   reply:      errors, as rows of [x mm, y mm, z mm, range %]; and for new spots, stf and
%               the [mm, %] that they were placedFor

job = struct('scenarios', options.scenarios, 'places', isempty(options.stf), ...
             'widens', nargin < 5, 'export', '');
if nargin >= 5
    job.export = export;
end
for name = {'errorSet', 'setupMm', 'rangePercent'}
    job.given.(name{1}) = senr.plain(options.(name{1}));
end
request = struct();
if job.places
    request = senr.spots.fromSession(ct, pln);
    request.ct = only(matRad_getWorldAxes(ct), {'cubeHU', 'cube', 'cubeDim', 'resolution', ...
                                                'x', 'y', 'z', 'numOfCtScen'});
    % It counts only whether a structure has objectives, and Python knows no user's own classes.
    cst(:, end + 1:6) = {[]};
    cst(~cellfun(@isempty, cst(:, 6)), 6) = {{struct(DoseObjectives.matRad_SquaredDeviation())}};
    request.cst = senr.plain(cst);
end
request.pln = only(pln, {'radiationMode', 'machine', 'multScen', 'propOpt'});
[folder, cleanup] = senr.files.temporaryFolder(); %#ok<ASGLU>
senr.write(fullfile(folder, 'request.mat'), request);
[python, status] = senr.python.runModule(senr.python.pythons(''), folder, struct('spots', job));
reply = senr.python.readReply(folder, python, status);

end

function value = only(value, names)

value = senr.plain(rmfield(value, setdiff(fieldnames(value), names)));

end
