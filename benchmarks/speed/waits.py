"""What users wait for, beside an earlier release and beside pyRadPlan, as one Markdown table.

Each of --plan, --hard, --warp and --race adds a row, and may be repeated. Every command runs in a
process of its own, so start-up and files count. Peak memory is that of the largest process.
Nothing else should run on the machine.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

HERE = Path(__file__).resolve().parent
TODAY = HERE.parents[1]
SIMPLE_SHEET = HERE.parent / "validation" / "head_and_neck_goals.csv"
HARD_SHEET = HERE / "hard_head_and_neck.csv"
COMBINED = ("--error-set", "combined")
COLUMNS = ("task", "program", "CPU s", "wall s", "peak GB", "CPU ratio", "wall ratio", "result")
RSS_PER_GB = 1e9 if sys.platform == "darwin" else 1e9 / 1024


class Run(NamedTuple):
    cpu_s: float
    wall_s: float
    peak_gb: float
    reply: dict


def timed(checkout, *words, python=sys.executable):
    """Run Python on a checkout, and read the JSON object that it prints last.

    A child inherits its parent's peak memory, so this script itself loads no patient.
    """
    command = [python, "-W", "ignore", *map(str, words)]
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    with tempfile.TemporaryFile("w+") as reply, tempfile.TemporaryFile("w+") as log:
        began = time.perf_counter()
        child = subprocess.Popen(command, cwd=checkout, env=environment, stdout=reply, stderr=log)
        _, child.returncode, usage = os.wait4(child.pid, 0)
        wall_s = time.perf_counter() - began
        reply.seek(0)
        log.seek(0)
        if child.returncode:
            raise ChildProcessError(f"{' '.join(command)} failed:\n{log.read()[-2000:]}")
        found = json.loads(reply.readlines()[-1])
    return Run(usage.ru_utime + usage.ru_stime, wall_s, usage.ru_maxrss / RSS_PER_GB, found)


def senr(checkout, *words):
    return timed(checkout, "-m", "senr_matrad", *words, "--json")


def print_row(cells):
    print(f"| {' | '.join(cells)} |", flush=True)


def show(task, program, run, result, today=None):
    """One line of the table. A ratio is this program's time over that of `today`."""
    ratios = ["", ""]
    if today is not None:
        ratios = [f"{run.cpu_s / today.cpu_s:.2f}", f"{run.wall_s / today.wall_s:.2f}"]
    figures = f"{run.cpu_s:.1f}", f"{run.wall_s:.1f}", f"{run.peak_gb:.2f}"
    print_row([task, program, *figures, *ratios, result])


def goals_in(reply):
    """How many limits are missed, and the value of each `min`, which no speed may cost."""
    goals = [goal for goal in reply["goals"] if goal["value"] is not None]
    limits = [goal["met"] for goal in goals if goal["met"] is not None]
    mins = [f"{goal['structure']} {goal['value']:.2f}" for goal in goals if goal["met"] is None]
    return "; ".join([f"{limits.count(False)} of {len(limits)} limits missed", *mins])


def objective_in(reply):
    return f"objective {reply['objective']:.5g} in {reply['iterations']} steps"


def whole_wait(args, scratch, patient, sheet=SIMPLE_SHEET, setup_mm=3, range_percent=3):
    task = f"{patient.stem}, from contours to a verified plan"
    flags = *COMBINED, "--setup-mm", setup_mm, "--range-percent", range_percent
    goals = "--goals", Path(sheet).resolve(), "--skip-missing"
    today = senr(TODAY, "plan", patient, "-o", scratch / "today", *goals, *flags)
    show(task, "`plan`", today, goals_in(today.reply))
    if args.before:
        case, plan, report = scratch / "case", scratch / "plan.mat", scratch / "report.html"
        dose = senr(args.before, "dose", patient, "-o", case, *flags)
        planned = senr(args.before, "optimize", case, "-o", plan, *goals, *flags)
        judged = senr(args.before, "evaluate", case, plan, "--report", report, *goals, *flags)
        verified = senr(args.before, "verify", case, plan, *goals, *flags)
        cpu_s, wall_s, peak_gb, _ = zip(dose, planned, judged, verified, strict=True)
        total = Run(sum(cpu_s), sum(wall_s), max(peak_gb), verified.reply)
        show(task, "before: four commands", total, goals_in(total.reply), today)


