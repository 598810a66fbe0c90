function notes = ignoredSettings(pln, placing)
% Warnings for what matRad would pass over in pln, since Python's users do not see its own
%
% input
%   placing:    whether matRad is to place the spots

engine = DoseEngines.matRad_DoseEngineBase.getEngineFromPln(pln);
names = notTaken(pln, 'propDoseCalc', engine, 'engine');
if placing
    generator = matRad_StfGeneratorBase.getGeneratorFromPln(pln, false);
    names = [names, notTaken(pln, 'propStf', generator, 'generator')];
end
notes = {};
if ~isempty(names)
    notes = {sprintf('matRad does not take %s as given, and uses its own default. %s', ...
                     strjoin(names, ', '), 'Check the spelling and the value.')};
end

end

function names = notTaken(pln, part, object, choice)

names = {};
if ~isfield(pln, part) || ~isstruct(pln.(part))
    return
end
for name = reshape(setdiff(fieldnames(pln.(part)), {'numOfBeams', 'senrShifterScatter'}), ...
                   1, [])
    value = pln.(part).(name{1});
    try
        if strcmp(name{1}, choice)
            taken = strcmpi(value, object.shortName);
        else
            own = object.(name{1});
            taken = ~isnumeric(value) || isequaln(own(:), value(:));
        end
    catch
        taken = matRad_ispropCompat(object, name{1});
    end
    if ~taken
        names{end + 1} = sprintf('pln.%s.%s', part, name{1}); %#ok<AGROW>
    end
end

end
