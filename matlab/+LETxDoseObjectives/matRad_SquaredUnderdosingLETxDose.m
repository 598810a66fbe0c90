classdef matRad_SquaredUnderdosingLETxDose < senr.LetObjective
    % Penalises LET x dose below a level
    %
    % call, with the level in Gy keV/um in one fraction
    %   LETxDoseObjectives.matRad_SquaredUnderdosingLETxDose(penalty,level)

    properties (Constant)
        name = 'Squared Underdosing LETxDose'
        parameterNames = {'level'}
        parameterTypes = {'numeric'}
    end

    properties
        parameters = {60}
    end

    methods

        function this = matRad_SquaredUnderdosingLETxDose(varargin)
            this = this.taking(varargin);
        end

    end
end
