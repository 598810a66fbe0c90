"""Biological quantities, LET and CT phases, against their definitions written out in full."""

from dataclasses import replace

import numpy as np
import pytest
from objective import objective_and_gradient
from scipy.optimize import minimize
from scipy.special import logsumexp
from synthetic import FRACTIONS, biological, moving_case, own_voxels, small_case

import senr_matrad as sm
from senr_matrad.model.error_sets import ErrorSet
from senr_matrad.planning.goals.convex import Ask, towards_optimum
from senr_matrad.planning.goals.problem import pose_goals
from senr_matrad.planning.goals.solver import GoalSolver
from senr_matrad.planning.problem.sensitivity import sensitivities, sensitivity_matrix
from senr_matrad.planning.task import Task, pose
from senr_matrad.sheets.settings import settings_from
from senr_matrad.warp.field import fields_of

pytestmark = pytest.mark.filterwarnings("ignore:The problem is not convex")
QUANTITIES = ["RBExDose", "effect", "BED"]
WEIGHTS = np.random.default_rng(3).uniform(5, 30, 60)


def values(case, owner, weights, name, above_gy=6):
    """One fraction's quantity in the case itself, or in one of its scenarios."""
    ax, bx, dose = case.alpha_x, case.beta_x, owner.matrix @ weights
    part = {key: matrix @ weights for key, matrix in owner.parts.items()}
    if name == "dose":
        return case.rbe * dose
    if name == "LETxDose":
        return part["let_dose"]
    if name == "LETd":
        x = np.clip((dose * FRACTIONS / above_gy - 0.7) / 0.3, 0, 1)
        return x * x * (3 - 2 * x) * part["let_dose"] / np.maximum(dose, 1e-30)
    effect = ax * case.rbe * dose + bx * (case.rbe * dose) ** 2
    if "alpha_dose" in part:
        effect = part["alpha_dose"] + part["sqrt_beta_dose"] ** 2
    gamma = ax / (2 * bx)
    weighted = np.sqrt(effect / bx + gamma**2) - gamma
    return {"effect": effect, "BED": effect / ax, "RBExDose": weighted}[name]


def level(case, structure, name, dose_gy):
    ax, dose = 0.5 if structure.kind == "target" else 0.1, dose_gy / FRACTIONS
    effect = ax * dose + 0.05 * dose**2
    return {"effect": effect, "BED": effect / ax, "LETd": dose_gy}.get(name, dose)


def cost(function, low, high, wanted):
    if isinstance(function, sm.MeanDose):
        return function.penalty * abs(high.mean() - wanted)
    under = np.mean(np.maximum(wanted - low, 0) ** 2)
    over = np.mean(np.maximum(high - wanted, 0) ** 2)
    kinds = {sm.SquaredUnderdosing: under, sm.SquaredOverdosing: over}
    return function.penalty * kinds.get(type(function), under + over)


def objective(whole, weights, worst_case=False):
    total, branches = 0.0, {}
    for case in map(whole.in_phase, whole.optimized_phases):
        owners = [case, *case.scenarios]
        chances = [case.nominal_weight, *(s.weight for s in case.scenarios)]
        composite = 0
        for structure, voxels in own_voxels(case):
            for order, function in enumerate(structure.objectives):
                name, kind = function.quantity or case.quantity, function.robustness
                own = owners if worst_case or kind != "none" else owners[:1]
                seen = np.array([values(case, each, weights, name)[voxels] for each in own])
                wanted = level(case, structure, name, function.dose_gy)
                each = np.array([cost(function, line, line, wanted) for line in seen])
                low, high = seen.min(axis=0), seen.max(axis=0)
                if kind == "none":
                    total += cost(function, low, high, wanted)
                elif kind == "STOCH":
                    total += each @ chances
                elif kind == "OWC":
                    branches.setdefault((structure.name, order), []).extend(each)
                elif kind == "COWC":
                    composite = composite + each
                else:
                    worst = low if structure.kind == "target" else high
                    total += cost(function, worst, worst, wanted)
        if np.ndim(composite):
            branches.setdefault("composite", []).extend(composite)
    return total + sum(map(logsumexp, branches.values()))


def wishes(kind="none"):
    return {
        "target": [
            sm.SquaredUnderdosing(800, 60, robustness=kind),
            sm.SquaredOverdosing(300, 62),
            sm.SquaredUnderdosing(2, 6, quantity="LETd"),
        ],
        "organ": [
            sm.SquaredOverdosing(40, 25, robustness=kind),
            sm.SquaredOverdosing(1, 100, quantity="LETxDose", robustness=kind),
            sm.SquaredOverdosing(1, 5, quantity="LETd", above_gy=6, robustness=kind),
            sm.MeanDose(0.5),
        ],
    }


