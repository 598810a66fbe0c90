"""`senr-matrad demo`."""

from argparse import Namespace
from typing import Any

from ..api.evaluate import evaluate
from ..api.load import load
from ..api.optimize import optimize
from ..matrad.our_files import PLAN_FILE
from ..planning.named_plans import DEFAULT_MARGIN_MM, GOALS_PLAN
from ..report.case_text import as_text
from ..report.outputs import require_report_writable
from ..runtime.locations import DEMO_CASE
from ..runtime.writable import prepare_folder
from .reply import Reply


def demo(arguments: Namespace) -> Reply:
    folder, case, sheet = arguments.output, load(DEMO_CASE), DEMO_CASE / "goals.csv"
    recipes: dict[str, dict[str, Any]] = {
        "Conv": {"method": "conv", "margin": DEFAULT_MARGIN_MM},
        "SenR": {"method": "senr", "margin": DEFAULT_MARGIN_MM},
        GOALS_PLAN: {"goals": sheet},
    }
    files = {name: f"{name.lower()}.mat" for name in recipes}
    prepare_folder(folder, dict.fromkeys(files.values(), PLAN_FILE))
    require_report_writable(folder / "report.html")
    plans = {name: optimize(case, **recipe) for name, recipe in recipes.items()}
    for name, plan in plans.items():
        plan.save(folder / files[name])
    result = evaluate(case, plans, goals=sheet)
    result.save(folder / "report.html")
    return Reply(
        f"{as_text(result, full=False)}\n\nThe goals are those of {sheet}\n"
        f"Wrote {', '.join(files.values())} and report.html in {folder}\n"
        "Research software, not a medical device."
    )
