function pln = withDensityRules(pln)
% A pln that states how density is treated, if this matRad's defaults are not those of 3.2.2
%
% Python assumes the defaults of 3.2.2 for ignoreOutsideDensities and
% useGivenEqDensityCube unless pln.propDoseCalc gives them.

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
