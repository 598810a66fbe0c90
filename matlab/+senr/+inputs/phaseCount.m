function count = phaseCount(ct)
% The number of CT phases

count = 1;
if isfield(ct, 'numOfCtScen')
    count = double(ct.numOfCtScen);
end

end
