"""Several CT phases: each on its own contours, and the worst of them."""

import csv
from dataclasses import replace

import numpy as np
import pytest
from figures import figures_of
from ion_phantom import matrix, moving, parts, with_parts

import senr_matrad as sm
from senr_matrad.study.cohort import Cohort

GOALS = [
    ("CTV", "D98%[%] >= 95", "voxelwise"),
    ("CTV", "D98%[%] >= 95", "nominal"),
    ("Cord", "Mean[Gy] <= 20", "worst"),
    ("CTV", "D95%[%] >= 95", "90%"),
]
ASKED = {"goals": GOALS, "error_set": "axes", "samples": 10}


@pytest.fixture(scope="module")
def case(water):
    return moving(water)


@pytest.fixture(scope="module")
def result(case, plans):
    return sm.evaluate(case, plans[1], normalize=False, **ASKED)


def test_each_phase_is_scored_as_a_case_of_its_own_and_the_worst_counts(case, plans, result):
    alone = [sm.evaluate(case.in_phase(k), plans[1], normalize=False, **ASKED) for k in (0, 1)]
    first, second = (each.as_dict()["plans"][0] for each in alone)
    found = result.as_dict()
    assert [own["plans"][0] for own in found["phases"]] == [first, second]
    assert (
        second["clinical_test"]["min_d98_percent"] < first["clinical_test"]["min_d98_percent"] - 5
    )
    whole = found["plans"][0]
    assert whole["clinical_test"]["min_d98_percent"] == second["clinical_test"]["min_d98_percent"]
    assert whole["summary"]["d95_nominal"] == first["summary"]["d95_nominal"]
    assert whole["summary"]["d95_phase"] == second["summary"]["d95_nominal"]
    assert whole["summary"]["d95_setup"] == second["summary"]["d95_setup"]
    for name in ("d95_percent", "v100_percent"):
        each = [[point[name] for point in own["stress_test"]] for own in (whole, first, second)]
        assert each[0] == list(map(min, *each[1:]))
    worst = [second, second, first, second]
    assert [g["value"] for g in whole["goals"]] == [
        w["goals"][i]["value"] for i, w in enumerate(worst)
    ]
    assert [goal["scenario"][:7] for goal in whole["goals"][:3]] == [
        "phase 2",
        "phase 2",
        "phase 1",
    ]
    assert np.array_equal(
        result.samples.d95_percent, np.minimum(*(a.samples.d95_percent for a in alone))
    )
    assert found["estimated"] == {"phase": False, "range": True, "setup": True}


def test_a_later_phase_has_its_own_contours_and_matrix(case, plans, result):
    dose = 33 * (matrix((0, 0, 0, 2)) @ plans[1].weights)[case.phases[0].voxels[1]]
    assert result.verdicts[0].goals[1].value == pytest.approx(
        np.sort(dose)[int(0.02 * dose.size)] / 0.6
    )


@pytest.mark.filterwarnings("ignore:Plan .* was scaled")
def test_the_first_optimised_phase_sets_the_scale_and_scenarios_set_the_sizes(case, plans):
    sized = [replace(s, shift_mm=tuple(2 / 3 * np.array(s.shift_mm))) for s in case.scenarios]
    other = replace(case, optimized_phases=(1,), scenarios=sized)
    result = figures_of(other, {"plan": plans[1].weights})
    assert result.phases[1].summary()["plan"]["d95_nominal"] == pytest.approx(100)
    assert result.phases[0].summary()["plan"]["d95_nominal"] > 100.5
    labels = {error.label for error in result.errors}
    assert {"phase 1", "phase 1, x +2 mm", "phase 2, x +2 mm"} <= labels and len(labels) == 17


def test_a_phase_that_cannot_be_tested_fails_no_test_in_silence(case, plans):
    blind = replace(case, phases=[replace(case.phases[0], ct_hu=None, density=None)])
    with pytest.warns(sm.SenrWarning, match="left out"):
        found = sm.evaluate(blind, plans[1], **ASKED).as_dict()
    assert found["clinical_test"] is None and found["phases"][0]["plans"][0]["clinical_test"]
    assert [goal["value"] is None for goal in found["plans"][0]["goals"]] == [
        True,
        False,
        True,
        True,
    ]


def test_a_contour_that_is_missing_in_a_phase(case, plans):
    def without(place):
        voxels = [own[: 0 if i == place else None] for i, own in enumerate(case.phases[0].voxels)]
        return replace(case, phases=[replace(case.phases[0], voxels=voxels)])

    with pytest.raises(sm.SenrError, match="'CTV' has no voxels in phase 2"):
        sm.evaluate(without(1), plans[1])
    with pytest.warns(sm.SenrWarning, match="'Cord' has no voxels in phase 2"):
        result = figures_of(without(0), {"plan": plans[1].weights})
    assert [volume.name for volume in result.volumes] == ["CTV", "Body"]


def test_what_only_one_phase_has_is_not_passed_over_in_silence(water, case, plans):
    with pytest.raises(sm.SenrError, match="phases 1 and 2 has the part 'alpha_dose'"):
        sm.evaluate(moving(with_parts(water, "RBExDose")), plans[1])
    given = {"plan": plans[1].weights}
    with pytest.warns(sm.SenrWarning, match="scored without it"):
        result = figures_of(case, given, corrections={"plan": np.ones(case.grid.size)})
    assert result.summary() == figures_of(case, given).summary()


def test_the_report_names_the_phases_and_shows_let(water, plans, tmp_path):
    first, (later,) = with_parts(replace(water, scenarios=()), "dose"), moving(water).phases
    case = replace(first, phases=[replace(later, parts=parts(later.matrix, first.alpha_x))])
    result = sm.evaluate(case, plans[1], rbe_model="WED", setup_mm=0, samples=0)
    assert "in each of 2 CT phases" in result.table() and "CTV, phase 2" in result.table()
    result.save(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "By CT phase" in page and "mm in phase 2" in page and "LET-volume histograms" in page
    with open(tmp_path / "report.csv", encoding="utf-8-sig", newline="") as file:
        rows = {tuple(row[1:4]): row[4] for row in csv.reader(file)}
    for name, metric, worst in (("voxelwise", "min_d98_gy", min), ("let", "letd_d2", max)):
        by_phase = {float(rows["CTV", f"phase {k}, {name}", metric]) for k in (1, 2)}
        assert len(by_phase) == 2 and float(rows["CTV", name, metric]) == worst(by_phase)
    done = {"evaluation": result.as_dict(), "times": {}, "dose_times": {}, "notes": []}
    cohort = Cohort(result.plans, {"one": done}, {})
    assert "variable RBE: one" in cohort.verdict()[-2] and "CT phases: one" in cohort.verdict()[-1]
    assert {"let", "worst phase"} <= {row[3] for row in cohort.csv_rows()}
