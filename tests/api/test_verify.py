"""`verify`, with an engine that gives the demo's own scenario doses, changed as a test likes."""

from dataclasses import replace
from unittest.mock import MagicMock

import numpy as np
import pytest
from demo_case import DEMO_CASE
from monte_carlo import MACHINE, stand_in
from stand_in_engine import StandIn
from synthetic import ion_parts

import senr_matrad as sm
from senr_matrad.api import verify as module
from senr_matrad.engines.abilities import ABILITIES
from senr_matrad.engines.choice import opened
from senr_matrad.matfile.values import cell, cells, fields, records
from senr_matrad.matrad.variables.stf import struct_array
from senr_matrad.model.error_sets import Error, combined_errors, paper_errors


@pytest.fixture(scope="module")
def case():
    return sm.load(DEMO_CASE)


@pytest.fixture(scope="module")
def plan(case):
    return sm.optimize(case, margin=3)


@pytest.fixture
def replay(monkeypatch, case):
    """Gives the scenarios' doses times `factor`; under other errors, 1% less than the nominal."""

    def dose(_, weights, error, part):
        if scenario := case.scenario_for(error):
            return engine.factor * (case.scenario_matrix(scenario) @ weights)
        return engine.factor * (case.matrix @ weights) * (1 if error == Error() else 0.99)

    engine = StandIn(monkeypatch, dose)
    engine.factor = 1
    return engine


def test_voxelwise_extremes_are_those_of_the_engines_doses(case, plan, replay):
    result = sm.verify(replace(case, scenarios=()), plan, error_set="axes")
    assert set(replay.asked[1:]) == set(paper_errors(3, 3))
    target = case.structures[0].voxels
    doses = replay.doses(case, plan.weights, replay.asked)[:, target] * 33 / 0.6
    summary = {row["figure"]: row for row in result.as_dict()["summary"]}
    lowest, highest = summary["voxelwise_min_d98"], summary["voxelwise_max_d2"]
    free = int(0.02 * target.size)
    assert lowest["true_percent"] == pytest.approx(np.sort(doses.min(axis=0))[free])
    assert highest["true_percent"] == pytest.approx(np.sort(doses.max(axis=0))[-1 - free])
    for row in (lowest, highest):
        assert 0 < abs(row["estimated_percent"] - row["true_percent"]) < 1
    assert "Voxel-wise minimum D98" in result.table() and not result.as_dict()["nominal_note"]


def test_the_verdict_and_the_hot_spots_are_those_of_the_engines_doses(case, plan, replay):
    goals = [sm.Goal("Body", "Max[%] <= 115", mandatory=True)]
    assert sm.verify(case, plan, goals=goals).as_dict()["verdict"]["mandatory"]["met"] == 1
    replay.factor = 1.2
    with pytest.warns(sm.SenrWarning, match="already differs"):
        result = sm.verify(case, plan, goals=goals, error_set="axes")
    assert "\n\nFAIL: The plan misses 1 of 1 mandatory limit" in result.table()
    doses, found = 33 * replay.doses(case, plan.weights, replay.asked), result.as_dict()
    spots = {(spot["kind"], spot["under"]): spot for spot in found["extremes"]}
    for under, own in (("nominal", doses[:1]), ("voxelwise", doses)):
        hottest, place = spots["hottest", under], own.max(axis=0).argmax()
        assert hottest["dose_gy"] == pytest.approx(own.max())
        assert hottest["position_mm"] == pytest.approx(case.ct_grid.positions_mm([place])[0])
        coldest = own[:, case.structures[0].voxels].min()
        assert spots["coldest", under]["dose_gy"] == pytest.approx(coldest)
        assert f"{own.max():.1f} Gy(RBE)" in result.table()
    ceiling = next(r for r in found["default_goals"] if r["goal"] == "Max[%] <= 120")
    assert ceiling["value"] == pytest.approx(doses[0].max() / 0.6) and not ceiling["met"]


