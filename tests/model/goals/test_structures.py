"""Expressions and names in a sheet, against masks that SciPy and NumPy make."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage, sparse
from synthetic import moving_case

import senr_matrad as sm
from senr_matrad.errors import recording
from senr_matrad.model.goals.defaults import default_metrics
from senr_matrad.model.goals.matching import metrics_of, resolution_of
from senr_matrad.model.goals.names import suggestion, twins
from senr_matrad.model.goals.targets import prescriptions_for
from senr_matrad.model.settings import Settings
from senr_matrad.model.structures import is_body, within
from senr_matrad.sheets.settings import settings_from

pytestmark = pytest.mark.filterwarnings("ignore::senr_matrad.SenrWarning")

GRID = sm.Grid((24, 20, 12), (2.0, 2.5, 3.0))


def resolved(case, settings):
    found = resolution_of(case, settings)
    return found.case, found.goals


def box(*spans):
    mask = np.zeros(GRID.shape, bool)
    mask[tuple(slice(*span) for span in spans)] = True
    return mask


HIGH, LOW = box((8, 12), (8, 12), (4, 8)), box((6, 21), (6, 14), (3, 9))
CORD, BODY = box((2, 4), (9, 11), (0, 12)), box((1, 23), (1, 19), (0, 12))
PAROTID, ODD = box((10, 16), (3, 8), (4, 7)), box((3, 6), (3, 6), (3, 6))


def wider(mask, mm):
    return ndimage.distance_transform_edt(~mask, np.minimum(GRID.spacing_mm, mm)) <= mm + 1e-9


def case_of(**more):
    masks = {"CTV70": HIGH, "CTV56": LOW, "Cord": CORD, "BODY": BODY, "LeftParotid": PAROTID}
    structures = [
        sm.Structure(name, "target" if name[:3] == "CTV" else "oar", np.flatnonzero(mask))
        for name, mask in (masks | more).items()
        if mask is not None
    ]
    case = sm.Case(sparse.csc_array(np.ones((GRID.size, 1), np.float32)), GRID, structures, [])
    for name in ("CTV70", "CTV56"):
        case = case.with_objectives(name, [sm.SquaredDeviation(1, float(name[3:]))])
    return case


def made(text, case=None, **settings):
    case, goals = resolved(case or case_of(), settings_from(goals=[(text, "Mean min")], **settings))
    return metrics_of(case, goals)[0].voxels


@pytest.mark.parametrize(
    ("text", "mask"),
    [
        ("CTV56 - CTV70", LOW & ~HIGH),
        ("ctv56\u2212ctv70", LOW & ~HIGH),
        ("Cord+LeftParotid", CORD | PAROTID),
        ("LeftParotid & CTV56", PAROTID & LOW),
        ("CTV56 - (CTV70 + 10mm)", LOW & ~wider(HIGH, 10)),
        ("(CTV70 + 1 cm) - (CTV70 + 2,5mm)", wider(HIGH, 10) & ~wider(HIGH, 2.5)),
        ("CTV70 + 6mm - CTV70", wider(HIGH, 6) & ~HIGH),
        ("BODY - 5mm", ~wider(~BODY, 5)),
        ("BODY - CTV56 - Cord", BODY & ~LOW & ~CORD),
        ("BODY - (CTV56 - CTV70)", BODY & ~(LOW & ~HIGH)),
        ("Cord_PRV05", wider(CORD, 5) & BODY),
        ("BODY - Parotid_L_PRV03", BODY & ~wider(PAROTID, 3)),
    ],
)
def test_an_expression_has_the_voxels_that_it_says(text, mask):
    assert np.array_equal(made(text), np.flatnonzero(mask))


def test_margins_equal_the_distance_transform_on_random_shapes():
    rng = np.random.default_rng(0)
    for _ in range(40):
        mask = box(*(np.sort(rng.choice(n + 1, 2, replace=False)) for n in GRID.shape))
        mask ^= rng.random(GRID.shape) < rng.choice([0, 0.001])
        for own in (mask, ~mask):
            mm = rng.uniform(0, 15)
            assert np.array_equal(within(own.ravel(), GRID, mm), wider(own, mm).ravel())


@pytest.mark.parametrize("name", ["BODY - CTV70", "Cord+3mm", "Cord_PRV03", "Lens (left)", "(x)"])
def test_a_drawn_name_wins_also_inside_an_expression(name):
    case = case_of(**{name: ODD})
    assert np.array_equal(made(name, case), np.flatnonzero(ODD))
    assert np.array_equal(
        made(f"({name} + 3mm) + CTV70", case), np.flatnonzero(wider(ODD, 3) | HIGH)
    )


@pytest.mark.parametrize(
    "text",
    ["BODY - CTV70 + 3mm", "Cord + BODY & CTV70", "(Cord", "Cord)", "Cord +", "Cord + 3", "3mm"],
)
def test_an_unclear_expression_is_refused_and_never_skipped(text):
    goals = [(text, "Mean min"), ("Cord", "Mean min")]
    with pytest.raises(sm.SenrError, match="Goal 1"):
        resolved(case_of(), settings_from(goals=goals, skip_missing=True))


def test_a_margin_ends_at_the_contours_and_says_so():
    with pytest.warns(sm.SenrWarning, match="outside all drawn contours"):
        assert np.array_equal(made("BODY + 5mm"), np.flatnonzero(BODY))


def test_each_phase_has_its_own_and_none_is_added_twice():
    case = moving_case()
    target, *_, body = case.structures
    settings = settings_from(goals=[(f"{body.name} - {target.name}", "Mean min")])
    again, _ = resolved(resolved(case, settings)[0], settings)
    assert len(again.structures) == len(case.structures) + 1
    for number in range(2):
        first, *_, outline, rest = again.in_phase(number).structures
        assert np.array_equal(rest.voxels, np.setdiff1d(outline.voxels, first.voxels))


@pytest.mark.parametrize(
    ("text", "dose_gy"),
    [
        *[(t, 56) for t in ("CTV56 - CTV70", "CTV56 - (CTV70 + 10mm)", "CTV56 + 3mm")],
        *[(t, 70) for t in ("CTV56 & CTV70", "BODY - CTV56", "(CTV56 + 5mm) - CTV56")],
    ],
)
def test_a_part_of_a_target_has_its_prescription(text, dose_gy):
    case, goals = resolved(case_of(), settings_from(goals=[(text, "D2%[%] <= 107")]))
    assert metrics_of(case, goals)[0].gy == pytest.approx(dose_gy / 100)


def test_a_robust_limit_on_a_part_gives_the_target_its_robust_default():
    row = "CTV56 - CTV70", "D98%[%] >= 95", "voxelwise"
    case, goals = resolved(case_of().with_objectives("CTV56", []), settings_from(goals=[row]))
    prescribed = prescriptions_for(case, goals)
    assert prescribed == {0: 70, 1: 56}
    ours = default_metrics(case, metrics_of(case, goals), prescribed)
    assert [m.goal.structure for m in ours if m.goal.under == "voxelwise"] == ["BODY", "CTV56"]


def test_twins_match_with_a_note_and_never_across_sides():
    names = ["LeftParotid", "Lt Parotid", "PAROTID_LT", "L-Parotid", "parotid (left)"]
    assert twins("Parotid_L", [*names, "Parotid_R", "Parotid", "Parotids", "Carotid_L"]) == names
    assert twins("PTV_5.4", ["PTV54"]) == twins("Lung-GTV", ["Lung_GTV", "GTV-Lung"]) == []
    with pytest.warns(sm.SenrWarning, match="'Parotid_L' is taken to be the structure 'LeftParo"):
        assert np.array_equal(made("Parotid_L"), np.flatnonzero(PAROTID))
    with pytest.raises(sm.SenrError, match="could be 'LeftParotid' or 'Lt Parotid'"):
        made("Parotid_L", case_of(**{"Lt Parotid": ODD}))


def test_a_suggestion_names_no_other_organ():
    drawn = ["Brainstem", "Carotid_L", "Parotid_R", "Ilium", "Urethra", "PTV", "Neck_III", "Cord"]
    for name in ("OralCavity", "Brain", "Parotid_L", "Ileum", "Ureter", "CTV", "Neck_II"):
        assert suggestion(name, drawn) is None
    assert [suggestion(name, drawn) for name in ("Brainstm", "Crod")] == ["Brainstem", "Cord"]


def test_letters_out_of_order_are_a_slip_if_one_structure_fits():
    assert suggestion("CVT", ["PTV", "CTV"]) == "CTV"
    assert suggestion("Crod", ["Cord", "Cdor"]) is suggestion("Rib_XIV", ["Rib_XVI"]) is None


@pytest.mark.parametrize("goal", ["Max[Gy] 70-75", "D0.03cc[Gy] 70-75", "D2%[%] 60-70"])
def test_a_range_on_an_organs_highest_dose_is_unclear(goal):
    with pytest.raises(sm.SenrError, match=r"range on .* of 'Cord' is unclear"):
        resolved(case_of(), settings_from(goals=[("Cord", goal)]))
    assert len(resolved(case_of(), settings_from(goals=[("CTV70", goal)]))[1]) == 2


def test_a_goal_that_asks_for_dose_in_an_organ_warns():
    def warns(structure, goal, case):
        with recording() as notes:
            resolved(case, settings_from(goals=[(structure, goal)]))
        return any("is no target" in note for note in notes)

    case = case_of()
    assert warns("Cord", "Mean[Gy] 20-26", case) and warns("Cord", "V20Gy[%] >= 30", case)
    assert not warns("Cord", "CV20Gy[%] >= 30", case)
    assert not warns("CTV56 - CTV70", "Mean[Gy] >= 50", case)
    organs = [replace(each, kind="oar") for each in case.structures]
    assert not warns("CTV70", "Mean[Gy] >= 68", replace(case, structures=organs))


def test_a_lower_limit_on_paddicks_index_is_not_taken_for_ours():
    with pytest.raises(sm.SenrError, match=r"not supported.*Paddick"):
        sm.Goal("CTV70", "CI95% >= 0.8")


def test_a_mapping_holds_in_expressions_and_prvs_and_is_applied_once():
    names = {"SpinalCord": "Cord", "Cord": "LeftParotid", "CTVs": "CTV70 + CTV56"}
    assert np.array_equal(made("SpinalCord", structures=names), np.flatnonzero(CORD))
    expected = np.flatnonzero(BODY & ~LOW & ~wider(CORD, 3))
    assert np.array_equal(made("BODY - CTVs - SpinalCord_PRV03", structures=names), expected)
    with pytest.raises(sm.SenrError, match="names once"):
        Settings(structures=["A=B", "a=C"])


def test_all_that_is_missing_is_refused_at_once_or_skipped():
    texts = ["OralCavity", "Cord", "Parotid_R + 3mm", "CTV70 - CTV56", "Undrawn"]
    case, settings = (
        case_of(Undrawn=~BODY & BODY),
        settings_from(goals=[(t, "Mean min") for t in texts]),
    )
    with pytest.raises(sm.SenrError) as refusal:
        resolved(case, settings)
    assert [f"Goal {k}:" in str(refusal.value) for k in range(1, 6)] == [1, 0, 1, 1, 1]
    assert "LeftParotid" not in str(refusal.value)
    assert list(resolution_of(case, replace(settings, skip_missing=True)).skipped) == [0, 2, 3, 4]
    with pytest.raises(sm.SenrError, match="No goal is left"):
        made("OralCavity", skip_missing=True)


@pytest.mark.parametrize(
    "row",
    [
        ("CTV70", "D98%[Gy] >= 1.9"),
        ("CTV70", "D98%[cGy] >= 66"),
        ("CTV70", "D98%[%] >= 0.95"),
        ("Cord", "Max[%] <= 60", "nominal", 1, 2),
    ],
)
def test_a_dose_in_the_wrong_unit_is_refused(row):
    with pytest.raises(sm.SenrError, match="Goal 1"):
        resolved(case_of(), settings_from(goals=[row]))


@pytest.mark.parametrize(
    ("more", "bodies", "is_guess"),
    [
        ({"Body-CTV": BODY & ~LOW, "Skin": BODY & wider(~BODY, 2)}, ["BODY"], False),
        ({"BODY": None, "Lung": BODY}, [], False),
        ({"BODY": None, "Organ": box((0, 24), (14, 20), (0, 12))}, [], False),
        ({"BODY": None, "Koerper": BODY, "Rest": BODY & ~LOW}, ["Koerper"], True),
    ],
)
def test_the_body_is_not_guessed_in_silence(more, bodies, is_guess):
    case, _ = resolved(case_of(**more), settings_from(goals=[("CTV56 + 50mm", "Mean min")]))
    with recording() as notes:
        assert [each.name for each in case.structures if is_body(case, each)] == bodies
    assert bool(notes) == is_guess
