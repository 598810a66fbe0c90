"""The verdict, against the water phantom's exact doses, in the text, JSON, CSV file and page."""

import csv
import html
import re
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from water_phantom import GRID

import senr_matrad as sm
from senr_matrad.evaluation.clinical import ClinicalTest
from senr_matrad.evaluation.metrics import Volume
from senr_matrad.evaluation.verdict import Verdict, ranks_of
from senr_matrad.model.goals.results import GoalResult
from senr_matrad.model.settings import Settings
from senr_matrad.model.uncertainty import Uncertainty

pytestmark = pytest.mark.filterwarnings("ignore::senr_matrad.SenrWarning")
EASY = [("CTV", "Mean[Gy] >= 50", "worst")]
QUICK = {"errors": [(0, 0, 0, -3), (0, 0, 0, 3)], "samples": 0}
HOT_MM = [28.5, -25.5, 10.5]
HOT = int(np.abs(GRID.positions_mm(np.arange(GRID.size)) - HOT_MM).sum(axis=1).argmin())
SHEET = [
    sm.Goal("CTV", "Mean[%] >= 50", mandatory=True),
    sm.Goal("CTV", "Mean[%] <= 50", priority=1),
    sm.Goal("Body", "Max[Gy] <= 100", priority=3, mandatory=True),
    sm.Goal("Larynx", "Mean[Gy] <= 40", priority=2),
]


@pytest.fixture(scope="module")
def case(water):
    """With one more spot, which doses a single voxel far from the target."""
    spike = sparse.csc_array(([1 / 33], ([HOT], [0])), (GRID.size, 1), np.float32)

    def wider(matrix):
        return sparse.hstack([matrix, spike], "csc")

    energies = np.repeat([100.0, 110.0, 120.0, 130.0, 140.0], 49)
    beams = [
        replace(water.beams[0], energies_mev=energies, particles_per_mu=np.full(245, 2e6)),
        replace(water.beams[1], spots=np.arange(245, 491), energies_mev=np.full(246, 90.0)),
    ]
    scenarios = [replace(each, matrix=wider(each.matrix)) for each in water.scenarios]
    return replace(water, matrix=wider(water.matrix), beams=beams, scenarios=scenarios)


@pytest.fixture(scope="module")
def weights(plans):
    """The hot plan has the better coverage."""
    return {"hot": np.r_[1.03 * plans[1].weights, 372], "calm": np.r_[1.02 * plans[1].weights, 0]}


@pytest.fixture(scope="module")
def result(case, weights):
    return sm.evaluate(case, weights, goals=SHEET, skip_missing=True, **QUICK)


@pytest.fixture(scope="module")
def saved(result, tmp_path_factory):
    result.save(path := tmp_path_factory.mktemp("verdict") / "report.html")
    with open(path.with_suffix(".csv"), encoding="utf-8-sig", newline="") as file:
        return path.read_text(encoding="utf-8"), list(csv.DictReader(file))


def words_of(page):
    return html.unescape(re.sub(r"(?s)<(script|style).*?</\1>|<[^>]*>", "", page))


def in_order(text, *parts):
    places = [text.index(part) for part in parts]
    return places == sorted(places)


def test_the_plan_that_breaks_a_mandatory_limit_is_not_praised(result):
    hot, calm = result.as_dict()["plans"]
    assert hot["clinical_test"]["passed"]
    assert hot["clinical_test"]["min_d98_percent"] > calm["clinical_test"]["min_d98_percent"]
    assert [(p["verdict"]["outcome"], p["verdict"]["rank"]) for p in (hot, calm)] == [
        ("fail", 2),
        ("review", 1),
    ]
    text = result.table()
    assert text.startswith("FAIL: hot misses 1 of 2 mandatory limits")
    assert "1. calm (REVIEW); 2. hot (FAIL)" in text and "most robust" not in text
    assert "hot has the highest voxel-wise minimum D98, but its verdict is FAIL" in text


def test_the_page_leads_with_the_sheet_and_its_failures(saved):
    page, text = saved[0], words_of(saved[0])
    assert in_order(
        text,
        *("FAIL: hot", "REVIEW: calm", "Mandatory limits that are missed", "Body Max[Gy] <= 100"),
        *(
            "Goals that are missed",
            "Larynx Mean[Gy] <= 40\nnominal",
            "Mandatory limits that are met",
        ),
        *("Hot and cold spots", "Beams", "The figures of Gu et al."),
    )
    assert in_order(page, "<h2>Goals", "<h2>The clinical test") and "PASS" not in text
    failed = re.findall(r'<td class="[^"]* fail">(.*?)</td>', page)
    assert len(failed) > 3 and all("FAIL" in cell for cell in failed)


