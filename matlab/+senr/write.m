function write(file, variables)
% Save the fields of a struct, in order and uncompressed; a failure leaves an earlier file intact

[~, tag] = fileparts(tempname());
partial = [file, '.', tag, '.partial'];
cleanup = onCleanup(@() senr.files.remove(partial));
names = fieldnames(variables);
% MATLAB's v6 holds no Unicode. Octave's does, and Octave cannot leave v7 uncompressed.
form = {'-v7', '-nocompression'};
if senr.inOctave()
    form = {'-v6'};
end
try
    save(partial, form{:}, '-struct', 'variables', names{:});
    % Octave does not notice a full disk, and MATLAB skips a variable that is too large.
    assert(wholeVariables(partial) >= numel(names), 'it is incomplete');
    if senr.inOctave()
        % Octave's movefile goes through a shell, which would read the name as a command.
        assert(rename(partial, file) == 0, 'it cannot be replaced');
    else
        movefile(partial, file, 'f');
    end
catch problem
    error('senr:cannotWrite', ['Cannot write %s: %s. Check the free space and the permissions, ' ...
                               'and any limit on a file''s size (ulimit -f).'], ...
          file, problem.message);
end

end

function count = wholeVariables(file)
% How many variables a .mat file holds in full. Only the size in each one's header
% is read, since Octave's load would read them all into memory.

id = fopen(file, 'r');
closing = onCleanup(@() fclose(id));
fseek(id, 0, 'eof');
bytes = ftell(id);
[place, count] = deal(128, 0);
while place + 8 <= bytes
    fseek(id, place + 4, 'bof');
    place = place + 8 + fread(id, 1, 'uint32');
    count = count + (place <= bytes);
end

end
