classdef ShifterScatter < DoseEngines.matRad_ParticleHongPencilBeamEngine
    % matRad's pencil beam, in which a range shifter widens the spots as it does from 3.2.3 on
    %
    % matRad 3.2.2 leaves that scatter out of the dose, and its formula takes a range in mm for one
    % in cm. For other ions than protons, each of the formula's three terms is scaled.

    methods

        function this = ShifterScatter(pln)
            this = this@DoseEngines.matRad_ParticleHongPencilBeamEngine(pln);
        end

    end

    methods (Access = protected)

        function bixel = getBeamModifiers(this, bixel)
            bixel.sigmaIniSq = bixel.sigmaIniSq + ...
                this.scatter(bixel.baseData, bixel.rangeShifter, bixel.SSD);
            bixel.addSigmaSq = 0;
            bixel.radDepthOffset = bixel.radDepthOffset + bixel.rangeShifter.eqThickness;
        end

        function calcLateralParticleCutOff(this, level, beam)
            % An energy's cut-off is that of its widest spot. So matRad is shown a beam with no
            % shifter, from a machine whose spots are all that wide.
            data = this.machine.data;
            widest = zeros(size(data));
            for r = 1:numel(beam.ray)
                ray = beam.ray(r);
                inAir = matRad_calcSigmaIni(data, ray, ray.SSD);
                for k = 1:numel(ray.energy)
                    [~, e] = min(abs([data.energy] - ray.energy(k)));
                    variance = inAir(k)^2 + this.scatter(data(e), ray.rangeShifter(k), ray.SSD);
                    widest(e) = max(widest(e), sqrt(variance));
                    beam.ray(r).rangeShifter(k).eqThickness = 0;
                end
            end
            used = reshape(find(widest), 1, []);
            for e = used
                this.machine.data(e).initFocus.sigma(:) = widest(e);
            end
            calcLateralParticleCutOff@DoseEngines.matRad_ParticleHongPencilBeamEngine(this, ...
                                                                                      level, beam);
            for e = used
                this.machine.data(e).initFocus = data(e).initFocus;
            end
        end

        function variance = scatter(this, entry, shifter, ssd)
            % In mm^2, at the skin
            variance = 0;
            if shifter.eqThickness <= 0
                return
            end
            ions = struct('protons', [1, 1], 'helium', [2, 4], 'carbon', [6, 12], ...
                          'oxygen', [8, 16]);
            ion = ions.(this.machine.meta.radiationMode);
            [charge, mass] = deal(ion(1), ion(2));
            % The formula is for a proton of the same speed, which loses the same share of range.
            shifter.eqThickness = shifter.eqThickness * charge^2 / mass;
            if isfield(entry, 'range')
                entry.range = entry.range / 10 * charge^2 / mass;
            end
            % Its terms go with the powers 0, 1 and 2 of the gap, so three gaps tell them apart.
            place = shifter.sourceRashiDistance;
            at = @(gaps) matRad_calcSigmaRashi(entry, shifter, place + gaps * (ssd - place))^2;
            terms = [at(0), at(1), at(2)] / [1, 1, 1; 0, 1, 2; 0, 1, 4];
            variance = terms * [mass / charge^4; 1 / charge^2; 1 / mass];
        end

    end
end
