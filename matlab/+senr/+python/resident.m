function home = resident(parts)
% This session's side of the resident Python, which ends when its home is removed
%
% call
%   home = senr.python.resident()  with the fields folder, owner and parts
%   senr.python.resident(parts)    note the parts that it has now; see senr.python.setApart
%   senr.python.resident([])       end it

persistent state cleanup
if nargin > 0
    if isstruct(parts) && ~isempty(state)
        state.parts = parts;
    else
        [state, cleanup] = deal([]); %#ok<ASGLU>
    end
    return
end
if senr.inOctave()
    owner = getpid();
else
    owner = feature('getpid');
end
if isempty(state) || ~isfolder(state.folder) || state.owner ~= owner
    [folder, cleanup] = senr.files.temporaryFolder(); %#ok<ASGLU>
    state = struct('folder', folder, 'owner', owner, 'parts', struct());
end
home = state;

end
