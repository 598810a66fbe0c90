function notes = ignoredSettings(pln)
% Warnings for what matRad would pass over in pln, since Python's users do not see its own

engine = DoseEngines.matRad_DoseEngineBase.getEngineFromPln(pln);
names = notTaken(pln, engine);
notes = {};
if ~isempty(names)
    notes = {sprintf('matRad does not take %s as given, and uses its own default. %s', ...
                     strjoin(names, ', '), 'Check the spelling and the value.')};
end

end

function names = notTaken(pln, engine)

names = {};
for name = reshape(setdiff(fieldnames(pln.propDoseCalc), {'senrShifterScatter'}), 1, [])
    value = pln.propDoseCalc.(name{1});
    try
        if strcmp(name{1}, 'engine')
            taken = strcmpi(value, engine.shortName);
        else
            held = engine.(name{1});
            taken = ~isnumeric(value) || isequaln(held(:), value(:));
        end
    catch
        taken = matRad_ispropCompat(engine, name{1});
    end
    if ~taken
        names{end + 1} = ['pln.propDoseCalc.', name{1}]; %#ok<AGROW>
    end
end

end
