function [folder, cleanup] = temporaryFolder()
% A new folder, which is removed when cleanup is cleared

folder = tempname();
[made, reason] = mkdir(folder);
if ~made
    names = {'TMPDIR', 'TMP'};
    error('senr:cannotWrite', ['Cannot make %s: %s. Choose another temporary folder with ' ...
                               'setenv(''%s'', folder); clear tempdir'], ...
          folder, reason, names{1 + ispc});
end
cleanup = onCleanup(@() senr.files.remove(folder));

end
