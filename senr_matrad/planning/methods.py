"""Each planning method, as a problem made from the same few parts."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from ..errors import SenrError, warn
from ..influence.protocol import Influence
from ..influence.stack import Stack
from ..model.case import Case, Scenario
from ..model.error_sets import USUAL_SIZE, errors_of, has_scenarios_for, sizes_for
from ..model.goals.goal import UNDER
from ..model.goals.metrics import quantity_for
from ..model.objectives import Constraint
from ..model.quantity import ALPHA, DOSE, Quantity
from ..model.settings import Settings
from ..runtime.arrays import Floats, Ints
from ..terms.local import Sum, Term
from ..terms.losses import SquaredLoss
from ..terms.penalties import Voxelwise
from ..terms.robustness import InScenario
from .problem.formulate import Problem, ScenarioDoses, Watched, formulate, with_program
from .problem.phases import by_phase
from .problem.regions import Region, regions
from .problem.scenario_matrices import scenarios_for, trusted_matrices
from .problem.sensitivity import sensitivities, sensitivity_matrix

DEFAULT_LAMBDA = {"senr": 1.0, "senr-matrix": 1.0}
# With lambda 1, a sensitivity term is this share of the zero-dose objective, at the plain weights.
_UNIT_SHARE = 1e-3


def with_defaults(case: Case, settings: Settings) -> Settings:
    """Fill in what the method, the goals and the case decide."""
    defaults: dict[str, Any] = {}
    if any(goal.under in UNDER[1:] for goal in settings.goals or ()):
        at_hand = has_scenarios_for(case, errors_for(case, settings, "combined"))
        settings = replace(settings, method=settings.method or ("wc" if at_hand else "wc-warp"))
        if settings.errors is None and (at_hand or settings.method != "wc"):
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
    watched: Sequence[Watched] = (),
) -> Problem:
    """The problem that `settings`, with defaults filled in, ask for.

    Goals bring their own `parts`, and the sites whose doses they share with the problem.
    """
    parts = regions(case, settings.margin) if parts is None else parts
    of_goals = [quantity_for(case, goal) for goal in settings.goals or ()]
    posed = partial(formulate, case, parts, watched=watched, of_goals=of_goals)
    phases = {phase: case.in_phase(phase) for phase in case.optimized_phases}
    if settings.solver == "chambolle-pock" and not all(c.is_plain for c in phases.values()):
        raise SenrError(
            "Solver 'chambolle-pock' needs convex objectives on physical dose or a constant RBE, "
            "and this case has a biological quantity or LET. Use the default solver.",
            "badSetting",
        )
    if settings.method == "wc":
        _warn_of_nominal_constraints(parts)
        return posed({k: _true(own, settings) for k, own in phases.items()}, worst_case=True)
    if settings.method == "wc-warp":
        _warn_of_nominal_constraints(parts)
        errors = errors_for(case, settings)
        if not errors.any():
            raise SenrError("Method 'wc-warp' has no error to plan for. Give a size.", "badSetting")
        doses = {
            k: warped(own, errors, _moved(case, k, parts, watched)) for k, own in phases.items()
        }
        return posed(doses, worst_case=True)
    robust = _asks_for_scenarios(case, parts)
    axes = [axis for axis, value in enumerate(_lambdas(settings)) if value]
    as_doses = axes if settings.method == "senr-matrix" else []
    doses = {
        k: calculated(
            own, own.scenarios if robust else (), [sensitivity_matrix(own, a) for a in as_doses]
        )
        for k, own in phases.items()
    }
    problem = posed(doses, worst_case=False, everywhere=settings.method == "senr-matrix")
    if as_doses:
        return _with_sensitivity_doses(problem, settings, doses)
    if settings.method == "senr" and axes:
        return with_program(problem, linear=_spot_costs(case, settings, problem))
    return problem


def calculated(
    case: Case, scenarios: Sequence[Scenario], extra: Sequence[sparse.csc_array] = ()
) -> ScenarioDoses:
    """One phase's nominal matrices and those of `scenarios`; `extra` ones join the first part."""

    def influences(voxels: Ints, names: Sequence[str]) -> list[Stack]:
        empty = [sparse.csc_array(matrix.shape, dtype=np.float32) for matrix in extra]
        matrices = []
        for k, name in enumerate(names):
            matrices += [*trusted_matrices(case, scenarios, name), *(empty if k else extra)]
        return [Stack(matrices, voxels)]

    weights = [case.nominal_weight, *(each.weight for each in scenarios)]
    return ScenarioDoses(
        influences, weights, np.array([(0, 0, 0), *(s.shift_mm for s in scenarios)], float)
    )


