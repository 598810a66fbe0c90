classdef RangeError < matRad_NominalScenario
    % A scenario model of matRad's with one range error, the same in each CT phase
    %
    % matRad's own models hold a range error only beside other scenarios, or in one phase.

    methods

        function this = RangeError(ct, percent, mm)
            this@matRad_NominalScenario(ct);
            this.relRangeShift = this.relRangeShift + percent / 100;
            this.absRangeShift = this.absRangeShift + mm;
            this.scenForProb = [this.ctScenIx, this.isoShift, this.absRangeShift, ...
                                this.relRangeShift];
        end

    end
end
