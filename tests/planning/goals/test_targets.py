"""The sheet decides what a target is, and each has one prescription. From contours to a plan."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from demo_case import DEMO_CASE

import senr_matrad as sm
from senr_matrad.cli import main
from senr_matrad.errors import recording
from senr_matrad.matfile.write import write_mat
from senr_matrad.matrad.for_engines.patient import aimed_voxels, read_patient, with_sheet
from senr_matrad.matrad.variables.cst import cst_of
from senr_matrad.matrad.variables.grids import ct_of
from senr_matrad.model.goals.defaults import ceiling_metrics, default_metrics
from senr_matrad.model.goals.matching import metrics_of, resolution_of
from senr_matrad.model.goals.targets import prescriptions_for
from senr_matrad.model.structures import grown, is_body
from senr_matrad.sheets.settings import settings_from

pytestmark = pytest.mark.filterwarnings("ignore::senr_matrad.SenrWarning")

GRID = sm.Grid((9, 31, 31), (3.0, 3.0, 3.0), (-12, -45, -45), "zxy")
X, Y, Z = GRID.positions_mm(np.arange(GRID.size)).T
BODY = sm.Structure("External", "oar", np.flatnonzero(np.hypot(X, Y) < 43), priority=3)


def ball(radius_mm, x_mm=0):
    return np.flatnonzero((X - x_mm) ** 2 + Y**2 + Z**2 < radius_mm**2)


def target(name, voxels, dose_gy=None):
    return sm.Structure(
        name, "target", voxels, [sm.SquaredDeviation(800, dose_gy)] if dose_gy else []
    )


def written(folder, *structures):
    beams = {"gantryAngles": [0, 180], "couchAngles": [0, 0], "bixelWidth": 5}
    pln = {"radiationMode": "protons", "machine": "Demo", "numOfFractions": 30}
    pln |= {"bioModel": "constRBE", "propStf": beams | {"longitudinalSpotSpacing": 3}}
    hu = np.where(np.hypot(X, Y) < 43, 0.0, -1000.0)
    variables = {"ct": ct_of(GRID, hu), "cst": cst_of([*structures, BODY], GRID), "pln": pln}
    write_mat(folder / "patient.mat", variables)
    return folder / "patient.mat"


@pytest.fixture(scope="module")
def case_with(tmp_path_factory):
    """Cases of other structures, all on the spots for a ball of 10 mm."""
    folder = tmp_path_factory.mktemp("ball")
    case = sm.load(sm.calculate_dose(written(folder, target("T", ball(10))), folder / "case"))
    return lambda *structures: replace(case, structures=[*structures, BODY])


def dose_in(plan, voxels):
    return plan.dose_gy().ravel()[voxels]


def prescribed(case, *rows):
    sheet = resolution_of(case, settings_from(goals=list(rows) or None))
    found = prescriptions_for(sheet.case, sheet.goals)
    return {sheet.case.structures[place].name: dose_gy for place, dose_gy in found.items()}


@pytest.mark.parametrize(
    "row",
    [
        ("CTV", "D2%[Gy] <= 2.14"),
        ("CTV", "D2%[%] <= 1.07"),
        ("CTV", "Mean[Gy] <= 8"),
        ("CTV", "D98%[Gy] >= 28.5"),
        ("CTV", "D98%[Gy] >= 66.5"),
        ("CTV", "D2%[Gy] <= 53.5"),
        ("CTV", "V76Gy[%] >= 95"),
        ("CTV", "D98%[Gy] >= 19", "nominal", 1, 60),
    ],
)
def test_a_limit_far_from_the_prescription_is_refused(case_with, row):
    with pytest.raises(sm.SenrError, match="far from the 60 Gy"):
        prescribed(case_with(target("CTV", ball(10), 60)), row)


def test_a_name_and_objectives_that_disagree_are_refused(case_with):
    for rows in ([("CTV_6000", "D98%[%] >= 95")], []):
        with pytest.raises(sm.SenrError, match=r"60 Gy.*30 Gy"):
            prescribed(case_with(target("CTV_6000", ball(10), 30)), *rows)
    assert prescribed(case_with(target("CTV_6000", ball(10), 20))) == {"CTV_6000": 20}
    case = case_with(target("CTV50", ball(10), 50.4))
    assert prescribed(case, ("CTV50", "D98%[%] >= 95")) == {"CTV50": 50.4}


def test_two_stated_prescriptions_for_one_target_are_refused(case_with):
    rows = ("CTV", "D98%[%] >= 95", "nominal", 1, 60), ("CTV", "Min[%] >= 90", "nominal", 1, 54)
    with pytest.raises(sm.SenrError, match=r"54 Gy here, and 60 Gy"):
        prescribed(case_with(target("CTV", ball(10))), *rows)


def test_the_plan_is_made_for_the_stated_prescription(case_with):
    case = case_with(target("CTV_6000", ball(10), 30), target("GTV", ball(5), 30))
    plan = sm.optimize(case, goals=[("CTV_6000", "D98%[%] >= 95", "nominal", 1, 60)])
    for voxels in (ball(10), ball(5)):
        assert dose_in(plan, voxels).mean() == pytest.approx(60, abs=0.6)
    assert any("30 Gy in 'CTV_6000'" in note and "60 Gy" in note for note in plan.notes)


@pytest.mark.parametrize("goal", ["Mean[Gy] min", "V50Gy[%] <= 30", "D1cc[%] <= 105"])
def test_a_target_that_the_sheet_spares_has_no_prescription(case_with, goal):
    rest = target("Brain-CTV", np.setdiff1d(ball(25), ball(10)), 30)
    case = case_with(target("CTV", ball(10), 54), rest)
    assert prescribed(case, ("CTV", "D98%[%] >= 95"), ("Brain-CTV", goal)) == {"CTV": 54}


def test_a_spared_target_is_planned_as_the_organ_that_it_is(case_with):
    ctv, rest = target("CTV", ball(10), 54), np.setdiff1d(ball(25), ball(10))
    goals = [("CTV", "D98%[%] >= 95"), ("Brain-CTV", "Mean[Gy] <= 40", "nominal", 2)]
    helper, organ = (
        sm.optimize(case_with(ctv, structure), goals=goals)
        for structure in (target("Brain-CTV", rest, 30), sm.Structure("Brain-CTV", "oar", rest))
    )
    assert np.allclose(helper.dose_gy(), organ.dose_gy(), atol=0.1)
    assert "Brain-CTV" not in [goal["structure"] for goal in helper.default_goals]


def test_a_limit_on_hot_spots_alone_spares_no_target_and_coverage_makes_one(case_with):
    node = sm.Structure("Node", "oar", ball(4, 20))
    case = case_with(target("High", ball(5), 60), target("Low", ball(10), 50), node)
    rows = ("High", "D98%[%] >= 95"), ("Low", "D2%[Gy] <= 62")
    rows += (("Node", "D95%[%] >= 95", "nominal", 1, 45),)
    assert prescribed(case, *rows) == {"High": 60, "Low": 50, "Node": 45}


@pytest.mark.parametrize("flag", ["--error-set", "--goals"])
def test_a_target_with_a_goal_and_no_objective_gets_spots(tmp_path, flag):
    patient = written(tmp_path, target("CTV_p", ball(5, -18), 60), target("CTV_n", ball(5, 21)))
    sheet = tmp_path / "goals.csv"
    sheet.write_text("structure,goal,prescription\nCTV_p,D98%[%] >= 95,60\nCTV_n,D98%[%] >= 95,54")
    value = str(sheet) if flag == "--goals" else "combined"
    assert main(["dose", str(patient), "-o", str(tmp_path / "case"), flag, value]) == 0
    plan = sm.optimize(sm.load(tmp_path / "case"), goals=None if flag == "--goals" else sheet)
    assert plan.goals_met and dose_in(plan, ball(5, 21)).mean() == pytest.approx(54, abs=1)


def test_which_voxels_get_spots(tmp_path):
    ctv, node, rest = ball(5), ball(4, 21), np.setdiff1d(ball(15), ball(5))
    organ = sm.Structure("Scar", "oar", ball(4, -30))
    structures = target("CTV", ctv, 60), target("Node", node), target("Brain-CTV", rest), organ
    patient, _ = read_patient([written(tmp_path, *structures)])
    assert set(*aimed_voxels(patient, [0], for_errors=False)) == {*ctv}
    assert set(*aimed_voxels(patient, [0], for_errors=True)) == {*ctv, *node}
    goals = [("CTV + 3mm", "D98%[%] >= 95"), ("Cut", "Mean[Gy] >= 40"), ("Eye", "Mean min")]
    settings = settings_from(goals=goals, structures={"Cut": "Scar"}, skip_missing=True)
    aimed = aimed_voxels(with_sheet(patient, settings), [0], for_errors=True)
    assert set(*aimed) == {*grown(ctv, GRID, 3), *organ.voxels}


def test_a_target_without_spots_is_named_with_the_cure(case_with):
    case = case_with(target("CTV", ball(10), 60), target("Node", ball(4, 36)))
    plan = sm.optimize(
        case, goals=[(n, "D98%[%] >= 95", "nominal", 1, 60) for n in ("CTV", "Node")]
    )
    assert any("'Node'" in note and "dose --goals" in note for note in plan.notes)


@pytest.mark.parametrize(("dose_gy", "with_maximum"), [(None, True), (48, True), (48, False)])
def test_a_stereotactic_sheet_plans_as_written(case_with, dose_gy, with_maximum):
    case = case_with(target("PTV", ball(10), dose_gy), target("IGTV", ball(5), dose_gy))
    rows = [("PTV", "V100%[%] >= 95", 1), ("IGTV", "Mean[%] >= 122", 2)]
    if with_maximum:
        rows.append(("PTV", "D0.03cc[%] <= 140", 1))
    plan = sm.optimize(case, goals=[(name, goal, "nominal", k, 48) for name, goal, k in rows])
    assert plan.goals_met and all(goal["met"] for goal in plan.default_goals)
    assert dose_in(plan, ball(5)).mean() >= 1.22 * 48 and plan.dose_gy().max() < 1.41 * 48


@pytest.mark.parametrize(
    ("row", "lifted"),
    [
        (("CTV", "D0.03cc[%] <= 107"), []),
        (("CTV", "V100%[%] >= 95"), []),
        (("CTV", "D0.03cc[%] <= 140"), [("", 140), (" + 10mm", 145), ("", 140)]),
        (("CTV", "Max[%] <= 119", "worst"), [("", 114), ("", 119)]),
        (("CTV", "Mean[Gy] >= 72"), [(" + 10mm", 135), (" + 10mm", 140), (" + 10mm", 135)]),
    ],
)
def test_a_structures_limits_lift_our_maxima(case_with, row, lifted):
    case = case_with(target("CTV", ball(10), 60))
    goals = [sm.Goal("CTV", "D98%[%] >= 95", "voxelwise"), sm.Goal(*row)]
    metrics = metrics_of(case, goals)
    ours = [m for make in (default_metrics, ceiling_metrics) for m in make(case, metrics, {0: 60})]
    maxima = [m for m in ours if m.criterion.kind == "Max"]
    inside = [m for m in maxima if "External" not in m.goal.structure]
    if row[1].startswith("Max"):  # it replaces our limits on its own structure
        lifted = []
    assert [(m.goal.structure.strip("()")[3:], m.criterion.limit) for m in inside] == lifted
    body = [m for m in maxima if m.criterion.limit == 110]
    is_lifted = bool(lifted) or row[1].startswith("Max")
    assert [np.isin(ball(10), m.voxels).any() for m in body] == [not is_lifted]


@pytest.mark.parametrize("dose_gy", [None, 60])
def test_a_hard_constraint_holds_where_it_overlaps_the_target(case_with, dose_gy):
    stem = sm.Structure("Stem", "oar", ball(7, 12), [sm.MinMaxDose(0, 54)], 2)
    case = case_with(target("PTV", ball(10), dose_gy), stem)
    plan = sm.optimize(case, goals=[("PTV", "D80%[%] >= 95", "nominal", 1, 60)])
    assert np.intersect1d(ball(10), stem.voxels).size
    assert plan.goals_met and dose_in(plan, stem.voxels).max() < 54.1


def test_a_volume_larger_than_its_structure_is_not_checked(case_with):
    case = case_with(target("CTV", ball(10), 60), sm.Structure("Lens", "oar", ball(4, 30)))
    for others in ([], [("CTV", "D98%[%] >= 95")]):
        plan = sm.optimize(case, goals=[("Lens", "D5cc[Gy] <= 1"), *others])
        assert not plan.goals_met and plan.goals[0]["value"] is None


def test_a_margin_grows_along_every_axis_of_any_grid():
    for spacing, mm in product([(3.0, 1.0, 1.0), (1.0, 5.0, 2.5)], [0.5, 2]):
        grid = sm.Grid((9, 9, 9), spacing)
        wider = np.unravel_index(grown(np.array([364]), grid, mm), grid.shape)
        assert [axis.max() - 4 for axis in wider] == [max(mm // side, 1) for side in spacing]


@pytest.mark.parametrize("name", ["External", "Koerper"])
def test_a_box_around_the_ct_is_not_the_body(case_with, name):
    small = replace(BODY, name=name, voxels=np.flatnonzero(np.hypot(X, Y) < 30))
    box, table = (
        sm.Structure(name, "oar", np.flatnonzero(y < Y))
        for name, y in (("CT-Box", -99), ("Table", 36))
    )
    case = replace(case_with(), structures=[box, table, small, target("CTV", ball(10))])
    assert [each.name for each in case.structures if is_body(case, each)] == [name]
    pytest.importorskip("pydicom")
    from senr_matrad.dicom.structure_set import _type_of

    assert [_type_of(each) for each in (box, table, small)] == [None, "SUPPORT", "ORGAN"]


def test_a_hot_spot_is_named_without_goals():
    case = sm.load(DEMO_CASE)
    for layers, is_hot in ((1, True), (None, False)):
        with recording() as notes:
            plan = sm.optimize(case, "conv", max_layers=layers)
        assert any(f"hot spot of {plan.dose_gy().max():.1f} Gy" in n for n in notes) == is_hot
