classdef matRad_SquaredOverdosingLETxDose < senr.LetObjective
    % Penalises LET x dose above a level
    %
    % call, with the level in Gy keV/um in one fraction
    %   LETxDoseObjectives.matRad_SquaredOverdosingLETxDose(penalty,level)

    properties (Constant)
        name = 'Squared Overdosing LETxDose'
        parameterNames = {'level'}
        parameterTypes = {'numeric'}
    end

    properties
        parameters = {30}
    end

    methods

        function this = matRad_SquaredOverdosingLETxDose(varargin)
            this = this.taking(varargin);
        end

    end
end
