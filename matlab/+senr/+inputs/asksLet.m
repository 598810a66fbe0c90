function asks = asksLet(cst, pln)
% Whether an objective or a goal needs LET, or pln itself asks for LET to be calculated
%
% A goals sheet is not looked into, since only Python reads sheets.

asks = isfield(pln, 'propDoseCalc') && isfield(pln.propDoseCalc, 'calcLET') && ...
       isequal(pln.propDoseCalc.calcLET, true);
asks = asks || mentionsLet(senr.plain(cst(:, 6:min(6, end))));
goals = senr.inputs.setting(pln, 'goals');
asks = asks || (~ischar(goals) && mentionsLet(goals));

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
