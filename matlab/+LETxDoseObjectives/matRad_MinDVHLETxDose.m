classdef matRad_MinDVHLETxDose < senr.LetObjective
    % Asks that at least a share of the volume reach a level of LET x dose
    %
    % call, with the level in Gy keV/um in one fraction
    %   LETxDoseObjectives.matRad_MinDVHLETxDose(penalty,level,percent)

    properties (Constant)
        name = 'Min DVH LETxDose'
        parameterNames = {'level', 'percent'}
        parameterTypes = {'numeric', 'numeric'}
    end

    properties
        parameters = {60, 95}
    end

    methods

        function this = matRad_MinDVHLETxDose(varargin)
            this = this.taking(varargin);
        end

    end
end
