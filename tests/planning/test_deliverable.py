"""Plans that can be delivered: a minimum MU, a limit on layers, and no negligible spots."""

from dataclasses import replace

import numpy as np
import pytest
from demo_case import DEMO_CASE
from objective import objective_and_gradient
from synthetic import biological, small_case
from workspaces import result_in, run, saved, workspace

import senr_matrad as sm
from senr_matrad.api.refine import start_of
from senr_matrad.model.settings import Settings
from senr_matrad.planning import runs
from senr_matrad.planning.goals import deliverable
from senr_matrad.planning.goals.solver import GoalSolver
from senr_matrad.planning.solve import solve
from senr_matrad.solvers.deliverable import Choice, Rules

pytestmark = pytest.mark.filterwarnings("ignore::senr_matrad.SenrWarning")

LIMITS = [("CTV", "D98%[%] >= 95"), ("CTV", "D2%[%] <= 107")]
GOALS = [*LIMITS, ("Cord", "Mean[Gy] min", "nominal", 2)]


def with_machine(case, min_mu=None):
    """As on a real machine, an MU holds more protons at a higher energy."""
    beams = [
        replace(beam, particles_per_mu=3e4 * np.asarray(beam.energies_mev), min_mu=min_mu)
        for beam in case.beams
    ]
    return replace(case, beams=beams)


def layered(case, **beam):
    energies = 70 + np.arange(30) // 5
    return replace(case, beams=[replace(b, energies_mev=energies, **beam) for b in case.beams])


def lightest_mu(plan):
    mu = [plan.weights[b.spots] * 1e6 / b.particles_per_mu for b in plan.case.beams]
    return min(own[own > 0].min(initial=np.inf) for own in mu)


def layers(plan):
    beams = plan.case.beams
    return sum(len({*np.asarray(b.energies_mev)[plan.weights[b.spots] > 0]}) for b in beams)


@pytest.fixture(scope="module")
def case():
    return with_machine(sm.load(DEMO_CASE))


@pytest.fixture(scope="module")
def free(case):
    return sm.optimize(case, goals=GOALS)


@pytest.mark.parametrize(
    "method", ["conv", "senr", "senr-matrix", pytest.param("wc", marks=pytest.mark.slow), "wc-warp"]
)
def test_every_method_obeys_both_settings(case, method):
    plan = sm.optimize(case, method, min_mu=30, max_layers=11)
    assert 30 <= lightest_mu(plan) < 45 and 9 <= plan.energy_layers == layers(plan) <= 11
    assert plan.converged and not plan.convex
    assert "With min_mu = 30 and max_layers = 11, the objective is" in plan.message


