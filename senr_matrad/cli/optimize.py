"""`senr-matrad optimize`."""

import math
import time
from argparse import Namespace
from dataclasses import asdict
from typing import Any

from ..api.arguments import checked_plan
from ..api.optimize import optimize as optimize_case
from ..api.plan import Plan
from ..matrad.our_files import PLAN_FILE
from ..model.delivery import NOMINAL_MU
from ..model.prior import prior_files
from ..model.settings import FOR_GOALS
from ..model.sheet_path import sheet_files
from ..planning.delivery import mu_data_of
from ..planning.task import require_used
from ..report.text import closing, wrapped
from ..runtime.writable import require_writable
from ..sheets.settings import settings_from
from .arguments import settings_of
from .inputs import case_of, paths_of
from .interrupt import saving_beside
from .reply import Reply


def optimize(arguments: Namespace) -> Reply:
    settings = settings_of(arguments)
    # Without a method, or with goals or their settings, the case is needed to judge them.
    for_goals = {"goals", *FOR_GOALS, "random_setup_mm", "time_limit", "prior_dose"}
    if "method" in settings and not settings.keys() & for_goals:
        require_used(settings_from(**{**settings, "raw_lambda": None}))
    inputs = [*paths_of(arguments), *filter(None, [arguments.start]), *sheet_files(arguments.goals)]
    inputs += prior_files(arguments.prior_dose)
    require_writable(arguments.output, inputs, PLAN_FILE)
    case = case_of(arguments)
    inputs += case.inputs
    require_writable(arguments.output, inputs, PLAN_FILE)
    start = checked_plan(case, arguments.start).weights if arguments.start else None
    loaded = time.perf_counter()
    with saving_beside(arguments.output, inputs):
        plan = optimize_case(case, start=start, **settings)
    solved = time.perf_counter()
    plan.save(arguments.output)
    seconds = {
        "load": loaded - arguments.began,
        "setup": solved - loaded - plan.seconds["solve"],
        "solve": plan.seconds["solve"],
        "write": time.perf_counter() - solved,
    }
    data = plan_data(plan) | {"seconds": seconds, "output": str(arguments.output)}
    if plan.settings.goals:
        from ..report.summary import summary  # slow to load, and only goals have a verdict

        return Reply(summary(plan, plan.verdict, seconds, [arguments.output]), data)
    doubts = [f"To review: {each.text}" for each in plan.premises if not each.settled]
    lines = wrapped([*described(plan).splitlines(), *doubts])
    return Reply("\n".join([*lines, *closing(seconds, [arguments.output])]), data)


def plan_data(plan: Plan) -> dict[str, Any]:
    return {
        "objective": plan.objective,
        "sensitivity_term": plan.sensitivity_term,
        "converged": plan.converged,
        "message": plan.message,
        "gap": plan.gap if math.isfinite(plan.gap) else None,
        "iterations": plan.iterations,
        "convex": plan.convex,
        "spots": plan.case.n_spots,
        "active_spots": plan.active_spots,
        "energy_layers": plan.energy_layers,
        "settings": plan.settings.as_dict(),
        **goal_data(plan),
        "why_estimated": plan.why_estimated,
        "verdict": plan.verdict.as_dict() if plan.verdict else None,
    }


def goal_data(plan: Plan) -> dict[str, Any]:
    return {
        "goals": list(plan.goals),
        "goals_met": plan.goals_met if plan.goals else None,
        "default_goals": list(plan.default_goals),
        "physics": [asdict(premise) for premise in plan.premises],
    }


def described(plan: Plan) -> str:
    settings = plan.settings
    chosen = [f"margin {settings.margin:g} mm"]
    if settings.error_set and settings.setup_mm is not None:
        sizes = f"{settings.setup_mm:g} mm and {settings.range_percent:g}%"
        chosen.append(f"{settings.error_set} errors of {sizes}")
    if settings.lambda_b is not None:
        chosen.append(f"lambda_b {settings.lambda_b:g}, lambda_u {settings.lambda_u:g}")
    state = "Converged" if plan.converged else "NOT CONVERGED"
    term = (
        f", sensitivity term {plan.sensitivity_term:.6g}" if settings.lambda_b is not None else ""
    )
    layers = "" if plan.energy_layers is None else f", in {plan.energy_layers} energy layers"
    physics = "".join(f"\n{each.text}" for each in plan.premises if each.settled)
    return (
        f"Method: {settings.method} ({', '.join(chosen)})\n"
        f"{state} after {plan.iterations} iterations. {plan.message}\n"
        f"Objective: {plan.objective:.6g}{term}\n"
        f"Spots with weight: {plan.active_spots} of {plan.case.n_spots}{layers}"
        f"{_lightest(plan)}{physics}"
    )


def _lightest(plan: Plan) -> str:
    """A line on the lightest spot, where the machine or the settings have a minimum."""
    used, (per_mu, least) = plan.weights > 0, mu_data_of(plan.case)
    if not (used.any() and (plan.settings.min_mu or least.any())):
        return ""
    mu = (plan.weights / per_mu)[used]
    text = f"\nLightest spot: {mu.min():.3g} MU a fraction."
    if (per_mu == 1).all():
        text += f"\n{NOMINAL_MU}"
    if too_light := int((mu < least[used] * (1 - 1e-6)).sum()):
        text += f"\nSpots below the machine's minimum: {too_light}; use --min-mu {least.max():g}."
    return text
