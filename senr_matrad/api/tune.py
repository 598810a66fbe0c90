"""Sweep lambda_b and lambda_u as in the paper's figure 9, or else one limit or setting."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import SenrError, warn
from ..evaluation.metrics import volumes_of
from ..evaluation.scoring import Candidate, Extent, scores_of
from ..evaluation.sweep import Sweep
from ..model.case import Case
from ..model.settings import Settings
from ..planning.methods import method_named, names
from ..planning.named_plans import without_goals
from ..planning.task import settings_over
from ..report.sweep_tables import key, table, verdict
from ..runtime import threads
from ..runtime.progress import bar
from .arguments import require_case
from .optimize import optimize
from .plan import Plan
from .trade_off import TradeOff, trade_off

_MULTIPLES = (0, 0.25, 0.5, 1, 2, 4)


@dataclass(frozen=True, eq=False)
class Tuning:
    """The chosen lambdas and their plan. `plateau` is false if a larger lambda still gains much."""

    lambda_b: float
    lambda_u: float
    plateau: bool
    plan: Plan = field(repr=False)
    _sweep: Sweep = field(repr=False)

    def table(self) -> str:
        """The choice, and every point of the sweep, as plain text."""
        sweep = self._sweep
        return "\n".join([*verdict(sweep), "", str(table(sweep)), key(sweep)])

    def as_dict(self) -> dict[str, Any]:
        """The same, in types that JSON can hold."""
        choice = {"lambda_b": self.lambda_b, "lambda_u": self.lambda_u, "plateau": self.plateau}
        return {"format_version": 1, **choice, "sweep": self._sweep.points()}

    def save(self, path: str | PathLike[str]) -> None:
        """Write the sweep as one HTML page, and as a CSV file of the same name."""
        from ..report.sweep_page import write_sweep

        write_sweep(self._sweep, Path(path))


def tune(
    case: Case,
    *,
    lambdas: Sequence[float] | None = None,
    vary: str | Mapping[str, Sequence[float]] | None = None,
    progress: bool = True,
    **settings: Any,
) -> Tuning | TradeOff:
    """Plan with every pair of `lambdas`, each from the plan before, and choose a pair.

    The choice is the smallest pair that has nine tenths of the best gain in worst-case D95, among
    those that cost at most 0.02 of homogeneity.

    Parameters
    ----------
    lambdas
        The values for both lambda_b and lambda_u; 0 is always among them. By default 1/4 to 4
        times the default lambda.
    vary
        In place of that, plan to `goals` for each value of one limit or setting, and return a
        `TradeOff`. It is ``{"setup_mm": [1, 2, 3]}``, or a text such as "CTV D98%[%]=93,95,97".
    **settings
        As for `optimize`. Without `vary`, the method is "senr" or "senr-matrix".
    """
    require_case(case, "tune")
    if vary is None:
        return tune_lambdas(case, lambdas, settings, progress)
    if lambdas is not None:
        raise SenrError("Give either lambdas or vary, not both.", "badSetting")
    return trade_off(case, vary, settings, progress)


def tune_lambdas(
    case: Case, lambdas: Sequence[float] | None, settings: dict[str, Any], progress: bool
) -> Tuning:
    inputs = case.inputs
    if "goals" in case.options:
        warn("Tuning does not use the goals in pln.propOpt.senr.")
        case = replace(case, options=without_goals(case.options))
    values, settings = _checked(case, lambdas, settings)
    volumes_of(case)
    plans: dict[tuple[float, float], Plan] = {}
    plan = None
    with bar("Tuning", len(values) ** 2, progress, unit=" plan") as shown:
        for row, b in enumerate(values):
            for u in values[:: -1 if row % 2 else 1]:  # back and forth, so each start is close
                plan = optimize(
                    case, start=plan, progress=False, lambda_b=b, lambda_u=u, **settings
                )
                plans[b, u] = plan
                shown.update()
    named = {f"λb {b!r}, λu {u!r}": Candidate(case, plans[b, u].weights) for b, u in sorted(plans)}
    with threads.using(plans[0, 0].settings.threads):
        result = replace(scores_of(named, Extent(brief=True, progress=progress)), inputs=inputs)
    if not {"range", "setup"} <= set(result.kinds):
        raise SenrError(
            "Tuning needs range and setup errors, but the case has no such scenarios and they "
            "cannot be estimated. Save ct and stf with the workspace, or calculate scenarios.",
            "noScenarios",
        )
    sweep = Sweep(np.array(values), result)
    b, u = sweep.pairs[sweep.chosen]
    if not sweep.plateau:
        warn(
            "The sweep found no plateau: larger lambdas may still gain. See the trade in its table."
        )
    return Tuning(b, u, sweep.plateau, plans[b, u], sweep)


def _checked(
    case: Case, lambdas: Sequence[float] | None, settings: dict[str, Any]
) -> tuple[list[float], dict[str, Any]]:
    defaults = {name: method_named(name).settings for name in names()}
    usual = {name: each["lambda_b"] for name, each in defaults.items() if "lambda_b" in each}
    settings = {name: value for name, value in settings.items() if value is not None}
    saved = case.options.get("method")
    method = settings.setdefault("method", saved if saved in usual else Settings.method)
    if method not in usual or {"lambda_b", "lambda_u", "goals"} & settings.keys():
        raise SenrError(
            f"Tuning sweeps lambda_b and lambda_u of method {' or '.join(map(repr, usual))}. "
            "Give the values as lambdas, and no other method or goals. With goals, name a limit or "
            "a setting with --vary.",
            "badSetting",
        )
    if lambdas is None:
        if settings_over(case.options, lambda_b=0, lambda_u=0, **settings).raw_lambda:
            raise SenrError("Raw lambdas have no usual size. Give lambdas.", "badSetting")
        lambdas = [multiple * usual[method] for multiple in _MULTIPLES]
    values = sorted({0.0, *(Settings(lambda_b=each).lambda_b or 0.0 for each in np.ravel(lambdas))})
    if len(values) < 2:
        raise SenrError("There is no lambda above 0 to try. Give at least one.", "badSetting")
    return values, settings
