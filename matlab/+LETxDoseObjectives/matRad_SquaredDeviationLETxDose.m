classdef matRad_SquaredDeviationLETxDose < senr.LetObjective
    % Penalises the distance of LET x dose from a level
    %
    % call, with the level in Gy keV/um in one fraction
    %   LETxDoseObjectives.matRad_SquaredDeviationLETxDose(penalty,level)

    properties (Constant)
        name = 'Squared Deviation LETxDose'
        parameterNames = {'level'}
        parameterTypes = {'numeric'}
    end

    properties
        parameters = {60}
    end

    methods

        function this = matRad_SquaredDeviationLETxDose(varargin)
            this = this.taking(varargin);
        end

    end
end
