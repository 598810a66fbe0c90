function names = matrixNames(dij)
% The fields of a dij that hold a matrix for each scenario, as a row; physicalDose comes first

names = fieldnames(dij)';
further = regexp(names, '^(mLETDose$|mAlphaDose|mSqrtBetaDose)', 'once');
names = [{'physicalDose'}, names(~cellfun(@isempty, further))];
names = names(cellfun(@(name) isfield(dij, name) && iscell(dij.(name)), names));

end
