function restore = withUserFolders(folders)
% Have matRad look in these user folders before its others, until restore is cleared

restore = [];
if isempty(folders)
    return
end
config = MatRad_Config.instance();
before = config.userfolders;
setFolders(config, [folders(:)', before(:)']);
restore = onCleanup(@() setFolders(config, before));

end

function setFolders(config, folders)

config.userfolders = folders;

end
