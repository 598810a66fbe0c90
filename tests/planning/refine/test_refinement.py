"""Refining against a made-up accurate engine, whose noise-free dose is known."""

from contextlib import contextmanager, nullcontext
from dataclasses import replace

import numpy as np
import pytest
from demo_case import DEMO_CASE
from objective import objective_and_gradient
from scipy import ndimage
from synthetic import small_case
from workspaces import result_in, run

import senr_matrad as sm
from senr_matrad.api import refine as module
from senr_matrad.api.arguments import checked_plan
from senr_matrad.cli import refine as shell
from senr_matrad.doses.denoise import denoised
from senr_matrad.evaluation.noise import copies_of, without_noise
from senr_matrad.model.forward_dose import ForwardDose
from senr_matrad.model.settings import Settings
from senr_matrad.planning.solve import solve
from senr_matrad.planning.task import Task, pose


def accurate(case, weights):
    """The matrix's dose, blurred, and tilted by 1% every 3 mm."""
    dose = ndimage.gaussian_filter((case.matrix @ weights).reshape(case.grid.shape), 0.6).ravel()
    return dose * (1 + case.grid.positions_mm(np.arange(dose.size))[:, 0] / 300)


def simulated(case, dose, noise, rng):
    """Eight batches, whose mean has a relative `noise`."""
    batches = dose * (1 + noise * 8**0.5 * rng.standard_normal((8, dose.size)))
    return ForwardDose(case.grid, np.arange(dose.size), batches, np.ones(dose.size), 8000, (1, 2))


def target_of(case):
    return np.sort(next(s for s in case.structures if s.kind == "target").voxels)


def spread(doses):
    return np.ptp(np.percentile(doses, [2, 98]))


@pytest.fixture(scope="module")
def case():
    return sm.load(DEMO_CASE)


@pytest.fixture(scope="module")
def plan(case):
    return sm.optimize(case, "conv")


@pytest.fixture
def engine(monkeypatch):
    rng, state = np.random.default_rng(0), {"noise": 0.01, "dose": accurate, "runs": 0}

    def forward_doses(engine, case, weights, errors):
        state["runs"] += 1
        yield [simulated(case, state["dose"](case, weights), state["noise"], rng)]

    for front in (module, shell):
        monkeypatch.setattr(front, "opened", lambda *_: nullcontext())
    monkeypatch.setattr(module, "forward_doses", forward_doses)
    return state


def test_most_of_the_added_spread_is_removed(case, plan, engine):
    better, target = sm.refine(case, plan), target_of(case)
    planned = spread((case.matrix @ plan.weights)[target])
    before, after = (spread(accurate(case, p.weights)[target]) for p in (plan, better))
    assert before > 1.5 * planned and after - planned < (before - planned) / 3
    assert engine["runs"] == len(better.refinement.runs) <= 4
    true = accurate(case, better.weights)[target] * case.rbe * case.fractions
    assert np.std(better.dose_gy().ravel()[target] / true) < engine["noise"]


def test_each_further_run_brings_the_plan_closer(case, plan, engine):
    """The engine's ranges are 3% longer. Without damping, the last plan is not the best."""
    (longer,) = (s for s in case.scenarios if s.range_percent < 0)
    other, tried = case.scenario_matrix(longer), []
    engine.update(noise=0, dose=lambda case, weights: tried.append(weights) or other @ weights)
    tried.append(sm.refine(case, plan, runs=4).weights)
    values = [objective_and_gradient(replace(case, matrix=other), each)[0] for each in tried]
    misses = np.linalg.norm(
        ((other - case.matrix) @ np.diff(tried, axis=0).T)[target_of(case)], axis=0
    )
    assert len(tried) > 3 and (np.diff(values) < 0).all() and (np.diff(misses) < 0).all()