def test_only_the_whole_set_passes_the_clinical_test(case, replay):
    plan = sm.optimize(case, goals=[("CTV", "D98%[%] >= 99")])
    whole = sm.verify(case, 0.99 * plan.weights)
    assert whole.table().startswith("PASS") and len(replay.asked) == 29
    assert len(whole.as_dict()["default_goals"]) == 4
    assert sm.verify(case, 0.9 * plan.weights).as_dict()["verdict"]["outcome"] == "fail"
    for errors, words in (
        ({"errors": [(1, 0, 0, 0)]}, "the one error x +1 mm"),
        ({"error_set": "axes", "setup_mm": 2, "range_percent": 2}, "the 8 single errors of 2 mm"),
        ({"setup_mm": 0.3}, "the 28 combined errors of 0.3 mm and 3%"),
    ):
        text = sm.verify(case, 0.99 * plan.weights, **errors).table()
        headline = text.splitlines()[0]
        assert headline.startswith("INCOMPLETE: The plan was not checked against the clinical test")
        assert words in headline and "passes" not in headline and "easier" not in text


def test_the_combined_set_is_asked_of_the_engine(case, plan, replay):
    sm.verify(case, plan, error_set="combined", setup_mm=2)
    assert set(replay.asked[1:]) == set(combined_errors(2, 3))


@pytest.mark.parametrize(
    ("engine", "cause"),
    [("octave", "machine is not the one that made dij"), ("fine-sampling", "refine --engine")],
)
def test_another_nominal_dose_is_named_first(case, plan, replay, engine, cause):
    replay.factor = 0.9
    with pytest.warns(sm.SenrWarning, match=cause):
        result = sm.verify(case, plan, errors=[(3, 0, 0, 0)], engine=engine)
    assert result.table().startswith("With no error, the engine's dose already differs")


def test_scattered_dose_is_never_warped(case, plan, replay):
    scattered = replace(case, source=replace(case.source, scatters=True))
    with pytest.raises(sm.SenrError, match="call refine") as caught:
        sm.optimize(scattered, "wc-warp")
    assert caught.value.code == "scatteredDose"
    with pytest.warns(sm.SenrWarning, match="cannot be estimated"):
        result = sm.verify(replace(scattered, scenarios=()), plan, error_set="axes")
    assert [row["estimated_d95_percent"] for row in result.as_dict()["rows"][1:]] == [None] * 8
    assert "range +3%" in result.table()


def test_goals_are_scored_on_the_engines_doses(case, plan, replay):
    name, target = case.structures[0].name, case.structures[0].voxels
    goals = [(name, "D98%[%] >= 200", under) for under in ("nominal", "worst", "voxelwise", "90%")]
    with pytest.warns(sm.SenrWarning, match="is not verified"):
        result = sm.verify(case, plan, goals=goals, error_set="axes", default_goals=False)
    doses = replay.doses(case, plan.weights, replay.asked)[:, target] * 33 / 0.6
    rank = int(0.02 * target.size)  # a goal's D is the dose of the voxel that decides it
    d98 = np.sort(doses)[:, rank]
    *scored, unscored = result.as_dict()["goals"]
    wanted = [d98[0], d98.min(), np.sort(doses.min(axis=0))[rank]]
    assert [goal["value"] for goal in scored] == pytest.approx(wanted)
    assert [goal["estimated_value"] for goal in scored] == pytest.approx(wanted, abs=1)
    worst = replay.asked.errors[d98.argmin()]
    assert scored[1]["scenario"] == worst.label
    assert unscored["value"] is None and result.table().count(" FAIL ") == 3
    assert result.table().startswith("FAIL: The plan misses 3 of 4 limits")
    sm.verify(case, plan, goals=goals[:1])
    assert len(replay.asked) == 29


def test_default_goals_are_scored_beside_the_users(case, plan, replay):
    name, target = case.structures[0].name, case.structures[0].voxels
    goals = [(name, "D98%[%] >= 95", "voxelwise")]
    result = sm.verify(case, plan, goals=goals, error_set="axes")
    doses = replay.doses(case, plan.weights, replay.asked) * 33 / 0.6
    data = result.as_dict()
    ours = {(goal["goal"], goal["under"] == "nominal"): goal for goal in data["default_goals"]}
    assert ours["Max[%] <= 110", True]["value"] == pytest.approx(doses[0].max())
    assert ours["Min[%] >= 85", False]["value"] == pytest.approx(doses[:, target].min())
    assert len(data["goals"]) == 1 and "--no-default-goals" in result.table()
    without = sm.verify(case, plan, goals=goals, error_set="axes", default_goals=False)
    verdict = data["verdict"] | {"default": {"met": 0, "missed": 0, "unchecked": 0}}
    assert without.as_dict() == data | {"default_goals": [], "verdict": verdict}


