classdef matRad_OptimizerIPOPT < handle
    % Takes IPOPT's place, scores the global probe, and then stops matRad_fluenceOptimization
    %
    % The slope is a finite difference, since with COWC or a variable RBE matRad's
    % gradient is not its value's derivative.

    methods

        function this = optimize(this, ~, problem, dij, cst)
            global probe scored
            f = @(h) problem.matRad_objectiveFunction(probe + h, dij, cst);
            step = 1e-6 * mean(probe);
            scored = struct('value', f(0), 'slope', (f(step) - f(-step)) / (2 * step), ...
                            'lower', problem.lowerBounds(probe), ...
                            'upper', problem.upperBounds(probe));
            error('scored');
        end

    end

    methods (Static)

        function answer = isAvailable()
            answer = true;
        end

    end
end
