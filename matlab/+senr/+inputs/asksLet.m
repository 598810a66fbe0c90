function asks = asksLet(cst, pln)
% Whether an objective or a goal needs LET, or pln itself asks for LET to be calculated

asks = isfield(pln, 'propDoseCalc') && isfield(pln.propDoseCalc, 'calcLET') && ...
       isequal(pln.propDoseCalc.calcLET, true);
asks = asks || mentionsLet(senr.plain(cst(:, 6:min(6, end))));
goals = senr.inputs.setting(pln, 'goals');
if ischar(goals) && isfile(goals)
    goals = fileread(goals);
end
asks = asks || mentionsLet(goals);

end

function found = mentionsLet(value)

if isstruct(value)
    value = struct2cell(value);
end
if iscell(value)
    found = any(cellfun(@mentionsLet, value(:)));
else
    found = ischar(value) && ~isempty(regexpi(value(:)', '(^|[^a-z])LET', 'once'));
end

end