def slope_along(function, weights, seed=0):
    step = 1e-5 * np.random.default_rng(seed).standard_normal(weights.size)
    return step, (function(weights + step) - function(weights - step)) / 2


@pytest.mark.parametrize("kind", ["none", "STOCH", "VWWC", "COWC", "OWC"])
@pytest.mark.parametrize("quantity", ["dose", *QUANTITIES])
@pytest.mark.parametrize("make", [small_case, moving_case])
def test_value_and_gradient_are_those_of_the_definition(make, quantity, kind):
    case = biological(make(**wishes(kind)), quantity)
    value, gradient = objective_and_gradient(case, WEIGHTS)
    step, change = slope_along(lambda w: objective(case, w), WEIGHTS)
    assert value == pytest.approx(objective(case, WEIGHTS), rel=1e-9)
    assert gradient @ step == pytest.approx(change, rel=1e-4)


@pytest.mark.parametrize("quantity", QUANTITIES)
def test_with_no_biological_parts_the_model_acts_on_the_constant_rbe(quantity):
    case = replace(biological(small_case(), quantity), parts={}, scenarios=(), rbe=1.1)
    value, gradient = objective_and_gradient(case, WEIGHTS)
    step, change = slope_along(lambda w: objective(case, w), WEIGHTS)
    assert (value, gradient @ step) == pytest.approx((objective(case, WEIGHTS), change), rel=1e-6)


def test_only_the_chosen_phases_are_optimised():
    case = moving_case(optimized_phases=[1])
    value = objective_and_gradient(case, WEIGHTS)[0]
    assert value == objective_and_gradient(case.in_phase(1), WEIGHTS)[0]
    assert value != objective_and_gradient(case.in_phase(0), WEIGHTS)[0]


@pytest.mark.parametrize(
    ("make", "quantity", "method", "solver"),
    [
        *((small_case, quantity, "conv", "newton") for quantity in QUANTITIES),
        (small_case, "RBExDose", "conv", "fista"),
        (moving_case, "effect", "wc", "newton"),
        (moving_case, "dose", "conv", "chambolle-pock"),
    ],
)
def test_another_optimiser_cannot_improve_on_the_plan(make, quantity, method, solver):
    case = biological(make(), quantity)
    plan = sm.optimize(case, method, solver=solver, tolerance=3e-5)
    assert plan.converged and plan.convex == (quantity == "dose")
    assert plan.objective == pytest.approx(objective(case, plan.weights, method == "wc"))
    program = pose(Task.of(case, plan.settings)).program

    def both(weights):
        point = program.point(weights)
        return point.exact, program.gradient(point.local, weights)

    other = minimize(both, WEIGHTS, jac=True, bounds=[(0, None)] * 60, options={"maxfun": 400})
    assert plan.objective <= other.fun * (1 + 1e-4) < 1.1 * plan.objective


@pytest.mark.parametrize("quantity", QUANTITIES)
def test_constraints_hold_in_weighted_dose_and_let(quantity):
    limits = [sm.MinMaxDose(0, 45), sm.MinMaxMeanDose(0, 110, quantity="LETxDose")]
    case = biological(small_case(organ=limits), quantity)
    organ, plan = case.structures[1].voxels, sm.optimize(case, "senr")
    assert plan.dose_gy().ravel()[organ].max() == pytest.approx(45, abs=0.03)
    assert 30 * values(case, case, plan.weights, "LETxDose")[organ].mean() <= 110.05
    assert "because of the quantity " + quantity in plan.notes[0]


def test_limits_that_conflict_are_named_in_their_own_unit():
    target = [sm.MinMaxDose(50, 70), sm.MinMaxDose(0, 20, quantity="LETxDose")]
    with pytest.raises(sm.InfeasibleError, match=r"of LETxDose on 'target' \(by \S+ Gy keV/um"):
        sm.optimize(biological(small_case(target=target), "dose"), "conv")


def test_a_constraint_holds_in_every_phase_only_if_it_is_robust():
    def hottest(kind):
        case = replace(moving_case(organ=[sm.MinMaxDose(0, 45, robustness=kind)]), scenarios=())
        weights, second = sm.optimize(case, "conv").weights, case.in_phase(1)
        return 33 * (second.matrix @ weights)[second.structures[1].voxels].max()

    with pytest.warns(sm.SenrWarning, match="hold only in phase 1"):
        assert hottest("none") > 45.5
    assert hottest("VWWC") < 45.01


