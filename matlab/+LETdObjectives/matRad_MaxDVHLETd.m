classdef matRad_MaxDVHLETd < senr.LetObjective
    % Asks that at most a share of the volume pass a level of dose-averaged LET
    %
    % call, with the level in keV/um
    %   LETdObjectives.matRad_MaxDVHLETd(penalty,level,percent)

    properties (Constant)
        name = 'Max DVH LETd'
        parameterNames = {'level', 'percent'}
        parameterTypes = {'numeric', 'numeric'}
    end

    properties
        parameters = {30, 95}
    end

    methods

        function this = matRad_MaxDVHLETd(varargin)
            this = this.taking(varargin);
        end

    end
end
