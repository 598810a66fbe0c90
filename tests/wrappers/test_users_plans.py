"""Plans as matRad's DICOM importer, its random scenarios and its other releases leave them."""

import sys

import numpy as np
import pytest
from octave import run_matrad
from scipy import io

import senr_matrad as sm
from senr_matrad.matrad.for_engines.phantom import write_phantom

SMALL = """load phantom.mat; pln.propDoseCalc.doseGrid.resolution = struct('x', 6, 'y', 6, 'z', 6);
    pln.propStf = struct('gantryAngles', 55, 'couchAngles', 0, 'isoCenter', [0 0 0], ...
                         'bixelWidth', 14, 'longitudinalSpotSpacing', 12);
    options = struct('stf', [], 'scenarios', false, 'errorSet', [], 'setupMm', [], ...
                     'rangePercent', [], 'overwrite', false);"""


@pytest.fixture(autouse=True)
def phantom(tmp_path, monkeypatch):
    monkeypatch.setenv("SENR_PYTHON", sys.executable)
    write_phantom(tmp_path / "phantom.mat")


def test_an_imported_plan_of_another_machine_is_exported_and_planned(tmp_path, matrad_root):
    script = f"""{SMALL}
        stf = matRad_generateStf(ct, cst, pln);
        for r = 1:stf.numOfRays
            [stf.ray(r).rangeShifter.ID] = deal(1); [stf.ray(r).rangeShifter.eqThickness] = deal(4);
            [stf.ray(r).rangeShifter.sourceRashiDistance] = deal(stf.SAD - 275);
        end
        own = stf; dij = matRad_calcDoseInfluence(ct, cst, stf, pln); save -v6 own.mat dij cst pln
        stf = rmfield(stf, 'machine'); [stf.SAD_x, stf.SAD_y, stf.SAD] = deal(2000, 2560, 2280);
        [stf.deliveryType, stf.bixelWidth] = deal('scanned', NaN);
        for r = 1:stf.numOfRays
            for k = 1:numel(stf.ray(r).energy)
                stf.ray(r).focusFWHM(k) = 1; stf.ray(r).rangeShifter(k).sourceRashiDistance = [];
            end
            stf.ray(r).energy = stf.ray(r).energy + 0.2; stf.ray(r).focusIx = [];
        end
        try, senr_exportCase('a', ct, cst, pln, 'stf', stf); catch e, disp(e.message); end
        cured = stf;
        for r = 1:stf.numOfRays, [cured.ray(r).rangeShifter.sourceRashiDistance] = deal(9725); end
        options.stf = cured; senr.export.prepareExport('a', ct, cst, pln, options);
        beam.TreatmentDeliveryType = 'TREATMENT';
        beam.IonControlPointSequence.Item_1.RangeShifterSettingsSequence.Item_1 = ...
            struct('IsocenterToRangeShifterDistance', 275);
        pln.DicomInfo.Meta.IonBeamSequence.Item_1 = beam;
        save -v6 imported.mat ct cst pln stf
        assert(~strcmp(senr.export.digest(stf), senr.export.digest(own)));"""
    assert "Set each ray's rangeShifter" in run_matrad(script, matrad_root, tmp_path)
    with pytest.warns(sm.SenrWarning, match=r"another machine.*up to 0\.2 MeV"):
        case = sm.load(
            sm.calculate_dose(tmp_path / "imported.mat", tmp_path / "b", engine="octave")
        )
    assert abs(case.matrix - sm.load(tmp_path / "own.mat").matrix).max() < 1e-6 * case.matrix.max()
    assert sm.optimize(case).converged


def test_random_scenarios_get_their_nominal_one_and_resume(tmp_path, matrad_root):
    script = f"""{SMALL}
        model = matRad_RandomScenarios(ct); model.nSamples = 2; pln.multScen = model;
        try, senr.export.prepareExport('a', ct, cst, pln, options); catch e, disp(e.message); end
        model.includeNominalScenario = true;
        [errors, weights, ~, notes] = senr.inputs.modelErrors(pln); disp(notes{{1}});
        assert(errors(2, 1:3), model.isoShift(2, :)); assert(errors(1, :), zeros(1, 5));
        model.nSamples = 2; assert(weights(1), model.scenProb(1), 1e-12);

        pln.multScen = struct('model', 'rndScen', 'nSamples', 2, 'includeNominalScenario', true);
        senr.export.prepareExport('b', ct, cst, pln, options); first = load('b/case.mat');
        senr.export.prepareExport('b', ct, cst, pln, options);
        assert(isequal(load('b/case.mat'), first));"""
    output = run_matrad(script, matrad_root, tmp_path)
    assert "includeNominalScenario = true" in output and "replaces its first" in output


def test_an_export_keeps_what_this_matrad_would_do(tmp_path, matrad_root):
    script = f"""{SMALL}
        cfg.defaults.propDoseCalc.ignoreOutsideDensities = false;
        ct.cubeHU{{1}}(ct.cubeHU{{1}} == -1000) = -500;
        pln = rmfield(pln, 'bioModel'); pln.bioParam = 'constRBE';
        pln.propStf.bixelWdth = 3; pln.propDoseCalc.engine = 'Hong';
        senr_exportCase('case', ct, cst, pln);
        exported = senr_fluenceOptimization('case', cst, pln);
        load case/nominal.mat; direct = senr_fluenceOptimization(dij, cst, pln);
        assert(exported.w, direct.w); assert(exported.senr.rbe, 1);

        pln.propStf.gantryAngles = 60;
        try, senr.export.prepareExport('case', ct, cst, pln, options); catch e, disp(e.message); end
        options.overwrite = true; copyfile('case', 'copy');
        assert(senr.export.prepareExport('copy', ct, cst, pln, options), 1);
        pln.propStf.couchAngles = [0 0];
        try, senr_exportCase('b', ct, cst, pln); catch e, disp(e.message); end
        ct.z(end) = ct.z(end) + 2;
        try, senr_exportCase('b', ct, cst, pln); catch e, disp(e.message); end"""
    output = run_matrad(script, matrad_root, tmp_path)
    assert "does not take pln.propDoseCalc.engine" in output and "pln.propStf.bixelWdth" in output
    assert all(words in output for words in ("option overwrite", "drop beams", "even steps"))
    with pytest.warns(sm.SenrWarning):
        assert sm.load(tmp_path / "case").density.min() > 0.4


def test_mcsquares_own_matrix_is_planned_from_octave(tmp_path, matrad_root, shared):
    path = shared / "reported" / "mcsquare_workspace.mat"
    script = f"""load('{path}'); plan = senr_fluenceOptimization(dij, cst, pln);
        save -v6 out.mat plan"""
    run_matrad(script, matrad_root, tmp_path)
    theirs, plan = io.loadmat(tmp_path / "out.mat", simplify_cells=True), sm.optimize(sm.load(path))
    assert np.array_equal(theirs["plan"]["w"], plan.weights)
    dose = theirs["plan"]["physicalDose"].ravel("F")
    assert np.allclose(plan.case.matrix @ plan.weights, dose, atol=1e-6)
