classdef (Abstract) LetObjective < matRad_DoseOptimizationFunction
    % What the objectives in LETxDoseObjectives and LETdObjectives have in common
    %
    % They are planned by senr_fluenceOptimization. matRad's other functions
    % accept a cst that holds them, but its own optimiser leaves them out.

    properties
        penalty = 1
        aboveGy = []  % for LETd: the physical dose of all fractions above which it counts
    end

    methods

        function record = struct(this)
            record = struct@matRad_DoseOptimizationFunction(this);
            record.penalty = this.penalty;
            record.aboveGy = this.aboveGy;
        end

    end

    methods (Access = protected)

        function this = taking(this, given)
            % A constructor's arguments: one struct, or the penalty and then the parameters
            if isscalar(given) && isstruct(given{1})
                for name = intersect({'parameters', 'penalty', 'robustness', 'aboveGy'}, ...
                                     fieldnames(given{1})')
                    this.(name{1}) = given{1}.(name{1});
                end
            elseif numel(given) > numel(this.parameterNames) + 1
                error('senr:badInput', '%s takes a penalty and %s. Give no more.', class(this), ...
                      strjoin(this.parameterNames, ' and '));
            elseif ~isempty(given)
                this.penalty = given{1};
                this.parameters(1:numel(given) - 1) = given(2:end);
            end
        end

    end

    methods (Static)

        function kinds = availableRobustness()
            kinds = {'none', 'STOCH', 'VWWC', 'VWWC_INV', 'COWC', 'OWC'};
        end

    end
end