def test_the_deciding_error_comes_first_and_its_miss_is_told(
    case, plan, replay, capsys, monkeypatch
):
    monkeypatch.setenv("SENR_PROGRESS", "lines")
    case = replace(case, scenarios=())
    plain = sm.verify(case, plan, error_set="axes", default_goals=False)
    worst = plain.true_percent[:, 0].argmin()
    limit = np.sort(plain.true_percent[:, 0])[:2].mean()
    goals = [(case.structures[0].name, f"D95%[%] >= {limit:.6f}", "worst")]
    capsys.readouterr()
    result = sm.verify(case, plan, goals=goals, error_set="axes", default_goals=False)
    assert replay.asked.errors[1] == plain.errors.errors[plain.estimated_percent[:, 0].argmin()]
    assert replay.asked != plain.errors
    assert result.as_dict()["rows"] == plain.as_dict()["rows"]
    (told,) = [line for line in capsys.readouterr().err.splitlines() if "is missed" in line]
    doses = (
        replay.doses(case, plan.weights, plain.errors)[worst, case.structures[0].voxels] * 33 / 0.6
    )
    d95 = np.sort(doses)[int(0.05 * doses.size)]
    assert told.endswith(f"{d95:.2f} with {plain.errors.errors[worst].label}.")


def beam_goals(case):
    target = case.structures[0].name
    return [sm.Goal(target, "D98%[%] >= 90", "worst"), sm.Goal(target, "Mean[%] >= 10", beam=2)]


def of_beams(results):
    return [result for result in results if result.goal.beam is not None]


def test_single_beams_are_judged_on_the_engines_doses(case, plan, replay, monkeypatch):
    monkeypatch.setattr(module, "bar", bar := MagicMock())
    replay.factor = 1.005
    result = sm.verify(case, plan, goals=beam_goals(case), error_set="axes")
    found = of_beams([*result.verdict.goals, *result.verdict.default_goals])
    assert len(found) > 1 and not result.beam_note
    for each in found:
        assert each.value == pytest.approx(1.005 * each.comparison.estimated_value, rel=1e-3)
    assert [len(errors) for errors in replay.orders] == [9] + [7] * len(case.beams)
    steps = bar.return_value.__enter__.return_value.update.call_count
    assert bar.call_args.args[1] == steps == sum(map(len, replay.orders))


@pytest.mark.parametrize(("error_set", "factor"), [("combined", 1.005), ("axes", 1)])
def test_monte_carlo_leaves_single_beams_to_the_plan_if_they_triple_the_wait(
    case, plan, replay, monkeypatch, error_set, factor
):
    def simulated(*arguments):
        for (dose,) in replay._forward(*arguments):
            batches = dose.batches * (1 + 1e-3 * draw.standard_normal((2, case.grid.size)))
            yield [replace(dose, batches=batches, density=np.ones(case.grid.size))]

    draw, replay.factor, replay.abilities = np.random.default_rng(0), 1.005, ABILITIES["mcsquare"]
    replay.dose = lambda _, weights, error, part: replay.factor * (case.matrix @ weights)
    monkeypatch.setattr("senr_matrad.doses.engine.forward_doses", simulated)
    result = sm.verify(case, plan, goals=beam_goals(case), error_set=error_set)
    (mean,) = of_beams(result.verdict.goals)
    assert mean.value == pytest.approx(factor * mean.comparison.estimated_value, rel=1e-3)
    assert all(each.value is not None for each in result.verdict.default_goals)
    assert ("on the plan's own doses" in result.table()) == (factor == 1)
    assert (len(replay.orders) == 1) == (factor == 1)


