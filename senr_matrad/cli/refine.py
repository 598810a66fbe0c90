"""`senr-matrad refine`, and Python's side of senr_refine."""

import os
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..api.arguments import checked_saved
from ..api.refine import refine_from, start_from, start_of
from ..engines.choice import opened
from ..matrad.calls.request import plan_reply, read_request
from ..matrad.our_files import PLAN_FILE
from ..matrad.plans.refined import read_asked
from ..matrad.plans.saved import plan_in
from ..model.settings import Effort
from ..report.goals import goals_as_text
from ..report.text import Table
from ..runtime.writable import require_writable
from .inputs import case_of, paths_of
from .optimize import described, goal_data
from .reply import Reply


def refine(arguments: Namespace) -> Reply:
    require_writable(arguments.output, [*paths_of(arguments), arguments.plan], PLAN_FILE)
    effort = Effort(arguments.noise_percent, arguments.primaries)
    start = start_of(case_of(arguments), arguments.plan)
    opening = opened(arguments.engine, arguments.session, True, effort)
    plan = refine_from(start, arguments.engine, opening, arguments.runs, True, arguments.output)
    assert plan.refinement
    runs = plan.refinement.runs
    head = ["Run", "Miss %", *(["Noise %", "Protons"] if "primaries" in runs[0] else [])]
    rows = [[str(count), f"{run['miss_percent']:.2f}"] for count, run in enumerate(runs, start=1)]
    for row, run in zip(rows, runs, strict=True):
        row += [f"{run['noise_percent']:.2f}", f"{run['primaries']:,}"] if len(head) > 2 else []
    goals = goals_as_text(arguments.output.stem, plan)
    summary = described(plan) + (f"\n\n{goals}\n" if goals else "")
    text = (
        f"{Table(head, rows)}\nA miss is how far the engine's dose lay from the expected one, "
        f"beyond noise, as an rms over the targets.\n\n{summary}\nWrote {arguments.output}"
    )
    data = {
        "engine": plan.refinement.engine,
        "runs": list(runs),
        "objective": plan.objective,
        "converged": plan.converged,
        **goal_data(plan),
        "output": str(arguments.output),
    }
    return Reply(text, data)


def handed_over(path: Path, notes: Sequence[str]) -> dict[str, Any]:
    """The reply to MATLAB's request."""
    request, asked = read_request(path), read_asked(path)
    os.environ["MATRAD_ROOT"] = asked.matrad_root  # the one that the user works with
    start = start_from(
        request.case, checked_saved(request.case, plan_in(asked.result, "resultGUI"))
    )
    opening = opened(asked.engine, None, True, asked.effort, asked.machine)
    plan = refine_from(start, asked.engine, opening, asked.runs, progress=True)
    return plan_reply(plan, request._replace(wants_cubes=True), notes)
