"""Each planning method, as a problem made from the same few parts."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from ..errors import SenrError, warn
from ..influence.stack import Stack
from ..model.case import Case, Scenario
from ..model.error_sets import USUAL_SIZE, errors_of, has_scenarios_for, sizes_for
from ..model.goals import UNDER
from ..model.objectives import Constraint
from ..model.settings import Settings
from ..runtime.arrays import Floats
from ..terms.local import Sum
from ..terms.losses import SquaredLoss
from ..terms.penalties import Voxelwise
from ..terms.robustness import InScenario
from .formulate import Problem, ScenarioDoses, formulate, with_program
from .regions import Region, regions
from .scenario_matrices import scenarios_for, trusted_matrices
from .sensitivity import sensitivities, sensitivity_matrix

if TYPE_CHECKING:
    from ..warp.field import Field

DEFAULT_LAMBDA = {"senr": 1.0, "senr-matrix": 1.0}
# With lambda 1, a sensitivity term is this share of the zero-dose objective, at the plain weights.
_UNIT_SHARE = 1e-3


def with_defaults(case: Case, settings: Settings) -> Settings:
    """Fill in what the method, the goals and the case decide."""
    defaults: dict[str, Any] = {}
    if any(goal.under in UNDER[1:] for goal in settings.goals or ()):
        calculated = has_scenarios_for(case, errors_for(case, settings, "combined"))
        settings = replace(settings, method=settings.method or ("wc" if calculated else "wc-warp"))
        if settings.errors is None and (calculated or settings.method != "wc"):
            defaults["error_set"] = "combined"
    method = settings.method or "conv"
    robust = method.startswith("wc") or any(g.under != "nominal" for g in settings.goals or ())
    defaults["tolerance"] = 5e-3 if robust else 1e-3
    if method in DEFAULT_LAMBDA:
        strength = DEFAULT_LAMBDA[method]
        defaults |= {"lambda_b": strength, "lambda_u": strength, "lambda_v": 0.0}
    if settings.errors is None and robust and (settings.goals or settings.error_set):
        defaults |= zip(("setup_mm", "range_percent"), sizes_for(case, None, None), strict=True)
    elif settings.errors is None and method == "wc-warp":
        defaults |= {"setup_mm": USUAL_SIZE, "range_percent": USUAL_SIZE}
    unset = {name: value for name, value in defaults.items() if getattr(settings, name) is None}
    return replace(settings, method=method, **unset)


def errors_for(case: Case, settings: Settings, usual_set: str = "axes") -> Floats:
    """The errors that `settings` name, as rows."""
    if settings.errors is not None:
        return np.array(settings.errors)
    sizes = sizes_for(case, settings.setup_mm, settings.range_percent)
    return errors_of(settings.error_set or usual_set, *sizes)


def pose(
    case: Case,
    settings: Settings,
    parts: list[Region] | None = None,
    fields: Sequence["Field"] | None = None,
) -> Problem:
    """The problem that `settings`, with defaults filled in, ask for.

    Goals bring their own `parts`, and the `fields` that their warps share.
    """
    if not case.is_plain:
        raise SenrError("Planning takes one phase and a constant RBE. Use those.", "unsupported")
    parts = regions(case, settings.margin) if parts is None else parts
    if settings.method.startswith("wc"):
        _warn_of_nominal_constraints(parts)
        warp = settings.method == "wc-warp"
        doses = _warped(case, settings, parts, fields) if warp else _true(case, settings)
        return formulate(case, parts, doses, worst_case=True)
    matrices, weights = _as_objectives_ask(case, parts)
    if settings.method == "senr-matrix":
        return _senr_matrix(case, settings, parts, matrices, weights)
    problem = formulate(case, parts, ScenarioDoses(lambda at: Stack(matrices, at), weights), False)
    if settings.method == "senr" and any(_lambdas(settings)):
        return with_program(problem, linear=_spot_costs(case, settings, problem))
    return problem


def _lambdas(settings: Settings) -> list[float]:
    return [settings.lambda_b or 0.0, settings.lambda_u or 0.0, settings.lambda_v or 0.0]


def _unit(problem: Problem) -> float:
    return _UNIT_SHARE * problem.scales.zero_dose_objective


def _spot_costs(case: Case, settings: Settings, problem: Problem) -> Floats:
    """Equation 4: the sum of lambda_k s_k."""
    values = sensitivities(case, settings.sensitivity)
    factors = np.array(_lambdas(settings))
    if not settings.raw_lambda:
        totals = values @ problem.plain_weights
        factors *= _unit(problem) / np.where(totals > 0, totals, math.inf)
    return factors @ values


def _senr_matrix(
    case: Case,
    settings: Settings,
    parts: list[Region],
    matrices: list[sparse.csc_array],
    weights: list[float],
) -> Problem:
    """Equation 1. Each sensitivity matrix is one more "dose", to be kept low."""
    lambdas = {axis: value for axis, value in enumerate(_lambdas(settings)) if value}
    extra = [sensitivity_matrix(case, axis) for axis in lambdas]
    doses = ScenarioDoses(lambda at: Stack([*matrices, *extra], at), weights)
    problem = formulate(case, parts, doses, worst_case=False, everywhere=True)
    program = problem.program
    plain = program.influence.forward(problem.plain_weights)
    terms = []
    for place, value in enumerate(lambdas.values(), start=len(matrices)):
        if settings.raw_lambda:
            weight = value * case.rbe**2
        else:  # the half gives the square the slope of SenR's linear term
            weight = value * _unit(problem) / 2 / (plain[place] @ plain[place] or 1)
        penalty = Voxelwise(1, 0.0, SquaredLoss(weight))
        terms.append((1.0, InScenario(penalty, np.arange(case.grid.size), place)))
    return with_program(problem, objective=Sum([(1.0, program.objective), *terms]))


def _as_objectives_ask(
    case: Case, parts: list[Region]
) -> tuple[list[sparse.csc_array], list[float]]:
    """The nominal matrix, and the scenarios too if an objective has a robustness."""
    robust = [r.structure.name for r in parts if any(g.robustness != "none" for g in r.functions)]
    if robust and case.scenarios:
        return _scenario_matrices(case, case.scenarios)
    if robust:
        warn(
            f"Objectives of {', '.join(map(repr, robust))} ask for robustness, but the case has no "
            "error scenarios, so as in matRad they see the nominal dose alone. Calculate "
            "scenarios, or use method 'wc-warp'."
        )
    return [case.matrix], [case.nominal_weight]


def _scenario_matrices(
    case: Case, scenarios: Sequence[Scenario]
) -> tuple[list[sparse.csc_array], list[float]]:
    weights = [case.nominal_weight, *(scenario.weight for scenario in scenarios)]
    return trusted_matrices(case, scenarios), weights


def _true(case: Case, settings: Settings) -> ScenarioDoses:
    if not case.scenarios:
        raise SenrError(
            "Method 'wc' needs error scenarios, and the case has none. Calculate them with "
            "`senr-matrad dose --scenarios` or pln.multScen, or use method 'wc-warp'.",
            "noScenarios",
        )
    named = settings.error_set or settings.errors
    chosen = scenarios_for(case, errors_for(case, settings)) if named else case.scenarios
    matrices, weights = _scenario_matrices(case, chosen)
    return ScenarioDoses(lambda at: Stack(matrices, at), weights)


def _warped(
    case: Case, settings: Settings, parts: list[Region], fields: Sequence["Field"] | None
) -> ScenarioDoses:
    from ..warp.influence import WarpInfluence

    errors = errors_for(case, settings)
    if not errors.any():
        raise SenrError("Method 'wc-warp' has no error to plan for. Give a size.", "badSetting")
    moved = None
    if any(region.nominal for region in parts):
        moved = np.unique(np.concatenate([r.voxels for r in parts if not r.nominal]))
    count = len(errors) + 1
    return ScenarioDoses(
        lambda at: WarpInfluence(case, at, errors, moved, fields=fields), [1 / count] * count
    )


def _warn_of_nominal_constraints(parts: list[Region]) -> None:
    names = [
        region.structure.name
        for region in parts
        if any(isinstance(g, Constraint) and g.robustness == "none" for g in region.functions)
    ]
    if names:
        warn(
            f"The constraints on {', '.join(map(repr, names))} hold for the nominal dose only. "
            "Set their robustness to 'VWWC' to hold them under the errors too."
        )