def test_every_output_has_the_same_verdict_and_hot_spot(case, weights, result, saved):
    dose_gy = 33 * (case.matrix @ weights["hot"])[HOT]
    entry = result.as_dict()["plans"][0]
    spot = entry["extremes"][0]
    assert (spot["kind"], spot["structure"], spot["position_mm"]) == ("hottest", "Body", HOT_MM)
    assert spot["dose_gy"] == pytest.approx(dose_gy) == pytest.approx(372, abs=0.1)
    verdict = result.table().split("\n\n")[0]
    assert "372.0 Gy(RBE) (620.0%) with no error, in Body at 28.5, -25.5, 10.5 mm" in verdict
    assert all(line.strip() in words_of(saved[0]) for line in verdict.splitlines())
    rows = {
        (r["condition"], r["metric"]): float(r["value"]) for r in saved[1] if r["plan"] == "hot"
    }
    assert [rows["hottest, nominal", f"{axis}_mm"] for axis in "xyz"] == HOT_MM
    assert rows["hottest, nominal", "dose_gy"] == pytest.approx(dose_gy)
    assert [rows["verdict", name] for name in ("fail", "pass", "rank")] == [1, 0, 2]
    for kind in ("mandatory", "other", "default"):
        for name, count in entry["verdict"][kind].items():
            assert rows["verdict", f"{kind}_{name}"] == count


def test_the_spots_under_errors_are_those_of_the_scenarios(case, weights, result):
    matrices = [case.matrix, *(each.matrix for each in case.scenarios[6:])]
    doses = np.array([33 * (matrix @ weights["calm"]) for matrix in matrices])
    inside = np.isin(np.arange(GRID.size), case.structures[1].voxels)
    expected = {
        "hottest": doses,
        "hottest outside the targets": np.where(inside, 0, doses),
        "coldest": np.where(inside, -doses, -np.inf),
    }
    spots = result.as_dict()["plans"][1]["extremes"]
    assert len(spots) == 6
    for spot in spots:
        own = expected[spot["kind"]][: 1 if spot["under"] == "nominal" else None]
        voxel = (
            np.abs(GRID.positions_mm(np.arange(GRID.size)) - spot["position_mm"]).sum(1).argmin()
        )
        assert spot["dose_gy"] == pytest.approx(abs(own.max()), rel=1e-5)
        assert own[:, voxel].max() == pytest.approx(own.max(), rel=1e-5)


def test_each_table_and_figure_says_whether_it_is_scaled(result, saved):
    page, rows = saved
    captions = re.findall(r"<(?:table|figure)>\s*(?:<(?:fig)?caption>([^<]*))?", page)
    kinds = [caption.split()[0] for caption in captions if not caption.startswith("The beams")]
    first = kinds.index("Scaled:")
    assert first > 4 and set(kinds[:first]) == {"As"} and set(kinds[first:]) == {"Scaled:"}
    released = "plan structure condition metric value estimated format_version"
    assert list(rows[0]) == [*released.split(), "scaled"]
    mean = {
        row["scaled"]: float(row["value"])
        for row in rows
        if (row["plan"], row["structure"], row["metric"]) == ("hot", "CTV", "mean_gy")
        and row["condition"] in ("nominal", "as saved")
    }
    assert mean["true"] / mean["false"] == pytest.approx(result.scales[0]) != 1


def test_the_table_of_beams(case, weights, result, saved):
    beams = result.as_dict()["plans"][0]["beams"]
    assert [beam["gantry_degrees"] for beam in beams] == [270, 0]
    for found, beam, mu in zip(beams, case.beams, (0.5, 1), strict=True):
        own = weights["hot"][beam.spots]
        assert found["spots"] == np.count_nonzero(own)
        assert found["layers"] == len(set(beam.energies_mev[own > 0]))
        assert found["mu"] == pytest.approx(mu * own.sum())
        highest_gy = 33 * (case.matrix[:, beam.spots] @ own).max()
        assert found["max_gy"] == pytest.approx(highest_gy, rel=1e-5)
        for text in (result.table(), words_of(saved[0])):
            row = rf"{found['spots']}\s+{found['mu']:.1f}\s+\S+\s+~\d+\s+{found['max_gy']:.2f}"
            assert re.search(row, text) and "for each change of energy" in text


