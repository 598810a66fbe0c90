classdef matRad_MeanLETd < senr.LetObjective
    % Penalises the distance of the mean dose-averaged LET from a level
    %
    % call, with the level in keV/um
    %   LETdObjectives.matRad_MeanLETd(penalty,level,form)

    properties (Constant)
        name = 'Mean LETd'
        parameterNames = {'level', 'form'}
        parameterTypes = {'numeric', {'Linear', 'Quadratic'}}
    end

    properties
        parameters = {0, 1}
    end

    methods

        function this = matRad_MeanLETd(varargin)
            this = this.taking(varargin);
        end

    end
end
