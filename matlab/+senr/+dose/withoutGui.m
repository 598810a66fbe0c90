function restore = withoutGui()
% Keep matRad from opening wait bars, until restore is cleared

config = MatRad_Config.instance();
before = config.disableGUI;
config.disableGUI = true;
restore = onCleanup(@() setGui(config, before));

end

function setGui(config, value)

config.disableGUI = value;

end
