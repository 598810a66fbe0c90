classdef RangePair < matRad_NominalScenario
    % A scenario model of matRad's with minus and plus 3% of range, and nothing else

    methods

        function scenarios = updateScenarios(this)
            this.numOfCtScen = 1;
            this.ctScenIx = [1; 1];
            [this.totNumShiftScen, this.totNumRangeScen, this.totNumScen] = deal(1, 2, 2);
            this.relRangeShift = [-0.03; 0.03];
            this.absRangeShift = [0; 0];
            this.isoShift = zeros(2, 3);
            this.scenMask = true(1, 1, 2);
            this.linearMask = [1, 1, 1; 1, 1, 2];
            scenarios = [ones(2, 1), zeros(2, 4), this.relRangeShift];
            this.scenForProb = scenarios;
        end

    end
end
