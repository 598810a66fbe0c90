"""From a user's settings to the task of one plan. Every default is filled in here, once."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

from ..errors import SenrError
from ..model.case import Case
from ..model.error_sets import ErrorSet
from ..model.settings import FOR_GOALS, Settings, errors_over
from ..model.uncertainty import AXES, COMBINED, Uncertainty
from ..sheets.settings import settings_from
from .method import Method
from .methods import method_named, names

if TYPE_CHECKING:
    from .problem.formulate import Problem
    from .problem.regions import Scope


class Task(NamedTuple):
    """`uncertainty` has the errors of a worst-case method or of goals."""

    case: Case
    settings: Settings
    method: Method
    uncertainty: Uncertainty

    @classmethod
    def of(cls, case: Case, settings: Settings) -> "Task":
        require_used(settings)
        goals, defaults, sizes = settings.goals or (), dict[str, Any](), case.usual_sizes
        on_errors = any(goal.is_under_errors for goal in goals)
        at_hand = case.has_scenarios_for(Uncertainty.of(settings, COMBINED, sizes).errors)
        usual = "conv"
        if on_errors:
            usual = "wc" if at_hand else "wc-warp"
        method = method_named(settings.method or usual)
        defaults |= method.settings
        if on_errors and (at_hand or "scenarios" not in method.needs):
            defaults["error_set"] = COMBINED
        robust = method.worst_case or any(goal.under != "nominal" for goal in goals)
        if robust and (goals or settings.error_set):
            defaults["setup_mm"], defaults["range_percent"] = sizes
        if settings.errors is not None:
            defaults = {name: value for name, value in defaults.items() if name not in FOR_GOALS}
        defaults["tolerance"] = 5e-3 if robust else 1e-3
        unset = {name: value for name, value in defaults.items() if getattr(settings, name) is None}
        settings = replace(settings, method=method.name, **unset)
        uncertainty = Uncertainty.of(settings, COMBINED if on_errors else AXES, sizes)
        return cls(case, settings, method, uncertainty)

    @property
    def errors(self) -> ErrorSet:
        return self.uncertainty.errors


def pose(task: Task, scope: "Scope | None" = None) -> "Problem":
    """The method's problem; by default for the structures that have objectives."""
    from .problem.regions import Scope, regions

    case, settings = task.case, task.settings
    if settings.solver == "chambolle-pock" and not all(c.is_plain for c in case.optimized.values()):
        raise SenrError(
            "Solver 'chambolle-pock' needs convex objectives on physical dose or a constant RBE, "
            "and this case has a biological quantity or LET. Use the default solver.",
            "badSetting",
        )
    scope = scope or Scope(regions(case, settings.margin))
    return task.method.pose(case, settings, task.errors, scope)


def settings_over(saved: Mapping[str, Any], **keywords: Any) -> Settings:
    """Keywords on top of a case's saved options.

    Choosing another method than the saved one also drops the options that only it could use.
    """
    given = {name: value for name, value in keywords.items() if value is not None}
    method = given.get("method")
    if method is not None and method != saved.get("method", Settings.method):
        kept = FOR_GOALS if "goals" in given or "goals" in saved else ()
        foreign = {name for name, users in users_of_settings().items() if method not in users} - {
            *kept
        }
        saved = {name: value for name, value in saved.items() if name not in foreign}
    settings = settings_from(**{**keywords, **errors_over(saved, given)})
    require_used(settings)
    return settings


def require_used(settings: Settings) -> None:
    """Refuse an unknown method, and a setting that would have no effect."""
    if settings.method or settings.goals is None:
        method_named(settings.method)
    if (settings.sfo or settings.beam_error_mm) and not settings.goals:
        raise SenrError(
            "sfo and beam_error_mm act only on plans to goals. Give goals, or leave them out.",
            "badSetting",
        )
    if settings.prior_dose is not None and not settings.goals:
        raise SenrError(
            "Only goals count a prior dose, and the cst's objectives do not. Give goals, or leave "
            "prior_dose out.",
            "badSetting",
        )
    used = FOR_GOALS if settings.goals else ("setup_mm", "range_percent") * bool(settings.error_set)
    for name, users in users_of_settings().items():
        given = name not in used and getattr(settings, name) != getattr(Settings, name)
        if given and settings.method not in users:
            chosen = f"method {settings.method!r}" if settings.method else ""
            raise SenrError(
                f"{name} has no effect with {chosen or 'the method that goals pick'}. "
                f"Leave it out, or use {' or '.join(users)}.",
                "badSetting",
            )


def users_of_settings() -> dict[str, list[str]]:
    """For each setting that only some methods use, their names."""
    found: dict[str, list[str]] = {}
    for method in map(method_named, names()):
        for name in method.settings:
            found.setdefault(name, []).append(method.name)
    return found
