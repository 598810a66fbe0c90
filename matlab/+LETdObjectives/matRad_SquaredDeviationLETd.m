classdef matRad_SquaredDeviationLETd < senr.LetObjective
    % Penalises the distance of dose-averaged LET from a level
    %
    % call, with the level in keV/um
    %   LETdObjectives.matRad_SquaredDeviationLETd(penalty,level)

    properties (Constant)
        name = 'Squared Deviation LETd'
        parameterNames = {'level'}
        parameterTypes = {'numeric'}
    end

    properties
        parameters = {60}
    end

    methods

        function this = matRad_SquaredDeviationLETd(varargin)
            this = this.taking(varargin);
        end

    end
end
