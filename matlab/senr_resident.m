function isOn = senr_resident(what)
% Control the Python that stays between calls of senr_fluenceOptimization
%
% It keeps the last dij, so that a further plan on it comes sooner.
%
% call
%   senr_resident free      end it, and free its memory; the next call starts another
%   senr_resident off       the same, and each further call gets a Python of its own
%   senr_resident on        the default, unless the variable SENR_RESIDENT is 0
%   isOn = senr_resident()
%
% output
%   isOn:       whether calls share a Python

if nargin > 0
    what = senr.plain(what);
    if ~ischar(what) || ~any(strcmp(what, {'on', 'off', 'free'}))
        error('senr:badInput', 'Call senr_resident with ''on'', ''off'' or ''free''.');
    end
    if ~strcmp(what, 'on')
        senr.python.resident([]);
    end
    if ~strcmp(what, 'free')
        % The choice is kept in the environment, so that it survives clear all.
        setenv('SENR_RESIDENT', sprintf('%d', strcmp(what, 'on')));
    end
end
if nargin == 0 || nargout > 0
    isOn = ~strcmp(getenv('SENR_RESIDENT'), '0');
end

end