@pytest.mark.parametrize("solver", ["newton", "fista", "chambolle-pock"])
def test_the_layers_that_are_kept_are_planned_anew(solver):
    case = layered(small_case(1))
    plan = sm.optimize(case, "conv", max_layers=5, solver=solver)
    totals = np.bincount(np.arange(60) // 5, plan.weights)
    kept = replace(case, max_weights=np.where(np.repeat(totals, 5) > 0, np.inf, 0))
    assert layers(plan) == 5
    assert plan.objective == pytest.approx(sm.optimize(kept, "conv").objective, rel=5e-3)


def test_a_biological_quantity_obeys_both_settings():
    case = layered(biological(small_case(1)), particles_per_mu=2e6)
    plan = sm.optimize(case, "conv", min_mu=5, max_layers=6)
    assert lightest_mu(plan) >= 5 and layers(plan) <= 6


def test_an_energy_with_a_range_shifter_is_a_layer_of_its_own():
    case = layered(small_case(1), range_shifters_mm=40.0 * (np.arange(30) % 2))
    plan = sm.optimize(case, "conv", max_layers=8)
    used = {(spot // 5, spot % 2) for spot in np.flatnonzero(plan.weights)}
    assert len(used) == plan.energy_layers == 8


def test_settings_that_the_plan_obeys_anyway_change_nothing(case, free):
    for before, asked in ((sm.optimize(case), {}), (free, {"goals": GOALS})):
        plan = sm.optimize(case, min_mu=1e-9, max_layers=500, **asked)
        assert plan.iterations == before.iterations and plan.message == before.message
        np.testing.assert_allclose(plan.weights, before.weights, rtol=1e-6)


@pytest.mark.parametrize("method", ["conv", "wc-warp"])
@pytest.mark.parametrize("most", [1, 5])
def test_the_settings_hold_when_iterations_run_out(case, method, most):
    plan = sm.optimize(case, method, min_mu=20, max_layers=8, max_iterations=most)
    assert lightest_mu(plan) >= 20 and layers(plan) <= 8
    assert plan.iterations <= most + (method == "wc-warp")  # its last run always takes a step
    assert not plan.converged and f"limit of {most} iterations" in plan.message
    assert any("only rounded and cut" in note for note in plan.notes) == (most == 1)
    at_its_weights = objective_and_gradient(case, plan.weights, Settings(method=method))[0]
    assert plan.objective == pytest.approx(at_its_weights)


def test_a_start_does_not_bind_the_next_plan(case):
    few = sm.optimize(case, "conv", max_layers=8, min_mu=30)
    again, anew = sm.optimize(case, "conv", start=few), sm.optimize(case, "conv")
    assert again.objective == pytest.approx(anew.objective, rel=5e-3) and layers(again) > 8


@pytest.mark.parametrize("goals", [None, LIMITS])
def test_the_damped_plans_of_refine_obey_too(case, goals):
    first = sm.optimize(case, "conv", goals=goals, min_mu=10, max_layers=12)
    corrected = replace(case, correction=-0.02 * (case.matrix @ first.weights))
    plan = solve(corrected, first.settings, first.weights, damping=0.03)
    assert lightest_mu(plan) >= 10 and layers(plan) <= 12 and plan.goals_met
    assert plan.weights.sum() > first.weights.sum()


def test_negligible_spots_are_emptied_without_a_step(case, monkeypatch):
    def dusted(self, problem, weights):
        result = solved(self, problem, weights)
        return result._replace(point=problem.program.point(np.maximum(result.point.weights, 1e-3)))

    plain, solved = sm.optimize(case, "conv"), runs.Runs._within_rules
    monkeypatch.setattr(runs.Runs, "_within_rules", dusted)
    plan = sm.optimize(case, "conv")
    assert plan.active_spots == plain.active_spots < 100 and plan.iterations == plain.iterations
    assert plan.objective == pytest.approx(plain.objective, rel=3e-4)


def test_a_light_spot_that_matters_is_kept():
    case = small_case(1)
    plan = sm.optimize(case, "conv")
    factors = np.where(np.arange(60) == plan.weights.argmax(), 1e4, 1).astype(np.float32)
    strong = sm.optimize(replace(case, matrix=(case.matrix * factors).tocsc()), "conv")
    assert strong.objective == pytest.approx(plan.objective, rel=3e-3)


def test_negligible_spots_are_emptied_in_a_plan_to_goals(case, monkeypatch):
    def dusted(found, rules):
        weights = found.best.weights[: case.n_spots]
        return emptied(replace(found, best=found.solver.start(np.maximum(weights, 1e-3))), rules)

    emptied = deliverable.without_negligible_spots
    monkeypatch.setattr("senr_matrad.planning.goals.plan.without_negligible_spots", dusted)
    plan = sm.optimize(case, goals=GOALS)
    assert plan.goals_met and plan.weights[plan.weights > 0].min() > 0.01


def test_only_goals_take_the_machines_minimum_and_min_mu_overrides_it(case, free):
    machine = with_machine(case, min_mu=10)
    plan = sm.optimize(machine, goals=GOALS)
    assert lightest_mu(free) < 10 <= lightest_mu(plan) and plan.goals_met
    assert plan.goals[2]["value"] < free.goals[2]["value"] + 0.2
    assert np.array_equal(sm.optimize(machine, goals=GOALS, min_mu=0).weights, free.weights)
    assert lightest_mu(sm.optimize(machine, "conv")) < 10


def test_the_loss_goes_to_the_last_priority_and_is_said(case, free):
    plan = sm.optimize(case, goals=GOALS, start=free, max_layers=7, min_mu=10)
    assert lightest_mu(plan) >= 10 and layers(plan) <= 7
    assert plan.goals_met and all(goal["met"] for goal in plan.default_goals)
    assert plan.goals[2]["value"] > free.goals[2]["value"] + 0.2
    (note,) = plan.notes
    assert note.startswith("With min_mu = 10 and max_layers = 7, Cord Mean[Gy] min")
    assert note.endswith(f"to {plan.goals[2]['value']:.4g} Gy.")


@pytest.mark.slow
def test_a_limit_that_is_lost_names_the_setting(case):
    plan = sm.optimize(case, goals=LIMITS, max_layers=2, tolerance=0.01)
    lost = [goal for goal in plan.goals if not goal["met"]]
    assert layers(plan) <= 2 and lost and all(g["blocked_by"][0] == "max_layers = 2" for g in lost)
    assert any("is no longer met" in note for note in plan.notes)


@pytest.mark.parametrize("step", [2, pytest.param(35, marks=pytest.mark.slow)])
def test_an_interrupted_plan_obeys_the_settings(case, monkeypatch, step):
    def interrupted(self, newton):
        if self.steps == step and not calls:
            calls.append(step)
            raise KeyboardInterrupt
        stepped(self, newton)

    stepped, calls = GoalSolver._step, []
    monkeypatch.setattr(GoalSolver, "_step", interrupted)
    with pytest.raises(sm.Interrupted) as stop:
        sm.optimize(case, goals=GOALS, max_layers=12, min_mu=10)
    plan = stop.value.plan
    assert lightest_mu(plan) >= 10 and layers(plan) <= 12 and not plan.converged
    judged = sm.evaluate(case, plan, goals=GOALS, samples=0).as_dict()["plans"][0]["goals"]
    assert [g["value"] for g in plan.goals] == pytest.approx([g["value"] for g in judged])
    assert plan.goals[0]["value"] > 90 and plan.goals[1]["value"] < 110


def test_a_plan_to_goals_that_runs_out_of_iterations_obeys_the_settings(case):
    plan = sm.optimize(case, goals=GOALS, max_layers=9, min_mu=10, max_iterations=30)
    assert lightest_mu(plan) >= 10 and layers(plan) <= 9 and not plan.converged
    assert plan.goals_met


def test_a_plan_to_goals_that_runs_out_of_time_obeys_the_settings(case):
    plan = sm.optimize(case, goals=GOALS, max_layers=9, min_mu=10, time_limit=1e-9)
    assert lightest_mu(plan) >= 10 and layers(plan) <= 9 and not plan.converged
    judged = sm.evaluate(case, plan, goals=GOALS, samples=0).as_dict()["plans"][0]
    assert [g["value"] for g in plan.goals] == pytest.approx([g["value"] for g in judged["goals"]])
    assert plan.goals_met == judged["goals_met"]


def test_bounds_on_the_weights_are_kept():
    lower, upper = np.where(np.arange(60) == 0, 0.5, 0), np.where(np.arange(60) % 2, 3.0, 40.0)
    case = layered(small_case(1, min_weights=lower, max_weights=upper))
    weights = sm.optimize(case, "conv", min_mu=4, max_layers=5).weights
    assert weights[0] >= 4 and (weights <= upper).all() and not weights[1::2].any()


@pytest.mark.parametrize(
    ("bounds", "asked", "words"),
    [
        ({}, {"min_mu": -1}, "0 or more"),
        ({}, {"min_mu": np.nan}, "0 or more"),
        ({}, {"max_layers": 0}, "whole number"),
        ({}, {"max_layers": 2.5}, "whole number"),
        ({}, {"min_mu": 1e7}, "no spot keeps any weight"),
        ({"max_weights": 2.0}, {"min_mu": 3}, "above every spot's upper bound"),
        ({"min_weights": 1.0, "max_weights": 2.0}, {"min_mu": 3}, "must be on.*boundMU"),
        ({"min_weights": 1.0}, {"max_layers": 3}, "give 12 layers weight.*boundMU"),
    ],
)
def test_what_cannot_be_delivered_is_refused(bounds, asked, words):
    with pytest.raises(sm.SenrError, match=words):
        sm.optimize(layered(small_case(**bounds)), "conv", **asked)


def test_a_workspace_without_beams_takes_the_mu_of_dij(tmp_path, capsys):
    variables = workspace()
    del variables["stf"], variables["pln"]["propStf"]
    for name, value in {"numParticlesPerMU": 4e6, "minMU": 10.0}.items():
        variables["dij"][name] = np.full_like(variables["dij"][name], value)
    case = sm.load(path := saved(tmp_path / "case.mat", variables))
    assert not case.beams
    for asked, least in (({"min_mu": 15}, 60), ({"goals": LIMITS}, 40)):
        weights = sm.optimize(case, "conv", **asked).weights
        assert weights[weights > 0].min() == pytest.approx(least)
    out = run(capsys, "optimize", path, "-o", tmp_path / "plan.mat", "--method", "conv")[1]
    assert "Spots below the machine's minimum" in out and "use --min-mu 10." in out


def test_layers_need_energies():
    with pytest.raises(sm.SenrError, match="needs each spot's energy"):
        sm.optimize(small_case(), max_layers=3)


def test_a_constraint_that_fewer_layers_break_names_them():
    case = layered(small_case(target=[sm.SquaredDeviation(100, 60), sm.MinMaxDose(50, 70)]))
    assert sm.optimize(case, "conv").converged
    with pytest.raises(sm.InfeasibleError, match="held to max_layers = 1"):
        sm.optimize(case, "conv", max_layers=1)


@pytest.mark.parametrize("seed", range(5))
def test_any_plan_within_a_fixed_choice_is_allowed(seed):
    rng = np.random.default_rng(seed)
    rules = Rules(rng.random(80) * (seed % 2), rng.integers(0, 16, 80), 4 + 3 * seed)
    choice = Choice(rules, np.zeros(80), np.full(80, 2.0))
    weights = choice.rounded(rng.random(80) * (rng.random(80) < 0.3))
    choice.fix(weights)
    assert weights.any() and np.array_equal(choice.clipped(weights), weights)
    assert all(rules.allow(choice.clipped(2 * rng.random(80))) for _ in range(20))


def test_the_flags_reach_the_plan_its_file_and_refine(tmp_path, capsys):
    path, flags = tmp_path / "plan.mat", ("--min-mu", "60", "--max-layers", "9")
    status, out, _ = run(capsys, "optimize", DEMO_CASE, "-o", path, *flags)
    result = result_in(path)
    assert status == 0 and "Lightest spot: " in out and "a million particles" in out
    assert result["w"][result["w"] > 0].min() >= 60 and result["senr"]["energyLayers"] <= 9
    settings = start_of(sm.load(DEMO_CASE), path).settings
    assert (settings.min_mu, settings.max_layers) == (60, 9)


@pytest.mark.slow
def test_saved_options_and_compare_pass_the_settings_on(tmp_path):
    case = replace(sm.load(DEMO_CASE), options={"min_mu": 60.0})
    sm.compare(case, tmp_path, plans=["Conv"], max_layers=9)
    result = result_in(tmp_path / "Conv.mat")
    assert result["w"][result["w"] > 0].min() >= 60 and result["senr"]["energyLayers"] <= 9
    assert Settings.of(max_layers=9.0).max_layers == 9  # as MATLAB sends it
