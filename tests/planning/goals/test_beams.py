"""Goals on single beams, errors of one beam, ramps and sfo. Truth is each beam's own matrix."""

import numpy as np
import pytest
from demo_case import DEMO_CASE

import senr_matrad as sm
from senr_matrad.matfile.write import write_mat
from senr_matrad.matrad.variables.cst import cst_of
from senr_matrad.matrad.variables.grids import ct_of

pytestmark = pytest.mark.filterwarnings("ignore::senr_matrad.SenrWarning")
COVERED = [("CTV", "D98%[%] >= 95", "voxelwise", 1), ("CTV", "D2%[%] <= 107", "nominal", 1)]
SPARED = [*COVERED, ("Cord", "Mean[Gy] min", "nominal", 2)]


@pytest.fixture(scope="module")
def case():
    return sm.load(DEMO_CASE)


def percent_by_beam(case, weights, matrix=None):
    """In the CTV, of 60 Gy."""
    matrix, voxels = case.matrix if matrix is None else matrix, case.structures[0].voxels
    return np.array([matrix[:, b.spots] @ weights[b.spots] for b in case.beams])[:, voxels] * 55


def with_one_beam_off(case, weights):
    nominal = percent_by_beam(case, weights)
    shifts = [s for s in case.scenarios if any(s.shift_mm)]
    moved = [percent_by_beam(case, weights, case.scenario_matrix(s)) for s in shifts]
    assert len(moved) == 6
    return np.vstack([nominal.sum(axis=0) - nominal + each for each in moved])


def d(doses, percent):
    """D98 or D2, as the dose of the worst voxel that is not left free."""
    free = int(0.02 * doses.shape[-1])
    return np.sort(doses)[..., free if percent == 98 else -1 - free]


def test_beams_do_not_rely_on_each_other_unless_that_is_switched_off(case):
    plan, free = (sm.optimize(case, goals=SPARED, beam_error_mm=mm) for mm in (None, 0))
    doses = with_one_beam_off(case, plan.weights)
    assert d(doses, 98).min() >= 92.95 and d(doses, 2).max() <= 110.05
    assert d(with_one_beam_off(case, free.weights), 2).max() > 112
    ours = {g["goal"]: g for g in plan.default_goals if g["beam"]}
    assert ours["D98%[%] >= 93"]["value"] == pytest.approx(d(doses.min(axis=0), 98), abs=0.1)
    assert ours["D2%[%] <= 110"]["scenario"].startswith("beam ")
    assert not any(goal["beam"] for goal in free.default_goals)
    judged = sm.evaluate(case, free, beam_error_mm=3, samples=0)
    assert judged.as_dict()["plans"][0]["verdict"]["outcome"] == "review"
    assert "one beam off" in judged.table()


def test_a_sheet_limits_one_beam_or_each(case, tmp_path):
    (sheet := tmp_path / "goals.csv").write_text(
        "structure,goal,under,beam\nCTV,D98%[%] >= 95,,\nCTV,D2%[%] <= 107,,\n"
        "CTV,Mean[Gy] >= 30,,2\nCTV,D98%[%] >= 15,worst,each\n"
    )
    plan = sm.optimize(case, goals=sheet, error_set="axes", method="wc")
    by_beam = percent_by_beam(case, plan.weights)
    assert plan.goals_met and [goal["beam"] for goal in plan.goals] == [None, None, 2, "each"]
    assert plan.goals[2]["value"] == pytest.approx(0.6 * by_beam[1].mean(), rel=1e-4)
    every = [percent_by_beam(case, plan.weights, case.scenario_matrix(s)) for s in case.scenarios]
    assert plan.goals[3]["value"] == pytest.approx(
        d(np.array([by_beam, *every]), 98).min(), abs=0.1
    )
    plan.save(tmp_path / "plan.mat")
    again = sm.evaluate(case, tmp_path / "plan.mat", samples=0).as_dict()["plans"][0]["goals"]
    assert [g["value"] for g in again] == pytest.approx([g["value"] for g in plan.goals], rel=1e-5)


@pytest.mark.parametrize(("beam", "cause"), [(4, "the beams 1, 2, 3"), (0, "counted from 1")])
def test_a_beam_that_is_not_there_is_refused(case, beam, cause):
    with pytest.raises(sm.SenrError, match=cause):
        sm.optimize(
            case, goals=[*COVERED, {"structure": "Cord", "goal": "Max[Gy] <= 9", "beam": beam}]
        )


def test_sfo_gives_each_beam_an_even_share(case):
    by_beam = percent_by_beam(case, sm.optimize(case, goals=SPARED, sfo=True).weights)
    assert d(by_beam, 98).min() >= 31.6 and d(by_beam, 2).max() <= 35.05
    with pytest.raises(sm.SenrError, match="only on plans to goals"):
        sm.optimize(case, sfo=True)


def test_fields_that_overlap_meet_in_one_ramp(tmp_path):
    grid = sm.Grid((64, 15, 24), (3.0, 3.0, 3.0), (-94.5, -21, -4.5), "zxy")
    x, y, z = grid.positions_mm(np.arange(grid.size)).T
    target = np.flatnonzero((abs(x) < 5) & (abs(y - 40) < 5) & (abs(z) < 76))
    structures = [
        sm.Structure("CTV", "target", target, [sm.SquaredDeviation(100, 60)]),
        sm.Structure("Body", "oar", np.flatnonzero(y > 0), priority=2),
    ]
    beams = {"gantryAngles": [0, 0], "couchAngles": [0, 0], "bixelWidth": 7}
    pln = {"radiationMode": "protons", "machine": "Demo", "numOfFractions": 30}
    pln |= {"bioModel": "constRBE", "propOpt": {"senr": {"fieldMm": [100, 130]}}}
    pln["propStf"] = beams | {"isoCenter": np.array([[0, 40, -25.0], [0, 40, 25]])}
    ct = ct_of(grid, np.where(y > 0, 0.0, -1000))
    write_mat(tmp_path / "patient.mat", {"ct": ct, "cst": cst_of(structures, grid), "pln": pln})
    sm.calculate_dose(tmp_path / "patient.mat", tmp_path / "case", scenarios=True)
    case = sm.load(tmp_path / "case")
    plan = sm.optimize(case, goals=COVERED, error_set="axes")
    upper = (
        percent_by_beam(case, plan.weights)[1].reshape(np.unique(z[target]).size, -1).mean(axis=1)
    )
    assert np.diff(upper).min() > -1 and upper[0] < 1 and upper[-1] > 95
    assert plan.goals_met and d(with_one_beam_off(case, plan.weights), 98).min() >= 94.95
    assert not [goal for goal in plan.default_goals if goal["goal"] == "D98%[%] >= 93"]