def warped(
    case: Case, errors: Floats, moved: Ints | None = None, sampled: bool = False
) -> ScenarioDoses:
    """One phase's nominal matrices under `errors`; see `WarpInfluence`."""

    def influences(voxels: Ints, names: Sequence[str]) -> list[Influence]:
        from ..warp.tissues import Tissues, tissues_differ
        from .problem.warped import warp_of

        warp = warp_of(case, voxels, errors, moved, sampled=sampled)
        if ALPHA in names and tissues_differ(case):
            tissues = Tissues(case)
            return [tissues.warped(warp, name, voxels) for name in names]
        return [warp if name == DOSE else warp.on(case.part(name)) for name in names]

    count = len(errors) + 1
    return ScenarioDoses(influences, [1 / count] * count, np.vstack([np.zeros(3), errors[:, :3]]))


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
    elif settings.sensitivity != "uniform":  # from RBE-weighted dose to the quantity
        factors *= problem.scales.units.rbe / problem.scales.dose_units.rbe
    return factors @ values


def _with_sensitivity_doses(
    problem: Problem, settings: Settings, doses: Mapping[int, ScenarioDoses]
) -> Problem:
    """Equation 1. Each sensitivity matrix is one more "dose", to be kept low."""
    case, step, sites = problem.case, problem.builder.step, problem.voxels
    columns = step.add(
        Quantity("dose", (step.parts[0],), case.fractions), 1.0, np.arange(sites.size)
    )
    plain = step.seen(problem.program.influence.forward(problem.plain_weights))
    terms: list[tuple[float, Term]] = []
    for count, value in enumerate(filter(None, _lambdas(settings))):
        places = [
            (columns[at], len(doses[k].weights) + count) for k, _, at in by_phase(case, sites)
        ]
        if settings.raw_lambda:
            weight = value * problem.scales.units.rbe**2 / len(places)
        else:  # the half gives the square the slope of SenR's linear term
            total = sum(plain[line, own] @ plain[line, own] for own, line in places)
            weight = value * _unit(problem) / 2 / (total or 1)
        penalty = Voxelwise(1, 0.0, SquaredLoss(weight))
        terms += [(1.0, InScenario(penalty, *place)) for place in places]
    whole = Sum([(1.0, problem.terms), *terms])
    return with_program(replace(problem, terms=whole), objective=step.around(whole))


def _asks_for_scenarios(case: Case, parts: list[Region]) -> bool:
    """Whether an objective has a robustness. Several phases are scenarios too."""
    robust = [r.structure.name for r in parts if any(g.robustness != "none" for g in r.functions)]
    if robust and not case.scenarios and len(case.optimized_phases) == 1:
        warn(
            f"Objectives of {', '.join(map(repr, robust))} ask for robustness, but the case has no "
            "error scenarios, so as in matRad they see the nominal dose alone. Calculate "
            "scenarios, or use method 'wc-warp'."
        )
    return bool(robust)


def _true(case: Case, settings: Settings) -> ScenarioDoses:
    if not case.scenarios:
        raise SenrError(
            "Method 'wc' needs error scenarios, and the case has none. Calculate them with "
            "`senr-matrad dose --scenarios` or pln.multScen, or use method 'wc-warp'.",
            "noScenarios",
        )
    named = settings.error_set or settings.errors
    chosen = scenarios_for(case, errors_for(case, settings)) if named else case.scenarios
    return calculated(case, chosen)


def _moved(case: Case, phase: int, parts: list[Region], watched: Sequence[Watched]) -> Ints | None:
    """The voxels of a phase that are needed under the errors; None for all."""
    needs = [(region.voxels, region.nominal) for region in parts if region.phase == phase]
    for sites, nominal in watched:
        needs += [(voxels, nominal) for k, voxels, _ in by_phase(case, sites) if k == phase]
    if not any(nominal for _, nominal in needs):
        return None
    return np.unique(np.concatenate([voxels for voxels, nominal in needs if not nominal]))


def _warn_of_nominal_constraints(parts: list[Region]) -> None:
    names = dict.fromkeys(
        region.structure.name
        for region in parts
        if any(isinstance(g, Constraint) and g.robustness == "none" for g in region.functions)
    )
    if names:
        warn(
            f"The constraints on {', '.join(map(repr, names))} hold for the nominal dose only. "
            "Set their robustness to 'VWWC' to hold them under the errors too."
        )
