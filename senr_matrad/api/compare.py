"""Make the paper's plans for one case, and compare them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from ..errors import SenrError, warn
from ..evaluation.metrics import volumes_of
from ..matrad.our_files import PLAN_FILE
from ..model.case import Case
from ..model.goals.metrics import dose_at
from ..model.interpolation import Lookup
from ..model.prior import prior_files
from ..model.sheet_path import sheet_files
from ..model.uncertainty import Uncertainty
from ..planning.named_plans import PAPER_PLANS, for_evaluation, recipes, without_goals
from ..report.outputs import require_report_writable
from ..runtime import threads
from ..runtime.writable import prepare_folder
from ..sheets.settings import settings_from
from .arguments import require_case
from .evaluate import Evaluation, evaluate, with_saved_plans
from .optimize import optimize
from .plan import Plan

MATCHED_WITHIN = 3e-4


def compare(
    case: Case,
    folder: str | PathLike[str],
    *,
    plans: Sequence[str] | None = None,
    progress: bool = True,
    **settings: Any,
) -> Evaluation:
    """Optimise several plans, and write them into `folder` with report.html and report.csv.

    Parameters
    ----------
    plans
        By default Conv, SenR-CTV, SenR-PTV and WC, with wc-warp in place of WC for a case that
        has no scenarios. Also SenMat, Control and Control-matched.
    **settings
        As for `optimize`; each goes to the plans that can use it. `margin`, by default 3 mm,
        goes to all but SenR-CTV, WC and wc-warp. With `goals`, a plan named Goals joins the
        others, and all are scored on them.
    """
    require_case(case, "compare")
    if settings.get("margin") is None and case.options.get("margin"):
        settings["margin"] = case.options["margin"]
    others = without_goals(case.options)
    saved = {key: value for key, value in case.options.items() if key not in others}
    settings = saved | {key: value for key, value in settings.items() if value is not None}
    inputs, case = case.inputs, replace(case, options=others)
    wanted = recipes(_usual_plans(case, settings) if plans is None else plans, settings)
    if "WC" in wanted and not case.scenarios:
        raise SenrError(
            "The plan WC needs error scenarios, and the case has none. Calculate them with "
            "`senr-matrad dose --scenarios`, or ask for wc-warp.",
            "noScenarios",
        )
    volumes_of(case)
    folder = Path(folder)
    read = [*inputs, *sheet_files(settings.get("goals")), *prior_files(settings.get("prior_dose"))]
    prepare_folder(folder, {f"{name}.mat": PLAN_FILE for name in wanted}, read)
    require_report_writable(folder / "report.html", read)
    made: dict[str, Plan] = {}
    for name, recipe in wanted.items():
        if name == "Control-matched":
            made[name] = matched_control(case, recipe, made["SenR-PTV"], progress)
        else:
            made[name] = optimize(case, progress=progress, **recipe)
        made[name].save(folder / f"{name}.mat")
    files = {name: folder / f"{name}.mat" for name in made}
    with threads.using(next(iter(made.values())).settings.threads):
        result = evaluate(case, made, progress=progress, **for_evaluation(wanted, settings))
        result = with_saved_plans(result, files, sheet_files(settings.get("goals")))
        result.save(folder / "report.html")
    return result


def _usual_plans(case: Case, settings: Mapping[str, Any]) -> Sequence[str]:
    named = settings_from(**for_evaluation({}, settings))
    if case.scenarios and (
        not named.error_set
        or case.has_scenarios_for(Uncertainty.of(named, usual_sizes=case.usual_sizes).errors)
    ):
        return PAPER_PLANS
    if case.density is None and case.ct_hu is None:
        warn("The case has neither scenarios nor a CT, so the comparison has no worst-case plan.")
        return PAPER_PLANS[:3]
    warn("The case has no error scenarios of this set, so wc-warp stands in for WC.")
    return (*PAPER_PLANS[:3], "wc-warp")


def matched_control(case: Case, recipe: Mapping[str, Any], senr: Plan, progress: bool) -> Plan:
    """The control, with SenR's lambdas scaled until its homogeneity is SenR's.

    Any penalty on weights buys robustness with homogeneity, so only this comparison shows what
    the sensitivities themselves add.
    """
    target = Lookup(case, volumes_of(case)[0].voxels)

    def homogeneity(plan: Plan) -> float:
        doses = target(plan.dose_gy().ravel()[target.sources])
        return float(dose_at(doses, 95) / dose_at(doses, 5))

    wanted, plan = homogeneity(senr), senr
    misses: dict[float, float] = {}  # by the logarithm of the factor on lambda
    best, exponent = (float("inf"), senr), 0.0
    for _ in range(10):
        names = ("lambda_b", "lambda_u", "lambda_v")
        lambdas = {name: getattr(senr.settings, name) * 2**exponent for name in names}
        plan = optimize(case, start=plan, progress=progress, **{**recipe, **lambdas})
        misses[exponent] = miss = homogeneity(plan) - wanted
        best = min(best, (abs(miss), plan), key=lambda pair: pair[0])
        if abs(miss) <= MATCHED_WITHIN:
            return plan
        weak = max((e for e, m in misses.items() if m > 0), default=None)
        strong = min((e for e, m in misses.items() if m < 0), default=None)
        if weak is None or strong is None:
            exponent += 1 if miss > 0 else -1
        else:
            share = misses[weak] / (misses[weak] - misses[strong])
            exponent = weak + (strong - weak) * min(max(share, 0.1), 0.9)
    warn(f"Control-matched came no closer than {best[0]:.4f} to the homogeneity of SenR-PTV.")
    return best[1]