def test_a_goal_with_min_does_not_let_the_plan_wander(case, engine):
    (longer,) = (s for s in case.scenarios if s.range_percent < 0)
    other = (case.matrix + case.scenario_matrix(longer)) / 2
    engine.update(noise=0, dose=lambda case, weights: other @ weights)
    limits = [("CTV", "D98%[%] >= 98", "nominal", 1), ("CTV", "D2%[%] <= 105", "nominal", 1)]
    first = sm.optimize(case, "conv", goals=[*limits, ("Cord", "Mean[Gy] min", "nominal", 2)])
    better = sm.refine(case, first)
    d98, d2 = np.percentile(55 * (other @ better.weights)[target_of(case)], [2, 98])
    assert better.goals_met and d98 > 97.7 and d2 < 105.3


@pytest.mark.parametrize("solver", ["newton", "fista", "chambolle-pock"])
def test_damping_adds_its_cost_and_no_more(solver):
    case = small_case().with_objectives("target", [sm.SquaredDeviation(100, 60)])
    case = replace(case, structures=[s for s in case.structures if s.name == "target"])
    settings = Settings(method="conv", solver=solver, tolerance=1e-6)
    problem = pose(Task.of(case, settings))
    start, stiffness = problem.plain_weights, 0.3 * problem.program.diagonal
    plan = solve(case, settings, start, damping=0.3)
    value, slopes = objective_and_gradient(case, plan.weights)
    pull = stiffness * (plan.weights - start)
    left = np.where(plan.weights > 0, slopes + pull, np.minimum(slopes + pull, 0))
    assert np.linalg.norm(left) < 0.02 * np.linalg.norm(pull)
    assert plan.objective == pytest.approx(value) and plan.sensitivity_term == pytest.approx(0)


def test_noise_alone_is_not_fitted(case, plan, engine):
    engine.update(dose=lambda case, weights: case.matrix @ weights, noise=0.02)
    better, target = sm.refine(case, plan), target_of(case)
    first, second = ((case.matrix @ p.weights)[target] for p in (plan, better))
    assert np.std(second / first) < 0.003 and engine["runs"] == 3


def test_a_streak_outlives_the_filter(water):
    streak = np.ones(water.grid.shape)
    streak[:, 10] += 0.1
    dose = simulated(water, streak.ravel(), 0.02, np.random.default_rng(1))
    found = denoised(dose, np.ones(streak.size)).reshape(streak.shape)
    # A Gaussian that left as little noise would keep a quarter of the streak.
    assert found[:, 10].mean() > 0.07 and found[:, :5].std() < 0.003


def test_figures_lose_the_bias_of_noise_and_know_their_error(water):
    rng, voxels = np.random.default_rng(2), np.arange(water.grid.size)
    dose = 1 + 0.02 * np.sin(water.grid.positions_mm(voxels) @ [0.1, 0.07, 0.13])
    found = []
    for _ in range(12):
        noisy = simulated(water, dose, 0.01, rng)
        assert spread(noisy.flat()) > 1.4 * spread(dose)
        found.append(without_noise([spread(copy) for copy in copies_of(noisy, 0.98 * dose)]))
    values, errors = np.transpose(found)
    assert values.mean() == pytest.approx(spread(dose), rel=0.06)
    assert 0.5 < errors.mean() / values.std() < 2


def test_the_shell_keeps_the_plans_settings_and_constraints(case, engine, tmp_path, capsys):
    organ = next(s for s in case.structures if s.kind == "oar")
    plain = sm.optimize(case, "conv").dose_gy().ravel()[organ.voxels].mean()
    limited = case.with_objectives(organ.name, [sm.MinMaxMeanDose(max_gy=0.8 * plain)])
    with pytest.warns(sm.SenrWarning, match="nominal dose only"):
        first = sm.optimize(limited, "wc-warp", errors=[(2, 0, 0, 1), (0, 0, -1, -2)])
    first.save(old := tmp_path / "plan.mat")
    words = "refine", DEMO_CASE, old, "-o", (new := tmp_path / "better.mat"), "--json"
    status, reply, _ = run(capsys, *words, "--runs", "2")
    assert status == 0 and [each["seeds"] for each in reply["runs"]] == [[1, 2]] * 2
    before, after = result_in(old), result_in(new)
    assert str(after["senr"]["settings"]) == str(before["senr"]["settings"])
    assert (before["senr"]["doseEngine"], after["senr"]["doseEngine"]) == ("dij", "mcsquare")
    dose = after["physicalDose"].T.ravel()
    assert dose == pytest.approx(
        (case.matrix @ after["w"] + checked_plan(case, new).refinement.correction).clip(0), abs=1e-5
    )
    assert dose[organ.voxels].mean() * case.rbe * case.fractions < 0.81 * plain
    assert not [name for name in after if "_beam" in name]