def test_a_hot_spot_does_not_coarsen_the_dvhs_of_the_targets(result):
    steps_gy = np.diff(axis_gy := result.dvh_axis_gy)
    assert axis_gy[-1] > 372 and steps_gy.min() > 0 and steps_gy[axis_gy[1:] < 72].max() < 0.3


def test_with_no_sheet_the_clinical_test_and_the_default_goals_decide(case, weights):
    result = sm.evaluate(case, weights["hot"], **QUICK)
    text, (entry,) = result.table(), result.as_dict()["plans"]
    assert entry["goals"] == [] and entry["goals_met"] is None and entry["clinical_test"]["passed"]
    assert text.startswith("FAIL: Plan misses 3 of 4 default goals")
    assert in_order(text, "\nThe clinical test\n", "\nGoals\n", "\nHot and cold spots\n")


def test_no_hot_spot_passes_for_want_of_default_goals(case, weights):
    result = sm.evaluate(case, weights, goals=EASY, default_goals=False, **QUICK)
    assert result.table().startswith("REVIEW: hot has a hot spot above 120%")
    assert "1. calm (PASS); 2. hot (REVIEW)" in result.table()


def test_spots_that_the_machine_cannot_deliver_need_a_review(case, weights):
    own = weights["calm"][case.beams[1].spots]
    least = np.median(own[own > 0])
    beams = [case.beams[0], replace(case.beams[1], min_mu=np.full(246, least))]
    result = sm.evaluate(
        replace(case, beams=beams), weights["calm"], goals=EASY, default_goals=False, **QUICK
    )
    count = np.count_nonzero((own > 0) & (own < least * (1 - 1e-6)))
    assert result.table().startswith(f"REVIEW: Plan has {count} spots below the machine's minimum")


def limits(*results, mandatory=False, priority=1, limit=1):
    goal = sm.Goal("A", f"Max[%] <= {limit}", priority=priority, mandatory=mandatory)
    values = {True: 0, False: 2 * limit, None: None}
    return [GoalResult(goal, values[met], "nominal") for met in results]


def verdict_of(goals, defaults, passes):
    test, target = None, Volume("A", 100, True, False, np.arange(1))
    if passes is not None:
        doses = [np.array([95.0 if passes else 94.9])] * 4
        test = ClinicalTest((), [target], *doses, np.array([False]), ())
    ceilings = [result.goal for result in defaults if result.limit == 120]
    return Verdict(Uncertainty.of(Settings()), goals, defaults, test, ceilings=ceilings)


@pytest.mark.parametrize(
    ("goals", "defaults", "clinical", "outcome"),
    [
        (limits(True, mandatory=True) + limits(True), limits(True), True, "pass"),
        (limits(True, mandatory=True) + limits(False), [], True, "review"),
        (limits(True, mandatory=True) + limits(None), [], True, "incomplete"),
        (limits(None, mandatory=True) + limits(False), [], True, "incomplete"),
        (limits(None, False, mandatory=True), [], True, "fail"),
        (limits(True, False), [], True, "fail"),
        (limits(True), [], False, "review"),
        (limits(True), limits(False, limit=120), True, "fail"),
        ([], limits(False), True, "fail"),
        ([], limits(True), False, "fail"),
        ([], limits(True), None, "incomplete"),
    ],
)
def test_the_outcome(goals, defaults, clinical, outcome):
    assert verdict_of(goals, defaults, clinical).outcome == outcome


def test_no_number_of_lesser_goals_outweighs_a_weightier_one():
    def standing(mandatory, first, later, clinical):
        goals = limits(mandatory, mandatory=True, priority=9) + limits(first)
        return verdict_of(goals + limits(*[later] * 5, priority=2), [], clinical)

    best_last = [
        standing(False, True, True, True),
        standing(True, False, True, True),
        standing(True, True, False, True),
        standing(True, True, True, False),
        standing(True, True, True, False),
    ]
    assert ranks_of(best_last) == [5, 4, 3, 1, 1]
