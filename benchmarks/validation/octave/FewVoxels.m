classdef FewVoxels < DoseEngines.matRad_ParticleHongPencilBeamEngine
    % matRad's pencil beam, which traces the whole CT as usual, but gives dose only to some voxels

    properties
        wanted  % true or false for each voxel of the dose grid
    end

    methods

        function this = FewVoxels(pln)
            this = this@DoseEngines.matRad_ParticleHongPencilBeamEngine(pln);
        end

    end

    methods (Access = protected)

        function dij = initDoseCalc(this, ct, cst, stf)
            dij = initDoseCalc@DoseEngines.matRad_ParticleHongPencilBeamEngine(this, ct, cst, stf);
            kept = this.wanted(this.VdoseGrid);
            this.VdoseGrid = this.VdoseGrid(kept);
            this.VdoseGridScenIx{1} = this.VdoseGridScenIx{1}(kept);
            this.voxWorldCoordsDoseGrid = this.voxWorldCoordsDoseGrid(kept, :);
        end

    end
end