def test_a_correction_follows_its_weights_and_no_other_matrix(case, plan, engine):
    with pytest.warns(sm.SenrWarning, match="still .*% from the expected one"):
        better = sm.refine(case, plan, runs=1)
    scores = sm.evaluate(case, [better, better.weights], samples=0).values[:, 0, 0]
    assert not np.allclose(*scores, rtol=0.003)
    other = replace(case, matrix=case.scenario_matrix(case.scenarios[0]))
    with pytest.warns(sm.SenrWarning, match="for another dij or other weights"):
        assert checked_plan(other, better).refinement is None


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"runs": 0}, "runs is 0"),
        ({"engine": "octave", "primaries": 10**5}, "Only Monte Carlo"),
        ({"engine": "topas"}, "no engine 'topas'"),
    ],
)
def test_bad_settings_are_refused(case, plan, keywords, words):
    with pytest.raises(sm.SenrError, match=words):
        sm.refine(case, plan, **keywords)
    with pytest.raises(sm.SenrError, match="weights alone"):
        sm.refine(case, plan.weights)


def test_what_one_cube_of_dose_cannot_correct_is_refused(case, plan, engine):
    name = case.structures[0].name
    with_let = replace(case, parts={"let_dose": case.matrix})
    on_let = with_let.with_objectives(name, [sm.MeanDose(1, 0, quantity="LETxDose")])
    goal = replace(plan.settings, goals=[sm.Goal(name, "LETxDose Mean <= 100")])
    phase = sm.Phase(case.matrix, [structure.voxels for structure in case.structures])
    for words, own, settings in (
        ("2 CT phases", replace(case, phases=[phase]), plan.settings),
        ("planned on effect", replace(case, quantity="effect", alpha_x=1, beta_x=1), plan.settings),
        ("on LET", on_let, plan.settings),
        ("on LET", with_let, goal),
    ):
        with pytest.raises(sm.SenrError, match=words):
            sm.refine(own, replace(plan, case=own, settings=settings))
    assert engine["runs"] == 0
    assert sm.refine(with_let, plan, runs=2).converged


def test_a_plan_that_cannot_be_saved_keeps_the_simulations(case, plan, engine, tmp_path):
    finished = []

    @contextmanager
    def opening():
        yield
        finished.append(True)

    with pytest.raises(sm.SenrError, match="does not exist"):
        start = module.start_of(case, plan)
        module.refine_from(start, "mcsquare", opening(), 2, False, tmp_path / "gone" / "plan.mat")
    assert engine["runs"] == 2 and not finished


def test_a_saved_plans_goals_hold_on_the_accurate_dose(case, engine, tmp_path):
    name = next(s for s in case.structures if s.kind == "target").name
    goals = [(name, "D98%[%] >= 97", "nominal", 1), (name, "D2%[%] <= 105", "nominal", 1)]
    first = sm.optimize(case, goals=goals)
    first.save(path := tmp_path / "plan.mat")
    engine.update(noise=0.001, dose=lambda case, weights: 0.95 * accurate(case, weights))
    better = sm.refine(case, path)
    assert better.settings.goals == first.settings.goals and better.goals_met
    before, after = (engine["dose"](case, p.weights)[target_of(case)] * 55 for p in (first, better))
    assert np.percentile(before, 2) < 95 and np.percentile(after, 2) > 96.7
    assert np.percentile(after, 98) < 105.3
