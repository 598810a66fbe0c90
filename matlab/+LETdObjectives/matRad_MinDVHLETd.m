classdef matRad_MinDVHLETd < senr.LetObjective
    % Asks that at least a share of the volume reach a level of dose-averaged LET
    %
    % call, with the level in keV/um
    %   LETdObjectives.matRad_MinDVHLETd(penalty,level,percent)

    properties (Constant)
        name = 'Min DVH LETd'
        parameterNames = {'level', 'percent'}
        parameterTypes = {'numeric', 'numeric'}
    end

    properties
        parameters = {60, 95}
    end

    methods

        function this = matRad_MinDVHLETd(varargin)
            this = this.taking(varargin);
        end

    end
end
