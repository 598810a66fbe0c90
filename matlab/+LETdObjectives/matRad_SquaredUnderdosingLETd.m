classdef matRad_SquaredUnderdosingLETd < senr.LetObjective
    % Penalises dose-averaged LET below a level
    %
    % call, with the level in keV/um
    %   LETdObjectives.matRad_SquaredUnderdosingLETd(penalty,level)

    properties (Constant)
        name = 'Squared Underdosing LETd'
        parameterNames = {'level'}
        parameterTypes = {'numeric'}
    end

    properties
        parameters = {60}
    end

    methods

        function this = matRad_SquaredUnderdosingLETd(varargin)
            this = this.taking(varargin);
        end

    end
end
