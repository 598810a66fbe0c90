"""Scores equal matRad's quality indicators of its own cubes, on a dose grid unlike the CT's."""

from pathlib import Path

import numpy as np
import pytest
from figures import figures_of
from octave import quoted, run_matrad
from scipy import io
from workspaces import run, saved

import senr_matrad as sm

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::senr_matrad.SenrWarning")]

SCRIPT = """
for each = {'protons', 'constRBE', 3; 'protons', 'MCN', 1; 'protons', 'WED', 1; ...
            'protons', 'CAR', 1; 'helium', 'HEL', 1; 'carbon', 'LEM', 1}'
    [ct, cst, pln] = tinyPatient(each{:});
    pln.propDoseCalc.doseGrid.resolution = struct('x', 5, 'y', 4.5, 'z', 4);
    pln.propDoseCalc.calcLET = true;
    if ct.numOfCtScen == 1 && strcmp(each{1}, 'protons')
        [ct.cubeHU, cst(:, 4)] = deal(first.cubeHU(1), first.voxels);  % and stf stays
    else
        stf = matRad_generateStf(ct, cst, pln);
    end
    dij = matRad_calcDoseInfluence(ct, cst, stf, pln);
    w = 2 + sin(1:dij.totalNumOfBixels)';
    w = 1.5 * w / max(dij.physicalDose{1} * w);
    figures = [];
    for phase = 1:ct.numOfCtScen
        cubes = matRad_calcCubes(w, dij, phase);
        own = cst;
        own(:, 4) = cellfun(@(voxels) voxels(phase), cst(:, 4), 'UniformOutput', false);
        qi = matRad_calcQualityIndicators(own, pln, cubes.RBExDose, 1, [95, 98, 2]);
        figures(phase, :, :) = 30 * [qi.D_95; qi.D_98; qi.D_2; qi.mean]';
    end
    if ct.numOfCtScen > 1
        first.cubeHU = ct.cubeHU;
        first.voxels = cellfun(@(voxels) voxels(1), cst(:, 4), 'UniformOutput', false);
    end
    % A goal's D2% is one voxel's value, where matRad's indicator interpolates between two.
    d2 = @(values) sort(values, 'descend')(floor(0.02 * numel(values)) + 1);
    letd = cellfun(@(voxels) d2(cubes.LET(voxels{1})), own(:, 4))';
    save('-v6', [each{2}, '.mat'], 'ct', 'cst', 'pln', 'stf', 'dij');
    save('-v6', [each{2}, '_expected.mat'], 'w', 'figures', 'letd');
end
"""


@pytest.fixture(scope="module")
def made(matrad_root, tmp_path_factory):
    folder, code = tmp_path_factory.mktemp("scores"), Path(__file__).parents[1] / "octave_code"
    run_matrad(f"addpath({quoted(code)});{SCRIPT}", matrad_root, folder)
    return lambda name: (
        sm.load(folder / f"{name}.mat"),
        io.loadmat(folder / f"{name}_expected.mat"),
    )


def figures(case, expected, **keywords):
    result = figures_of(case, {"plan": expected["w"]}, normalize=False, **keywords)
    return np.array([own.values[0, 0, :, :4] for own in result.phases or [result]])


@pytest.mark.parametrize("model", ["constRBE", "MCN", "HEL", "LEM"])
def test_rbe_weighted_dose_in_each_phase(made, model):
    case, expected = made(model)
    assert case.grid != case.ct_grid and case.n_phases == (3 if model == "constRBE" else 1)
    np.testing.assert_allclose(figures(case, expected), expected["figures"], 1e-5, 1e-6)


@pytest.mark.parametrize("model", ["MCN", "WED", "CAR"])
def test_a_model_on_a_constant_rbe_case_gives_the_dose_of_its_own_dij(made, model):
    case, expected = made("constRBE")[0].in_phase(0), made(model)[1]
    found = figures(case, expected, rbe_model=model)
    np.testing.assert_allclose(found, expected["figures"], 1e-5, 1e-6)


def test_a_proton_model_is_refused_for_another_ion(made, tmp_path, capsys):
    case, expected = made("HEL")
    plan = saved(tmp_path / "plan.mat", {"resultGUI": {"w": expected["w"]}})
    status, _, said = run(capsys, "evaluate", case.source.paths[0], plan, "--rbe-model", "MCN")
    assert status == 1 and "for protons, and the case is for helium" in said


@pytest.mark.parametrize("model", ["MCN", "LEM"])
def test_letd_is_that_of_matrads_cube(made, model):
    case, expected = made(model)
    # matRad's cube counts from a hundredth of the highest dose, which is 45 Gy.
    goals = [(s.name, "LETd(>0.45Gy) D2% <= 5") for s in case.structures]
    result = sm.evaluate(case, expected["w"], goals=goals, normalize=False, samples=0)
    values = [goal["value"] for goal in result.as_dict()["plans"][0]["goals"]]
    np.testing.assert_allclose(values, expected["letd"][0], 1e-5)
