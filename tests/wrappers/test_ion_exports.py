"""Exports of ions and CT phases hold matRad's own matrices, and know when they are stale."""

import pytest
from octave import MATLAB_FOLDER, run_matrad
from scipy import io
from workspaces import close, run

import senr_matrad as sm
from senr_matrad.matrad.variables.dij import PARTS

pytestmark = pytest.mark.filterwarnings("ignore::senr_matrad.SenrWarning")

SMALL = "pln.propStf.bixelWidth = 12; pln.propStf.longitudinalSpotSpacing = 9; cfg.logLevel = 1;"
OPTIONS = """options = struct('stf', [], 'scenarios', true, 'errorSet', [], 'setupMm', 0, ...
                              'rangePercent', 3, 'overwrite', false);"""


@pytest.mark.slow
def test_each_phase_and_error_has_the_matrices_of_that_phase_alone(tmp_path, matrad_root, capsys):
    """matRad's worst-case model is right for one phase, so the second is cut out as the oracle."""
    script = f"""
        [ct, cst, pln] = tinyPatient('helium', 'HEL', 2); {SMALL} pln.propOpt.scen4D = 'all';
        pln.propDoseCalc.ignoreOutsideDensities = false; pln.propDoseCalc.calcLET = true;
        cst{{3, 4}}{{2}} = setdiff(cst{{3, 4}}{{2}}, cst{{3, 4}}{{1}}(1:50));
        pln.multScen = struct('model', 'wcScen', 'ctScenProb', [1 0.25; 2 0.75]);
        save -v6 patient.mat ct cst pln"""
    run_matrad(script, matrad_root, tmp_path)
    words = "dose", tmp_path / "patient.mat", "-o", tmp_path / "case", "--engine", "octave"
    assert run(capsys, *words, "--json")[1]["phases"] == 2
    script = """
        load case/case.mat; ct.numOfCtScen = 1; ct.cubeHU = ct.cubeHU(2);
        for i = 1:3, cst{i, 4} = cst{i, 4}(2); end
        pln.multScen = matRad_WorstCaseScenarios(ct); pln.propOpt = struct();
        dij = matRad_calcDoseInfluence(ct, cst, stf, pln); pln = senr.plain(pln);
        save -v6 alone.mat ct cst pln stf dij"""
    run_matrad(script, matrad_root, tmp_path)
    ours, theirs = sm.load(tmp_path / "case").in_phase(1), sm.load(tmp_path / "alone.mat")
    assert [s.label for s in ours.scenarios] == [s.label for s in theirs.scenarios]
    assert ours.nominal_weight == pytest.approx(0.75 * theirs.nominal_weight)
    inside = ours.structures[0].voxels  # matRad loses some voxels at the skin, which has moved
    for part in ("dose", *PARTS.values()):
        pairs = [(ours.part(part), theirs.part(part))]
        for one, other in zip(ours.scenarios, theirs.scenarios, strict=True):
            assert one.weight == pytest.approx(0.75 * other.weight)
            pairs.append((ours.scenario_matrix(one, part), theirs.scenario_matrix(other, part)))
        for one, other in pairs:
            assert close(one[inside].toarray(), other[inside].toarray(), 1e-6), part


@pytest.mark.slow
def test_only_what_is_stale_is_calculated_again(tmp_path, matrad_root):
    script = f"""
        [ct, cst, pln] = tinyPatient('carbon', 'LEM'); {SMALL} {OPTIONS}
        pln.propStf = struct('gantryAngles', 0, 'couchAngles', 0, 'bixelWidth', 14);
        options.stf = senr_exportCase('case', ct, cst, pln, 'scenarios', true, 'setupMm', 0);
        pending = @(cst) senr.export.prepareExport('case', ct, cst, pln, options);
        cst{{2, 6}}{{1}}.penalty = 7; assert(isempty(pending(cst)));
        onLet = cst; onLet{{2, 6}}{{2}} = LETdObjectives.matRad_MaxDVHLETd(1, 40, 5);
        assert(pending(onLet), [2 3]);
        cst{{2, 5}}.alphaX = 0.5; assert(pending(cst), 1:3);"""
    run_matrad(script, matrad_root, tmp_path)
    with pytest.raises(sm.SenrError, match=r"for other tissues.*Run the dose calculation again"):
        sm.load(tmp_path / "case")


def test_spots_cover_the_target_in_each_phase_that_is_planned(tmp_path, matrad_root):
    script = """
        [ct, cst, pln] = tinyPatient('protons', 'constRBE', 2);
        cst{1, 4}{2} = cst{1, 4}{1} + 4 * ct.cubeDim(1);  % 16 mm along x
        pln.propStf = struct('gantryAngles', 0, 'couchAngles', 0, 'isoCenter', [0 0 0]);
        reach = @(stf) max(vertcat(stf.ray.rayPos)(:, 1));
        first = reach(senr_generateStf(ct, cst, pln)); pln.propOpt.scen4D = 'all';
        assert(reach(senr_generateStf(ct, cst, pln)) - first, 16, 4);"""
    run_matrad(script, matrad_root, tmp_path)


def test_each_let_class_is_read_and_matrad_makes_it_again(tmp_path, matrad_root):
    files = sorted(MATLAB_FOLDER.glob("+LET*/*.m"))
    made = ", ".join(f"{path.parent.name[1:]}.{path.stem}(7, 2)" for path in files)
    script = f"""
        [ct, cst, pln] = tinyPatient('protons', 'constRBE'); {SMALL}
        cst{{2, 6}} = {{{made}}}; cst{{2, 6}}{{1}}.aboveGy = 9; cst{{2, 6}}{{1}}.robustness = 'OWC';
        stf = matRad_generateStf(ct, cst, pln); dij = matRad_calcDoseInfluence(ct, cst, stf, pln);
        save -v6 objects.mat cst pln dij
        cst{{2, 6}} = cellfun(@struct, cst{{2, 6}}, 'UniformOutput', false);
        again = @(s) struct(matRad_DoseOptimizationFunction.createInstanceFromStruct(s));
        assert(cellfun(again, cst{{2, 6}}, 'UniformOutput', false), cst{{2, 6}});
        save -v6 structs.mat cst pln dij"""
    run_matrad(script, matrad_root, tmp_path)
    for name in ("objects.mat", "structs.mat"):
        functions = sm.load(tmp_path / name).structures[1].objectives
        assert (functions[0].above_gy, functions[0].robustness) == (9, "OWC")
        assert len(functions) == 12
        for function, path in zip(functions, files, strict=True):
            kind = type(function).__name__.removesuffix("Dose")
            assert path.stem == f"matRad_{kind}{function.quantity}" and function.penalty == 7
            assert function.dose_gy == (2 if function.quantity == "LETd" else 2 * 30)


@pytest.mark.slow
def test_the_carbon_example_lowers_let_and_keeps_the_dose(tmp_path, matrad_root):
    source = (MATLAB_FOLDER.parent / "examples" / "example3_carbon.m").read_text()
    check = """
        figures = [highest(resultGUI) / highest(before), mean(resultGUI.RBExDose(cst{1, 4}{1}))];
        save -v6 out.mat figures"""
    run_matrad(source + check, matrad_root, tmp_path)
    share, dose_gy = io.loadmat(tmp_path / "out.mat")["figures"].ravel()
    assert share < 0.8 and dose_gy == pytest.approx(3, rel=0.03)
