function remove(path)
% Delete a file or a folder of ours, if it is there

inOctave = senr.inOctave();
if isfolder(path)
    if inOctave
        confirm_recursive_rmdir(false, 'local');
    end
    [~] = rmdir(path, 's');
elseif isfile(path) && inOctave
    [~] = unlink(path);
elseif isfile(path)
    delete(path);
end

end
