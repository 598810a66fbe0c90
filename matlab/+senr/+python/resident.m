function home = resident(parts)
% What this session knows of the resident Python, the process that stays between calls
%
% The two share a temporary folder, and that Python ends when the folder is removed.
%
% call
%   home = senr.python.resident()   folder: the shared one; owner: this session's
%                                   process number; parts: the arrays sent so far
%   senr.python.resident(parts)     note the arrays that it has now; see senr.python.setApart
%   senr.python.resident([])        end it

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