def test_let_times_dose_keeps_a_problem_convex():
    organ = [sm.SquaredOverdosing(5, 100, quantity="LETxDose")]
    case = biological(small_case(organ=organ), "dose")
    assert sm.optimize(case, "wc").convex
    with pytest.raises(sm.SenrError, match="Use the default solver"):
        sm.optimize(case, "conv", solver="chambolle-pock")


def as_constant_rbe(case):
    """A variable RBE that happens to be 1.1 everywhere, in two tissues."""
    like = biological(case)

    def parts(matrix):
        factors = {"alpha_dose": like.alpha_x, "sqrt_beta_dose": like.beta_x**0.5}
        return {name: (matrix * (1.1 * own[:, None])).tocsc() for name, own in factors.items()}

    scenarios = [replace(each, parts=parts(each.matrix)) for each in case.scenarios]
    return replace(like, parts=parts(case.matrix), scenarios=scenarios)


def test_sensitivities_are_those_of_the_weighted_dose():
    case = small_case()
    same = as_constant_rbe(case)
    np.testing.assert_allclose(sensitivities(same), sensitivities(case), rtol=1e-5)
    assert abs(sensitivity_matrix(same, 0) - 1.1 * sensitivity_matrix(case, 0)).max() < 1e-8
    # The made-up LET rises with a spot's number modulo 4.
    gains = sensitivities(biological(case))[0] / sensitivities(case)[0]
    assert gains[3::4].mean() > 1.05 * gains[::4].mean()


@pytest.mark.parametrize("method", ["senr", "senr-matrix", "wc"])
def test_a_variable_rbe_that_is_constant_gives_the_constant_plan(method):
    case = small_case()
    ours, plain = (sm.optimize(c, method, tolerance=1e-6) for c in (as_constant_rbe(case), case))
    assert ours.objective == pytest.approx(plain.objective, rel=1e-3)
    assert ours.sensitivity_term == pytest.approx(plain.sensitivity_term, rel=0.01, abs=1e-9)


@pytest.mark.parametrize("method", ["senr", "senr-matrix"])
def test_two_equal_phases_give_the_plan_of_one(method):
    case = biological(small_case(), "effect")
    twin = sm.Phase(case.matrix, [s.voxels for s in case.structures], parts=case.parts)
    double = replace(case, phases=[twin], optimized_phases=(0, 1))
    one, two = (sm.optimize(each, method, tolerance=1e-6) for each in (case, double))
    assert two.objective == pytest.approx(2 * one.objective, rel=1e-4)
    assert two.sensitivity_term == pytest.approx(2 * one.sensitivity_term, rel=0.01)


def test_a_missing_part_or_tissue_is_named():
    case = biological(small_case())
    bare = replace(case, scenarios=small_case().scenarios)
    with pytest.raises(sm.SenrError, match=r"Scenario 'x \+1.5 mm' has no alpha x dose"):
        sm.optimize(bare, "wc")
    with pytest.raises(sm.SenrError, match="calcLET"):
        sm.optimize(small_case(**wishes()), "conv")
    with pytest.raises(sm.SenrError, match="without refining"):
        sm.optimize(replace(case, correction=np.zeros(case.grid.size)), "conv")
    with pytest.warns(sm.SenrWarning, match="'body' gets dose but has a betaX of 0"):
        sm.optimize(replace(case, beta_x=0.05 * (np.arange(case.grid.size) > 60)), "conv")


def test_the_warp_of_the_parts_plans_as_well_as_their_true_scenarios(water):
    """The target's tissue differs from its neighbours', and must not move with the beam."""
    case = biological(replace(water, structures=[water.structures[k] for k in (1, 0, 2)]))
    target = case.structures[0].voxels

    def lowest_d95(plan):
        doses = [values(case, each, plan.weights, "RBExDose") for each in case.scenarios]
        return min(np.percentile(30 * dose[target], 5) for dose in doses) / 0.6

    conv, true = (sm.optimize(case, method) for method in ("conv", "wc"))
    with pytest.warns(sm.SenrWarning, match="tissues differ"):
        warp = sm.optimize(case, "wc-warp")
    assert abs(lowest_d95(warp) - lowest_d95(true)) < 0.3
    assert lowest_d95(conv) < lowest_d95(true) - 3
    assert warp.objective == pytest.approx(true.objective, rel=0.05)