def with_two_cts(case):
    variables = dict(case.source.variables)
    ct = fields(variables["ct"])
    variables["ct"] = ct | {"numOfCtScen": 2, "cubeHU": cell(*cells(ct["cubeHU"]) * 2)}
    return replace(case, source=replace(case.source, variables=variables))


@pytest.fixture(scope="module")
def ions(case):
    """With a variable RBE, and a second phase that has less dose and a smaller target."""
    tissue = {"alpha_x": np.full(case.grid.size, 0.1), "beta_x": np.full(case.grid.size, 0.05)}
    contours = [
        s.voxels[: s.voxels.size // 2] if s.kind == "target" else s.voxels for s in case.structures
    ]
    weaker = 0.9 * case.matrix
    second = sm.Phase(weaker, contours, parts=ion_parts(weaker, **tissue), density=case.density)
    parts = ion_parts(case.matrix, **tissue)
    return replace(
        with_two_cts(case),
        quantity="RBExDose",
        rbe=1.0,
        parts=parts,
        phases=[second],
        scenarios=(),
        **tissue,
    )


def test_variable_rbe_let_and_phases_are_verified(ions, plan, monkeypatch):
    def dose(phase, weights, error, part):
        return phase.part(part) @ weights * (1 if error == Error() else 0.95)

    StandIn(monkeypatch, dose)
    name, w = ions.structures[0].name, plan.weights
    goals = [(name, "D95%[%] >= 99", "worst"), (name, "LETxDose Mean <= 1", "nominal")]
    result = sm.verify(ions, w, goals=goals, errors=[(0, 0, 1, 0)])

    def percent(phase, scale):
        own = ions.in_phase(phase)
        alpha, root = (own.part(p) @ w * scale for p in ("alpha_dose", "sqrt_beta_dose"))
        dose = (np.sqrt(0.1**2 + 0.2 * (alpha + root**2)) - 0.1) / 0.1
        return np.sort(dose[own.structures[0].voxels]) * 30 / 0.6

    wanted = np.array(
        [[np.percentile(percent(k, scale), 5) for k in (0, 1)] for scale in (1, 0.95)]
    )
    assert list(result.targets) == [f"{name}, phase 1", f"{name}, phase 2"]
    assert result.true_percent == pytest.approx(wanted, rel=1e-5)
    assert result.estimated_percent[0] == pytest.approx(wanted[0], rel=1e-5)
    assert result.estimated_percent[1] == pytest.approx(wanted[0], abs=1.5)
    dose, let = result.as_dict()["goals"]
    deciding = percent(1, 0.95)[int(0.05 * len(ions.phases[0].voxels[0]))]
    assert (dose["value"], dose["scenario"]) == (pytest.approx(deciding), "phase 2, z +1 mm")
    mean = 30 * (ions.part("let_dose") @ w)[ions.structures[0].voxels].mean()
    assert [let["value"], let["estimated_value"]] == pytest.approx([mean, mean], rel=1e-5)


def test_an_engine_of_physical_dose_alone_is_refused(ions, plan, replay):
    for engine in ("mcsquare", "pyradplan"):
        with pytest.raises(sm.SenrError, match=r"calculates no .* Use the engine builtin, matlab"):
            sm.verify(ions, plan.weights, engine=engine, errors=[(0, 0, 1, 0)])
    assert replay.asked is None


def test_mcsquare_is_given_no_other_ion(case, plan, monkeypatch, tmp_path):
    monkeypatch.setenv("SENR_MCSQUARE", str(stand_in(tmp_path)))
    monkeypatch.setattr(module, "opened", lambda name, *_: opened(name, None, False, None, MACHINE))
    variables = dict(case.source.variables)
    variables["pln"] = fields(variables["pln"]) | {"radiationMode": "helium"}
    variables["stf"] = struct_array(
        [beam | {"radiationMode": "helium"} for beam in records(variables["stf"])]
    )
    helium = replace(case, source=replace(case.source, variables=variables))
    with pytest.raises(sm.SenrError, match="mcsquare calculates no helium"):
        sm.verify(helium, plan, engine="mcsquare", errors=[(0, 0, 1, 0)])
