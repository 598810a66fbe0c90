classdef PencilBeam < DoseEngines.matRad_ParticleHongPencilBeamEngine
    % matRad's default pencil beam, with less overhead around the same arithmetic
    %
    % matRad's own methods give the depths, each ray's voxels and each spot's dose.
    % What matRad does ray by ray or depth by depth for a beam is done here at once.
    % Get one from senr.quick.engineFor, which knows when that is safe.

    methods

        function this = PencilBeam(pln)
            this@DoseEngines.matRad_ParticleHongPencilBeamEngine(pln);
        end

        function dij = matrices(this, ct, cst, stf)
            % The dij of matRad_calcDoseInfluence, for a scenario model with one error

            dij = this.initDoseCalc(ct, cst, stf);
            ct = matRad_getWorldAxes(ct);
            names = fieldnames(this.tmpMatrixContainers);
            phases = this.multScen.numOfCtScen;
            columns = cell(dij.totalNumOfBixels, numel(names), phases);
            [done, voxels] = deal(0, dij.doseGrid.numOfVoxels);
            for b = 1:numel(stf)
                beam = this.initBeam(dij, ct, cst, stf, b);
                for r = 1:beam.numOfRays
                    ray = this.initRay(beam, r);
                    for phase = 1:phases
                        seen = this.extractSingleScenarioRay(ray, phase);
                        for k = 1:ray.numOfBixels
                            spot = this.computeBixel(seen, k);
                            n = done + k;
                            for q = 1:numel(names)
                                columns{n, q, phase} = sparse(spot.ix, 1, spot.(names{q}), ...
                                                              voxels, 1);
                            end
                            dij.minMU(n) = spot.minMU;
                            dij.maxMU(n) = spot.maxMU;
                            dij.numParticlesPerMU(n) = spot.numParticlesPerMU;
                        end
                    end
                    own = 1:ray.numOfBixels;
                    dij.beamNum(done + own) = b;
                    dij.rayNum(done + own) = r;
                    dij.bixelNum(done + own) = own;
                    done = done + ray.numOfBixels;
                end
            end
            % This clears rows that no spot has filled, which is quick while all are empty.
            dij = this.finalizeDose(dij);
            for phase = 1:phases
                for q = 1:numel(names)
                    dij.(names{q}){phase} = [columns{:, q, phase}];
                    columns(:, q, phase) = {[]};
                end
            end
        end

        function [doses, dij] = weighted(this, ct, cst, stf, weights, models)
            % Each matrix times the weights, under range errors that share one trace of the beams
            %
            % Spots without weight are passed over, but stay in stf: the lateral cut-off of
            % the others depends on them.
            %
            % input
            %   models:     a cell array of senr.RangeError
            %
            % output
            %   doses:      for each model, a struct as from senr.dose.forwardParts
            %   dij:        with the grids, and empty matrices

            dij = this.initDoseCalc(ct, cst, stf);
            ct = matRad_getWorldAxes(ct);
            names = fieldnames(this.tmpMatrixContainers);
            phases = this.multScen.numOfCtScen;
            sums = zeros(dij.doseGrid.numOfVoxels * phases * numel(models), numel(names));
            done = 0;
            for b = 1:numel(stf)
                beam = this.initBeam(dij, ct, cst, stf, b);
                towards = beam.bevCoords ./ sqrt(sum(beam.bevCoords.^2, 2));
                for r = 1:beam.numOfRays
                    own = weights(done + (1:beam.numOfBixelsPerRay(r)));
                    done = done + numel(own);
                    if ~any(own)
                        continue
                    end
                    ray = this.initRay(this.aroundRay(beam, r, towards), r);
                    seen = this.underAll(ray, models, dij.doseGrid.numOfVoxels);
                    for k = reshape(find(own), 1, [])
                        spot = this.computeBixel(seen, k);
                        for q = 1:numel(names)
                            sums(spot.ix, q) = sums(spot.ix, q) + own(k) * spot.(names{q});
                        end
                    end
                end
            end
            sums = reshape(sums, [], phases, numel(models), numel(names));
            doses = repmat({struct('doseGrid', dij.doseGrid)}, size(models));
            for m = 1:numel(models)
                for q = 1:numel(names)
                    doses{m}.(names{q}) = sums(:, :, m, q);
                end
            end
        end

    end

    methods (Access = protected)

        function beam = aroundRay(this, beam, r, towards)
            % The beam with only the voxels in a cone a little wider than the ray's cut-off
            %
            % input
            %   towards:    the unit vector from the source to each voxel

            if any(beam.sourcePoint_bev([1, 3]))
                return
            end
            along = double(beam.ray(r).targetPoint_bev - beam.sourcePoint_bev)';
            reach = 1.1 * this.getLateralDistanceFromDoseCutOffOnRay(beam.ray(r));
            near = towards * (along / norm(along)) >= cos(atan(reach / double(beam.SAD)));
            beam.validCoordsAll = beam.validCoordsAll & near;
        end

        function seen = underAll(this, ray, models, voxels)
            % A ray whose voxels are listed anew for each phase under each range error
            %
            % A spot's dose in a voxel does not depend on other voxels, so one call gives them all.

            each = {};
            for m = 1:numel(models)
                this.multScen = models{m};
                for phase = 1:numel(ray.ix)
                    seen = this.extractSingleScenarioRay(ray, phase);
                    seen.ix = seen.ix + voxels * numel(each);
                    each{end + 1} = seen; %#ok<AGROW>
                end
            end
            each = [each{:}];
            lists = {'ix', 'radDepths', 'radialDist_sq', 'latDists', 'vTissueIndex', ...
                     'vAlphaX', 'vBetaX'};
            for name = lists(isfield(seen, lists))
                seen.(name{1}) = vertcat(each.(name{1}));
            end
        end

        function beam = initBeam(this, dij, ct, cst, stf, b)
            rays = stf(b).numOfRays;
            distances = senr.quick.surfaceDistances(stf(b), ct, this.cubeWED{1}, ...
                                                    this.ssdDensityThreshold);
            if ~isempty(distances)
                distances = num2cell(distances);
                [stf(b).ray.SSD] = distances{:};
                % matRad then traces no ray for its SSD, and reads this count for nothing else.
                stf(b).numOfRays = 0;
            end
            beam = initBeam@DoseEngines.matRad_ParticlePencilBeamEngineAbstract(this, dij, ct, ...
                                                                                cst, stf, b);
            beam.numOfRays = rays;
        end

        function calcLateralParticleCutOff(this, level, beam)
            known = [this.machine.data.energy];
            [found, places] = ismember([beam.ray.energy], known);
            shifters = [beam.ray.rangeShifter];
            usual = all(found) && issorted(known) && ~any([shifters.eqThickness]) && ...
                level > 0 && level < 1 && strcmp(this.cutOffMethod, 'integral') && ...
                ~strcmp(this.lateralModel, 'singleXY');
            [asked, stf] = deal(level, beam);
            if usual
                % At a level of 1, matRad only chooses the depths at which each energy is cut off.
                [used, first] = unique(places);
                foci = [beam.ray.focusIx];
                asked = 1;
                stf.ray = struct('energy', known(used), 'focusIx', foci(first), ...
                                 'SSD', beam.ray(1).SSD, 'rangeShifter', shifters(first));
            end
            calcLateralParticleCutOff@DoseEngines.matRad_ParticlePencilBeamEngineAbstract(this, ...
                                                                                          asked, ...
                                                                                          stf);
            if ~usual
                return
            end
            distances = repelem([beam.ray.SSD], cellfun(@numel, {beam.ray.energy}));
            data = this.machine.data;
            for e = used
                sigma = widest(data(e).initFocus, foci(places == e), distances(places == e));
                data(e).LatCutOff.CutOff = this.radiiHolding(level, e, sigma);
                data(e).LatCutOff.CompFac = level^-1;
            end
            this.machine.data = data;
        end

        function cutOffs = radiiHolding(this, level, e, sigma)
            % At each depth, the first of matRad's rings within which a spot has that share of dose

            data = this.machine.data(e);
            depths = data.LatCutOff.depths;
            % The doses equal matRad's only with its rings: 120, from 0.1 mm to 1 m.
            edges = [0; 10.^linspace(-1, 3, 120)'];
            radii = conv(edges, [1; 1] / 2, 'valid');
            [squares, deep] = ndgrid(radii.^2, depths + data.offset);
            each = ones(numel(deep), 1);
            spot = struct('energyIx', e, 'baseData', data, 'radialDist_sq', squares(:), ...
                          'sigmaIniSq', sigma^2, 'radDepths', deep(:), 'radDepthOffset', 0, ...
                          'vTissueIndex', each, 'vAlphaX', 0.5 * each, 'vBetaX', 0.05 * each, ...
                          'subRayIx', each > 0, 'ix', find(each), 'addSigmaSq', 0);
            spot = this.calcParticleBixel(spot);
            within = cumsum(2 * pi .* radii .* reshape(spot.physicalDose, size(deep)) .* ...
                            diff(edges));
            grayPerMeV = 1.6021766208e-02;
            whole = matRad_interp1(data.depths, data.Z, depths)' * grayPerMeV;
            [reached, ring] = max(within >= whole * level);
            cutOffs = radii(ring)';
            cutOffs(~reached) = Inf;
        end

    end
end

function sigma = widest(focus, foci, distances)
    % The largest width at the skin among the spots of one energy

    sigma = NaN;
    for f = unique(foci)
        at = @(points) matRad_interp1(focus.dist(f, :)', focus.sigma(f, :)', points);
        own = distances(foci == f);
        [~, k] = max(at(own));
        % matRad rounds differently for a single point, which is how it asks.
        sigma = max(sigma, at(own(k)));
    end

end