def test_peaks_too_sharp_for_the_grid_are_warned_of(water):
    """Each spot's dose is cut off at its highest voxel, so it falls off within no depth at all."""
    doses, positions = water.matrix.toarray(), water.grid.positions_mm(np.arange(water.grid.size))
    for axis, beam in enumerate(water.beams):
        depths = positions[:, axis]
        doses[:, beam.spots] *= depths[:, None] <= depths[doses[:, beam.spots].argmax(axis=0)]
    errors = ErrorSet.from_rows([[0, 0, 0, 3.0]])
    assert 3 < fields_of(water, errors)[0].falloff_mm < 6  # 4.5 mm by its formula
    with pytest.warns(sm.SenrWarning, match="too sharp for the warp on dose voxels of 3 mm"):
        fields_of(replace(water, matrix=doses), errors)


GOALS = [
    ("target", "D90%[Gy] >= 53", "voxelwise", 1),
    ("target", "Max[Gy] <= 75", "worst", 1),
    ("organ", "LETd(>20Gy) Max <= 8", "nominal", 1),
    ("organ", "LETxDose Mean min", "nominal", 2),
]


def on_a_finer_ct(case):
    """Goals then interpolate between dose voxels, which must come after the quantity."""
    fine = sm.Grid((15, 7, 6), (1.5, 4.0, 5.0))

    def drawn(voxels):
        mask = np.isin(np.arange(case.grid.size), voxels).reshape(case.grid.shape)
        return np.flatnonzero(mask.repeat(2, axis=0)[:15])

    structures = [replace(s, voxels=drawn(s.voxels)) for s in case.structures]
    phases = [replace(p, voxels=list(map(drawn, p.voxels))) for p in case.phases]
    return replace(case, ct_grid=fine, structures=structures, phases=phases)


ERRORS = {"method": "wc", "errors": [(1.5, 0, 0, 0), (-1.5, 0, 0, 0), (0, 1, 1, 0)]}


def test_the_gradient_of_goals_equals_finite_differences():
    case = on_a_finer_ct(biological(moving_case(), "BED"))
    keywords = ERRORS | {"goals": GOALS}
    problem = pose_goals(
        Task.of(case, settings_from(**keywords)),
        dict.fromkeys(case.optimized, np.ones(case.grid.size, bool)),
    )
    start, bounds = GoalSolver(problem, print).start(WEIGHTS), (0 * WEIGHTS, np.inf + WEIGHTS)
    ask = Ask({limit: limit.asked for limit in problem.limits}, *bounds)
    program, _, (weights, *_) = towards_optimum(problem, ask, start, 0.5)
    assert weights[WEIGHTS.size :].any()
    step, change = slope_along(lambda w: program.point(w).value, weights)
    gradient = program.gradient(program.point(weights).local, weights)
    assert gradient @ step == pytest.approx(change, rel=1e-5)


@pytest.mark.filterwarnings("ignore:The goals leave a hot spot")
@pytest.mark.parametrize(
    ("make", "quantity"), [(small_case, "RBExDose"), (moving_case, "effect"), (small_case, "dose")]
)
def test_goals_hold_in_weighted_dose_and_let_in_every_phase(make, quantity):
    whole = on_a_finer_ct(biological(make(), quantity))
    plan, unspared = (sm.optimize(whole, goals=own, **ERRORS) for own in (GOALS, GOALS[:3]))

    def measured(case, weights):
        def at(place, name, owner=case):
            cube = values(case, owner, weights, name).reshape(case.grid.shape)
            both = np.stack([cube, (cube + np.roll(cube, -1, axis=0)) / 2], axis=1)
            return 30 * both.ravel()[case.structures[place].voxels]

        name = "dose" if quantity == "dose" else "RBExDose"
        doses = np.array([at(0, name, owner) for owner in (case, *case.scenarios)])
        d90 = np.percentile(-doses.min(axis=0), 90, method="inverted_cdf")
        return d90, doses.max(), at(1, "LETxDose").mean()

    def worst(weights):
        return np.abs(
            np.max([measured(whole.in_phase(k), weights) for k in whole.optimized_phases], 0)
        )

    assert plan.goals_met and plan.converged
    assert [plan.goals[k]["value"] for k in (0, 1, 3)] == pytest.approx(worst(plan.weights))
    assert plan.goals[3]["value"] < 0.95 * worst(unspared.weights)[2]
