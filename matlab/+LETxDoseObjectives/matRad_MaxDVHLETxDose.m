classdef matRad_MaxDVHLETxDose < senr.LetObjective
    % Asks that at most a share of the volume pass a level of LET x dose
    %
    % call, with the level in Gy keV/um in one fraction
    %   LETxDoseObjectives.matRad_MaxDVHLETxDose(penalty,level,percent)

    properties (Constant)
        name = 'Max DVH LETxDose'
        parameterNames = {'level', 'percent'}
        parameterTypes = {'numeric', 'numeric'}
    end

    properties
        parameters = {30, 95}
    end

    methods

        function this = matRad_MaxDVHLETxDose(varargin)
            this = this.taking(varargin);
        end

    end
end
