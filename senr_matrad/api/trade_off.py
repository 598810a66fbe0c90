"""Plan a sheet for several values of one limit or setting."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

from ..errors import SenrError, muted, warn
from ..evaluation.record import Record, prior_doses
from ..evaluation.scoring import Candidate, Extent, scores_of
from ..evaluation.trade_off import Series
from ..matrad.our_files import PLAN_FILE
from ..model.case import Case
from ..model.prior import prior_files
from ..model.sheet_path import sheet_files
from ..planning.task import settings_over
from ..report import trade_off_tables
from ..report.outputs import require_trade_off_writable
from ..runtime import threads
from ..runtime.writable import prepare_folder
from ..sheets.settings import settings_from
from .optimize import optimize
from .plan import Plan
from .varied import Varied, name_and_values, setting_named, varied

PAGE = "sweep.html"


@dataclass(frozen=True, eq=False)
class TradeOff:
    """One of `plans` for each of the `values` of the limit or setting `name`."""

    name: str
    values: tuple[float, ...]
    plans: tuple[Plan, ...] = field(repr=False)
    _series: Series = field(repr=False)
    _case: Case = field(repr=False)

    def table(self) -> str:
        """Each plan's verdict and every goal's value, as plain text."""
        return trade_off_tables.as_text(self._series)

    def as_dict(self) -> dict[str, Any]:
        """The same, in types that JSON can hold."""
        plans = [
            {
                "value": value,
                "verdict": verdict.as_dict(),
                "converged": plan.converged,
                "goals": list(plan.goals),
                "goals_met": verdict.goals_met,
                "default_goals": list(plan.default_goals),
            }
            for value, plan, verdict in zip(
                self.values, self.plans, self._series.verdicts, strict=True
            )
        ]
        return {"format_version": 1, "vary": self.name, "plans": plans}

    def save(self, path: str | PathLike[str]) -> None:
        """Write the trade-off as one HTML page, and as a CSV file of the same name."""
        from ..report.trade_off_page import write_trade_off  # loads matplotlib

        # The plans have their verdicts. The viewer needs only their nominal doses, in one group.
        settings, pairs = self.plans[0].settings, zip(self._series.plans, self.plans, strict=True)
        plans = {name: Candidate(self._case, plan.weights, settings) for name, plan in pairs}
        with threads.using(settings.threads):
            with muted():  # planning has given these warnings
                nominal = scores_of(plans, Extent(normalize=False, brief=True, viewer_only=True))
            write_trade_off(self._series, nominal, Path(path))


def trade_off(
    case: Case, vary: Any, settings: Mapping[str, Any], progress: bool, folder: Path | None = None
) -> TradeOff:
    """With a `folder`, each plan is saved as soon as it is made, and the page at the end."""
    settings = {name: value for name, value in settings.items() if value is not None}
    sheets = sheet_files(settings.get("goals"))
    settings, what = _checked(case, vary, settings)
    inputs = *case.inputs, *sheets, *prior_files(settings.get("prior_dose"))
    names = [f"{what.name} = {value:g}" for value in what.values]
    files = {}
    if folder:
        files = {n: folder / f"plan_{v:g}.mat" for n, v in zip(names, what.values, strict=True)}
        prepare_folder(folder, {file.name: PLAN_FILE for file in files.values()}, inputs)
        require_trade_off_writable(folder / PAGE, inputs)
        if others := sorted(set(folder.glob("plan_*.mat")) - set(files.values())):
            listed = ", ".join(file.name for file in others)
            warn(f"{folder} also holds {listed}, which this trade-off leaves as it is.")
    plans: list[Plan] = []
    for name, change in zip(names, what.changes, strict=True):
        start = plans[-1] if plans else None
        plans.append(optimize(case, start=start, progress=progress, **{**settings, **change}))
        if files:
            plans[-1].save(files[name])
    verdicts = [plan.verdict for plan in plans if plan.verdict]
    unsure = [
        f"The optimisation for {name} did not converge. {plan.message}"
        for name, plan in zip(names, plans, strict=True)
        if not plan.converged
    ]
    record = Record(further=prior_doses(plan.settings for plan in plans))
    record = record.with_files(files, sheets, case.source.paths if case.source else ())
    series = Series(what.name, what.values, names, verdicts, unsure, record, inputs)
    result = TradeOff(what.name, tuple(what.values), tuple(plans), series, case)
    if folder:
        result.save(folder / PAGE)
    return result


def _checked(case: Case, vary: Any, settings: dict[str, Any]) -> tuple[dict[str, Any], Varied]:
    """The settings with their sheet read. Every value is tried before the first plan is made."""
    name, values = name_and_values(vary)
    if setting_named(name) in settings:
        raise SenrError(f"{name} is both given and varied. Leave one of them out.", "badSetting")
    given = {**case.options, **settings}
    goals = settings_from(goals=given.get("goals"), ignore_column=given.get("ignore_column")).goals
    if not goals:
        raise SenrError(
            "A trade-off is between goals, and there are none. Give a sheet with --goals.",
            "badSetting",
        )
    settings, what = settings | {"goals": goals}, varied(name, values, goals)
    with muted():
        for change in what.changes:
            settings_over(case.options, **{**settings, **change})
    return settings, what
