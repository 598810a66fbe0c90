function octavesOwn = takeShortcuts()
% Put the folder +senr/octave first on the path, for the rest of this Octave's life
%
% Only an Octave that we have started may call this, never a user's session.
% The folder lies in a package so that genpath passes it over.
%
% output
%   octavesOwn:     the interp1 that the folder hides

persistent hidden
if isempty(hidden)
    mlock();
    hidden = @interp1;
    warning('off', 'Octave:shadowed-function');
    addpath(fullfile(fileparts(fileparts(mfilename('fullpath'))), 'octave'));
end
octavesOwn = hidden;

end
