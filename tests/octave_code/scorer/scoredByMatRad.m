function result = scoredByMatRad(dij, cst, pln, w)
% What matRad_fluenceOptimization's own set-up makes of these weights, or why it fails

global probe scored
[probe, scored] = deal(w, []);
try
    matRad_fluenceOptimization(dij, cst, pln);
catch problem
    result = scored;
    if isempty(result)
        result = [problem.stack(1).name, ': ', problem.message];
    end
end

end
