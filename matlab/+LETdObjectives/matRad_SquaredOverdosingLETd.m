classdef matRad_SquaredOverdosingLETd < senr.LetObjective
    % Penalises dose-averaged LET above a level
    %
    % call, with the level in keV/um
    %   LETdObjectives.matRad_SquaredOverdosingLETd(penalty,level)

    properties (Constant)
        name = 'Squared Overdosing LETd'
        parameterNames = {'level'}
        parameterTypes = {'numeric'}
    end

    properties
        parameters = {30}
    end

    methods

        function this = matRad_SquaredOverdosingLETd(varargin)
            this = this.taking(varargin);
        end

    end
end
