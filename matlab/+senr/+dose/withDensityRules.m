function pln = withDensityRules(pln)
% A pln that names this matRad's defaults for the density, where they are not those of 3.2.2

config = MatRad_Config.instance();
defaults = config.defaults.propDoseCalc;
usual = struct('ignoreOutsideDensities', true, 'useGivenEqDensityCube', false);
for name = fieldnames(usual)'
    given = isfield(pln, 'propDoseCalc') && isfield(pln.propDoseCalc, name{1});
    if ~given && isfield(defaults, name{1}) && defaults.(name{1}) ~= usual.(name{1})
        pln.propDoseCalc.(name{1}) = defaults.(name{1});
    end
end

end
