"""Every convex problem that we pose has the optimum that CVXPY finds."""

import cvxpy as cp
import numpy as np
import pytest
from synthetic import RBE, cvxpy_optimum, small_case

import senr_matrad as sm
from senr_matrad.planning import runs
from senr_matrad.planning.problem.sensitivity import sensitivities, sensitivity_matrix
from senr_matrad.solvers.corrected_newton import CorrectedNewton

UNDER, OVER = sm.SquaredUnderdosing, sm.SquaredOverdosing
pytestmark = pytest.mark.filterwarnings("ignore:The constraints on", "ignore:Solution may be")


def assert_optimal(plan, optimum):
    assert plan.converged and plan.convex
    reached = plan.objective + plan.sensitivity_term
    assert reached == pytest.approx(optimum, rel=plan.settings.tolerance)


@pytest.mark.parametrize("solver", ["newton", "fista", "chambolle-pock"])
@pytest.mark.parametrize("seed", range(3))
def test_senr(seed, solver):
    case = small_case(seed)
    s_b, s_u, _ = sensitivities(case)
    plan = sm.optimize(case, lambda_b=0.7, lambda_u=0.2, raw_lambda=True, solver=solver)
    assert plan.sensitivity_term > 0.05 * plan.objective
    assert_optimal(plan, cvxpy_optimum(case, extra=lambda x: (0.7 * s_b + 0.2 * s_u) @ x))


@pytest.mark.parametrize("solver", ["newton", "fista", "chambolle-pock"])
@pytest.mark.parametrize("seed", range(2))
def test_worst_case(seed, solver):
    case = small_case(seed, target=[sm.SquaredDeviation(500, 60)] if seed else None)
    assert_optimal(sm.optimize(case, "wc", solver=solver), cvxpy_optimum(case, worst_case=True))


@pytest.mark.parametrize("solver", ["newton", "fista"])
def test_sensitivity_matrices(solver):
    case = small_case(3)
    b, u = (RBE * sensitivity_matrix(case, axis).astype(float) for axis in (0, 1))
    plan = sm.optimize(case, "senr-matrix", lambda_b=3, lambda_u=1, raw_lambda=True, solver=solver)
    assert plan.sensitivity_term > 0.05 * plan.objective
    squares = lambda x: 3 * cp.sum_squares(b @ x) + cp.sum_squares(u @ x)  # noqa: E731
    assert_optimal(plan, cvxpy_optimum(case, extra=squares))


ORGAN_GOALS = [
    sm.MeanDose(20),
    sm.MeanDose(200, 24),
    sm.MeanDose(200, 45),
    sm.MeanDose(30, 10, quadratic=True),
    sm.EUD(20, 0, 3.5),
    sm.MinMaxDose(0, 40),
    sm.MinMaxDose(8, 55),
    sm.MinMaxMeanDose(0, 15),
    sm.MinMaxMeanDose(40, 40),
    sm.MinMaxEUD(4, 0, 22),
    sm.MinMaxDose(0, 45, robustness="VWWC"),
    sm.MinMaxMeanDose(0, 22, robustness="VWWC"),
    sm.ObjectiveLimit(OVER(1, 20), 0.01),
    sm.ObjectiveLimit(sm.EUD(1, 0, 2), 0.4),
]


@pytest.mark.parametrize("method", ["conv", "wc"])
@pytest.mark.parametrize("goal", ORGAN_GOALS, ids=repr)
def test_objectives_and_constraints(goal, method):
    case = small_case(4, organ=[goal])
    optimum = cvxpy_optimum(case, worst_case=method == "wc")
    assert_optimal(sm.optimize(case, method), optimum)


@pytest.mark.parametrize(
    ("under", "over", "organ"),
    [
        ("VWWC", "VWWC_INV", "VWWC"),
        ("STOCH", "STOCH", "none"),
        ("COWC", "COWC", "COWC"),
        ("OWC", "OWC", "OWC"),
        ("COWC", "STOCH", "OWC"),
        ("VWWC", "none", "COWC"),
    ],
)
def test_mixed_robustness(under, over, organ):
    target = [UNDER(800, 60, robustness=under), OVER(300, 62, robustness=over)]
    case = small_case(5, target, [OVER(40, 25, robustness=organ)])
    assert_optimal(sm.optimize(case, "conv"), cvxpy_optimum(case))


@pytest.mark.parametrize("solver", ["newton", "fista"])
def test_weight_bounds(solver):
    case = small_case(6, min_weights=np.full(60, 0.5), max_weights=np.full(60, 25.0))
    plan = sm.optimize(case, "conv", solver=solver)
    assert (plan.weights.min(), plan.weights.max()) == (0.5, 25)
    assert_optimal(plan, cvxpy_optimum(case))


def test_a_tighter_tolerance_is_met():
    case = small_case(7)
    assert_optimal(sm.optimize(case, "conv", tolerance=1e-6), cvxpy_optimum(case))
    assert_optimal(sm.optimize(case, "wc", tolerance=1e-5), cvxpy_optimum(case, worst_case=True))


@pytest.mark.parametrize("tolerance", [1e-3, 1e-5])
@pytest.mark.parametrize(
    "made_with",
    [
        {},
        {"organ": [sm.MinMaxDose(0, 45, robustness="VWWC")]},
        {"organ": [sm.EUD(20, 0, 3.5)]},
        {"min_weights": np.full(60, 0.5), "max_weights": np.full(60, 25.0)},
    ],
    ids=["plain", "constraint", "EUD", "bounds"],
)
def test_the_corrected_steps_of_wc_warp(made_with, tolerance, monkeypatch):
    monkeypatch.setitem(runs._SOLVERS, "newton", CorrectedNewton)
    case = small_case(4, **made_with)
    assert_optimal(
        sm.optimize(case, "wc", tolerance=tolerance), cvxpy_optimum(case, worst_case=True)
    )
