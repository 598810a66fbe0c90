classdef matRad_MeanLETxDose < senr.LetObjective
    % Penalises the distance of the mean LET x dose from a level
    %
    % call, with the level in Gy keV/um in one fraction
    %   LETxDoseObjectives.matRad_MeanLETxDose(penalty,level,form)

    properties (Constant)
        name = 'Mean LETxDose'
        parameterNames = {'level', 'form'}
        parameterTypes = {'numeric', {'Linear', 'Quadratic'}}
    end

    properties
        parameters = {0, 1}
    end

    methods

        function this = matRad_MeanLETxDose(varargin)
            this = this.taking(varargin);
        end

    end
end
