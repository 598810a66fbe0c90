function shiftedMatrices(job)
% matRad's matrices for one shift and both range errors, for job.used spots and job.voxels

case_ = load(fullfile(job.folder, 'case.mat'));
[pln, last, matrices] = deal(case_.pln, 0, struct());
pln.multScen = RangePair();
pln.propDoseCalc.calcLET = false;
for b = 1:numel(case_.stf)
    beam = case_.stf(b);
    for r = 1:beam.numOfRays
        used = logical(job.used(last + (1:beam.numOfBixelsPerRay(r))));
        last = last + numel(used);
        for name = {'energy', 'focusIx', 'rangeShifter', 'numParticlesPerMU', 'minMU', 'maxMU'}
            beam.ray(r).(name{1}) = beam.ray(r).(name{1})(used);
        end
        beam.numOfBixelsPerRay(r) = nnz(used);
    end
    beam.ray = beam.ray(beam.numOfBixelsPerRay > 0);
    beam.numOfBixelsPerRay = beam.numOfBixelsPerRay(beam.numOfBixelsPerRay > 0);
    [beam.numOfRays, beam.totalNumOfBixels] = deal(numel(beam.ray), sum(beam.numOfBixelsPerRay));
    beam.isoCenter = beam.isoCenter + job.shift;
    if beam.numOfRays > 0
        engine = FewVoxels(pln);
        engine.wanted = logical(job.voxels(:));
        dij = engine.calcDoseInfluence(case_.ct, case_.cst, beam);
        matrices.(sprintf('beam%02d', b)) = dij.physicalDose;
    end
end
save(job.file, '-v6', '-struct', 'matrices');

end
