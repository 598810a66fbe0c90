"""Which default goals a sheet gets, and on which voxels."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist

import senr_matrad as sm
from senr_matrad.model.goals.defaults import ceiling_metrics, default_metrics, matching, unreached
from senr_matrad.model.goals.matching import metrics_of
from senr_matrad.model.goals.targets import prescriptions_for

GRID = sm.Grid((20, 9, 7), (3.0, 4.0, 5.0))
INDEX = np.arange(GRID.size).reshape(GRID.shape)
HIGH, LOW, BODY = INDEX[2:4, 3:5, 2:4].ravel(), INDEX[2:12, 3:5, 2:4].ravel(), INDEX[:19].ravel()
COVER = ("CTV70", "D98%[%] >= 95", "voxelwise"), ("CTV56", "D98%[%] >= 95")
AWAY = "BODY - (CTV70 + 10mm) - (CTV56 + 10mm)"
MAXIMA = ["BODY Max[%] <= 110 (nominal)", "BODY Max[%] <= 115 (voxelwise)"]


def patient(dose=None, high=HIGH, more=()):
    """One spot, and a high target inside a low one."""
    structures = [
        sm.Structure("CTV56", "target", LOW, [sm.SquaredDeviation(1, 56)]),
        sm.Structure("CTV70", "target", high, [sm.SquaredDeviation(1, 70)]),
        sm.Structure("BODY", "external", BODY),
        sm.Structure("Cord", "oar", INDEX[16:18, 3:5].ravel()),
        *more,
    ]
    matrix = sparse.csc_array((np.ones(GRID.size) if dose is None else dose)[:, None])
    return sm.Case(matrix, GRID, structures, [sm.Beam((1, 0, 0), [0])])


def found(case, *rows, kind=default_metrics, **keywords):
    goals = [sm.Goal(*row) for row in rows]
    prescribed = prescriptions_for(case, goals)
    metrics = kind(case, metrics_of(case, goals, prescribed), prescribed, **keywords)
    return {str(metric.goal): metric for metric in metrics}


def beyond(voxels, *targets):
    apart = cdist(GRID.positions_mm(voxels), GRID.positions_mm(np.concatenate(targets)))
    return set(voxels[apart.min(axis=1) > 10])


def test_the_goals_their_voxels_and_their_doses():
    expected = {
        "BODY Max[%] <= 110 (nominal)": (2, set(BODY), 77),
        "BODY Max[%] <= 115 (voxelwise)": (2, set(BODY), 80.5),
        f"{AWAY} Max[%] <= 100 (nominal)": (-1, beyond(BODY, HIGH, LOW), 70),
        "CTV56 - (CTV70 + 10mm) D2%[%] <= 115 (nominal)": (-1, beyond(LOW, HIGH), 64.4),
        "CTV70 Min[%] >= 90 (nominal)": (1, set(HIGH), 63),
        "CTV70 Min[%] >= 85 (voxelwise)": (1, set(HIGH), 59.5),
        "CTV56 Min[%] >= 90 (nominal)": (0, set(LOW), 50.4),
    }
    assert expected == {
        name: (m.place, set(m.voxels), round(m.gy * m.criterion.limit, 9))
        for name, m in found(patient(), *COVER).items()
    }


def test_contours_outside_the_body_count_and_so_does_a_case_with_no_body():
    nose = sm.Structure("Nose", "oar", INDEX[19, 4])
    hottest = found(patient(more=[nose]), *COVER)["BODY Max[%] <= 110 (nominal)"]
    assert sorted(hottest.voxels) == sorted([*BODY, *nose.voxels])
    bare = replace(patient(), structures=patient().structures[:2])
    names = found(bare, *COVER)
    assert names["All contours Max[%] <= 110 (nominal)"].place == -1
    assert not any("<= 100" in name for name in names)


def test_a_target_counts_only_with_a_prescription_or_a_goal():
    spare = sm.Structure("PTV", "target", INDEX[15:17, 3:5].ravel())
    assert found(patient(more=[spare]), *COVER).keys() == found(patient(), *COVER).keys()
    names = found(patient(more=[spare]), *COVER, ("PTV", "Mean[Gy] <= 70"))
    assert [name for name in names if "PTV" in name] == [
        f"{AWAY} - (PTV + 10mm) Max[%] <= 100 (nominal)"
    ]


@pytest.mark.parametrize(
    ("row", "replaced"),
    [
        (("BODY", "Max[Gy] <= 80", "worst"), MAXIMA),
        (("BODY", "D0%[%] <= 105"), ["BODY Max[%] <= 110 (nominal)"]),
        (("Twin", "Max[%] <= 115"), MAXIMA),
        (("Far", "D2%[Gy] <= 70"), ["CTV56 - (CTV70 + 10mm) D2%[%] <= 115 (nominal)"]),
        (
            ("CTV70", "Min[%] >= 50"),
            ["CTV70 Min[%] >= 90 (nominal)", "CTV70 Min[%] >= 85 (voxelwise)"],
        ),
        (("BODY", "Max[Gy] min"), []),
        (("BODY", "D0.03cc[%] <= 110"), []),
        (("BODY", "Mean[Gy] <= 10"), []),
        (("BODY", "V0Gy[%] <= 100"), []),
        (("CTV70", "Max[%] <= 110"), []),
        (("CTV70", "Min[%] <= 100"), []),
        (("CTV56", "D2%[%] <= 130"), []),
    ],
)
def test_a_users_goal_replaces_only_its_like(row, replaced):
    far = sm.Structure("Far", "oar", np.array(sorted(beyond(LOW, HIGH))))
    case = patient(more=[sm.Structure("Twin", "oar", BODY[::-1]), far])
    with_it = found(case, *COVER, row)
    assert [name for name in found(case, *COVER) if name not in with_it] == replaced


def test_voxels_that_no_spot_reaches_are_left_out_and_counted():
    dose = np.ones(GRID.size)
    dose[LOW[-3:]] = 0.06, 0.04, 0
    assert unreached(patient(dose), {0: 56, 1: 70}) == {"CTV56": 2}
    assert set(found(patient(dose), *COVER)["CTV56 Min[%] >= 90 (nominal)"].voxels) == {*LOW[:-2]}
    dose[LOW[10:]] = 0  # the median too
    assert unreached(patient(dose), {0: 56, 1: 70}) == {"CTV56": LOW.size - 10}


@pytest.mark.parametrize(
    ("goal", "percent"),
    [
        ("Max[%] <= 130", 130),
        ("D2%[Gy] <= 98", 140),
        ("D2cc[cGy] <= 8750", 125),
        ("Max[%] <= 120", None),
        ("D5%[%] <= 130", None),
        ("Mean[%] <= 130", None),
        ("D2%[%] >= 105", None),
        ("Max[%] min", None),
    ],
)
def test_only_a_limit_on_the_hottest_voxels_lifts_the_ceiling(goal, percent):
    case = patient(high=INDEX[2:6, 2:6, 1:5].ravel())
    high = set(case.structures[1].voxels)
    ceilings = found(case, *COVER, ("CTV70", goal), kind=ceiling_metrics)
    expected = {"BODY Max[%] <= 120 (nominal)": set(BODY)}
    if percent:
        expected = {
            "BODY - CTV70 Max[%] <= 120 (nominal)": set(BODY) - high,
            f"CTV70 Max[%] <= {percent} (nominal)": high,
        }
    assert {name: set(metric.voxels) for name, metric in ceilings.items()} == expected


def test_the_higher_ceiling_holds_in_an_overlap_and_percent_is_of_the_highest_prescription():
    rows = ("BODY", "Max[%] <= 125"), ("CTV70", "Max[%] <= 150"), ("CTV56", "Max[%] <= 140")
    ceilings = found(patient(), *rows, kind=ceiling_metrics)
    assert {name: set(metric.voxels) for name, metric in ceilings.items()} == {
        "BODY - CTV70 Max[%] <= 125 (nominal)": set(BODY) - set(HIGH),
        "CTV70 Max[%] <= 150 (nominal)": set(HIGH),
    }


def test_a_further_phase_gets_the_goals_of_the_first():
    first = found(patient(), *COVER)

    def in_phase(case):
        metrics = matching(list(found(case, *COVER).values()), list(first.values()))
        return {str(metric.goal): metric for metric in metrics}

    moved = in_phase(patient(high=HIGH + 63))
    assert list(moved) == list(first)
    assert set(moved["CTV70 Min[%] >= 90 (nominal)"].voxels) == set(HIGH + 63)
    swollen = patient(high=LOW)
    assert len(found(swollen, *COVER)) == len(first) - 1
    same = in_phase(swollen)
    assert list(same) == list(first) and all(metric.voxels.size for metric in same.values())
