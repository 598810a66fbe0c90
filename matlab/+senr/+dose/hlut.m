function table = hlut(ct, radiationMode)
% The table from HU to stopping power that matRad takes for this CT and ion (default protons)

if nargin < 2
    radiationMode = 'protons'; %#ok<NASGU>
end
% matRad warns each time that it falls back on its default table.
table = [];
evalc('table = matRad_loadHLUT(ct, char(radiationMode));');

end