def optimize_in_both(args, scratch, patient, task, flags, summary):
    """Both releases plan on one case, whose dose is not timed."""
    case = patient
    if not patient.is_dir():
        case = scratch / "case"
        senr(TODAY, "dose", patient, "-o", case, *COMBINED)
    today = senr(TODAY, "optimize", case, "-o", scratch / "today.mat", *flags)
    show(task, "`optimize`", today, summary(today.reply))
    if args.before:
        before = senr(args.before, "optimize", case, "-o", scratch / "before.mat", *flags)
        show(task, "before", before, summary(before.reply), today)


def hard_protocol(args, scratch, patient, sheet=HARD_SHEET):
    flags = "--goals", Path(sheet).resolve(), "--skip-missing", *COMBINED
    optimize_in_both(args, scratch, patient, f"{patient.stem}, a hard protocol", flags, goals_in)


def warp(args, scratch, patient):
    task, flags = f"{patient.stem}, `wc-warp` on 28 errors", ("--method", "wc-warp", *COMBINED)
    optimize_in_both(args, scratch, patient, task, flags, objective_in)


def race(args, scratch, patient):
    task, script = f"{patient.stem}, worst case of 8 errors from contours", HERE / "worst_case.py"
    ours = timed(TODAY, script, "ours", scratch, patient)
    theirs = timed(TODAY, script, "pyradplan", scratch, python=args.peer)
    exact = timed(TODAY, script, "judge", scratch).reply
    show(task, "`wc-warp`", ours, f"objective {exact['ours']:.5g} on calculated doses")
    result = f"{exact['pyradplan']:.5g} on those; on its own, {objective_in(theirs.reply)}"
    show(task, f"pyRadPlan {theirs.reply['version']}", theirs, result, ours)


def compile_kernels(checkouts):
    with tempfile.TemporaryDirectory() as folder:
        demo, case = TODAY / "senr_matrad" / "demo_case", Path(folder, "case")
        senr(TODAY, "dose", demo / "case.mat", "-o", case)
        for k, checkout in enumerate(checkouts):
            plan = Path(folder, f"{k}.mat")
            senr(checkout, "optimize", case, "-o", plan, "--method", "wc-warp")
            senr(checkout, "optimize", case, "-o", plan, "--goals", demo / "goals.csv")
            senr(checkout, "evaluate", case, plan)


ROWS = {
    "plan": (whole_wait, "[SHEET [MM PERCENT]]: `plan`, against the four commands of --before"),
    "hard": (hard_protocol, "[SHEET]: `optimize` with limits that cannot be met; or an export"),
    "warp": (warp, "`wc-warp` on the 28 errors; or an export"),
    "race": (race, "a worst-case plan against that of pyRadPlan"),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name, (_, text) in ROWS.items():
        count = "+" if name in ("plan", "hard") else 1
        parser.add_argument(
            f"--{name}", nargs=count, action="append", default=[], metavar="PATIENT", help=text
        )
    parser.add_argument("--before", type=os.path.abspath, help="a checkout of an earlier release")
    parser.add_argument("--peer", type=os.path.abspath, default=sys.executable, metavar="PYTHON")
    parser.add_argument("--compiled", action="store_true", help="skip compiling on the demo")
    args = parser.parse_args()
    if not args.compiled:
        compile_kernels([TODAY, args.before] if args.before else [TODAY])
    print_row(COLUMNS)
    print_row(["---"] * len(COLUMNS))
    status = 0
    for name, (measure, _) in ROWS.items():
        for patient, *more in getattr(args, name):
            try:
                with tempfile.TemporaryDirectory() as scratch:
                    measure(args, Path(scratch), Path(patient).resolve(), *more)
            except ChildProcessError as error:  # the other rows are still worth their minutes
                print(error, file=sys.stderr)
                status = 1
    return status


if __name__ == "__main__":
    sys.exit(main())
