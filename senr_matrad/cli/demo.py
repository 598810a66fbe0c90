"""`senr-matrad demo`."""

from argparse import Namespace
from typing import Any

from ..api.calculate_dose import calculate_dose
from ..api.evaluate import evaluate, with_saved_plans
from ..api.load import load
from ..api.optimize import optimize
from ..matrad.our_files import PLAN_FILE
from ..planning.named_plans import DEFAULT_MARGIN_MM, GOALS_PLAN
from ..report.case_text import as_text
from ..report.outputs import require_report_writable
from ..runtime.locations import DEMO_GOALS, DEMO_PATIENT
from ..runtime.writable import prepare_folder
from .reply import Reply

CASE = "demo_case"  # not "case", which may be the folder of a user's own patient


def demo(arguments: Namespace) -> Reply:
    folder = arguments.output
    recipes: dict[str, dict[str, Any]] = {
        "Conv": {"method": "conv", "margin": DEFAULT_MARGIN_MM},
        "SenR": {"method": "senr", "margin": DEFAULT_MARGIN_MM},
        GOALS_PLAN: {"goals": DEMO_GOALS},
    }
    files = {name: f"{name.lower()}.mat" for name in recipes}
    prepare_folder(folder, dict.fromkeys(files.values(), PLAN_FILE))
    require_report_writable(folder / "report.html")
    calculate_dose(DEMO_PATIENT, folder / CASE, scenarios=True, engine="builtin", overwrite=True)
    case = load(folder / CASE)
    plans = {name: optimize(case, **recipe) for name, recipe in recipes.items()}
    for name, plan in plans.items():
        plan.save(folder / files[name])
    result = evaluate(case, plans, goals=DEMO_GOALS)
    saved = {name: folder / file for name, file in files.items()}
    with_saved_plans(result, saved).save(folder / "report.html")
    return Reply(
        f"{as_text(result, full=False)}\n\nThe goals are those of {DEMO_GOALS}\n"
        f"Wrote the case {CASE}, {', '.join(files.values())} and report.html in {folder}\n"
        "Research software, not a medical device."
    )
