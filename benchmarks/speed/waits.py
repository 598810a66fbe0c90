"""What users wait for: seconds and peak memory of each way to plan, on a case that is loaded.

    python benchmarks/speed/waits.py CASE:TASK,TASK... [--before CHECKOUT] [--protocol SHEET]

A TASK is conv, senr, wc-warp (on the 28 errors), sheet (the validation's), or protocol, which is
planned again with one limit changed. Each runs in a process of its own, with its kernels loaded.
The task command times `--version`, and a whole `senr-matrad optimize` with its start-up.
With --before, an earlier release is timed beside it, and the two objectives are compared.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import measures

import senr_matrad as sm

HERE = Path(__file__).resolve().parent
SHEET = HERE.parent / "validation" / "head_and_neck_goals.csv"


def loaded(path, task):
    """A method needs objectives. A case with none gets them from the dose in its CTV's name."""
    case = replace(sm.load(path), scenarios=())
    if task in ("sheet", "protocol") or any(each.objectives for each in case.structures):
        return case
    name = next(each.name for each in case.structures if each.name.startswith("CTV"))
    case = case.with_objectives(name, [sm.SquaredDeviation(1000, float(name[3:]))])
    return case.with_objectives("BODY", [sm.SquaredOverdosing(100, float(name[3:]) / 2)])


def work(path, task, protocol, sizes):
    """This runs in either release, so it uses only what both have. It prints a line a plan."""

    def planned(name, **settings):
        began = time.perf_counter()
        plan = sm.optimize(case, progress=False, **settings)
        record = {"task": name, "seconds": time.perf_counter() - began, "mb": measures.peak_mb()}
        record |= {"steps": plan.iterations, "converged": plan.converged, "goals": plan.goals}
        print(json.dumps(record | {"weights": plan.weights.tolist()}), flush=True)
        return plan

    home = Path(sm.__file__).with_name("demo_case")
    with tempfile.TemporaryDirectory() as scratch:
        demo = loaded(sm.calculate_dose(home / "case.mat", scratch, progress=False), task)
        for warm_up in ({"method": "senr"}, {"method": "wc-warp"}, {"goals": home / "goals.csv"}):
            sm.optimize(demo, progress=False, max_iterations=8, **warm_up)
    case = loaded(path, task)
    print("ready", flush=True)
    if task == "sheet":
        names = {structure.name for structure in case.structures}
        rows = [line.split(",") for line in SHEET.read_text().splitlines()[1:]]
        planned(task, goals=[row for row in rows if row[0] in names])
    elif task == "protocol":
        from senr_matrad.sheets.sheet import goals_of

        goals = list(goals_of(protocol))
        first = planned(task, goals=goals, skip_missing=True, **sizes)
        k = next(k for k, g in enumerate(goals) if g.goal.startswith("D2%") and not g.mandatory)
        stricter = goals[k].criterion._replace(limit=goals[k].criterion.limit - 0.5)
        goals[k] = replace(goals[k], goal=str(stricter))
        planned("protocol again", goals=goals, skip_missing=True, start=first, **sizes)
    else:
        planned(task, method=task, **({"error_set": "combined"} | sizes if "wc" in task else {}))


def in_release(checkout, patience_s, *arguments):
    """The records of its plans; none if it takes longer than `patience_s`."""
    code = "import sys, json, waits; waits.work(*json.loads(sys.argv[1]))"
    command = [sys.executable, "-W", "ignore", "-c", code, json.dumps(arguments)]
    environment = os.environ | {"PYTHONPATH": str(checkout.resolve())}
    with subprocess.Popen(
        command, cwd=HERE, env=environment, stdout=subprocess.PIPE, bufsize=0
    ) as run:
        if run.stdout.readline() != b"ready\n":
            sys.exit(f"{checkout} could not load the case.")
        try:
            return [
                json.loads(line) for line in run.communicate(timeout=patience_s)[0].splitlines()
            ]
        except subprocess.TimeoutExpired:
            run.kill()
            return []


def command_seconds(checkout, words):
    """The best of five runs, after one that compiles."""
    environment, times = os.environ | {"PYTHONPATH": str(checkout.resolve())}, []
    for _ in range(6):
        with tempfile.TemporaryDirectory() as folder:
            command, began = [sys.executable, "-m", "senr_matrad", *words], time.perf_counter()
            subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=True)
            times.append(time.perf_counter() - began)
    return min(times[1:])


def time_commands(path, checkouts):
    for words in (["--version"], ["optimize", str(Path(path).resolve()), "-o", "plan.mat"]):
        seconds = [f"{command_seconds(each, words):.2f} s" for each in checkouts if each]
        print(Path(path).name, words[0], " | before: ".join(seconds), sep=" | ", flush=True)


def objective_ratio(path, task, sizes, old, new):
    """On all voxels, and with the sensitivity term."""
    import numpy as np

    from senr_matrad.model.settings import Settings
    from senr_matrad.planning.task import Task, pose
    from senr_matrad.runtime import threads

    own = {"error_set": "combined"} | sizes if "wc" in task else {}
    with threads.using():
        program = pose(Task.of(loaded(path, task), Settings(method=task, **own))).program
        values = [program.point(np.array(each["weights"])).exact for each in (old, new)]
    return values[1] / values[0]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="+", metavar="CASE:TASKS")
    parser.add_argument("--before", type=Path, help="a checkout of an earlier release")
    parser.add_argument("--patience", type=float, default=10, help="stop that at this ratio")
    parser.add_argument("--protocol", type=Path)
    parser.add_argument("--sizes", type=float, nargs=2, default=[3, 3], metavar=("MM", "PERCENT"))
    args = parser.parse_args()
    sizes = dict(zip(("setup_mm", "range_percent"), args.sizes, strict=True))
    for path, tasks in (job.rsplit(":", 1) for job in args.jobs):
        for task in tasks.split(","):
            if task == "command":
                time_commands(path, [HERE.parents[1], args.before])
                continue
            given = str(Path(path).resolve()), task, str((args.protocol or SHEET).resolve()), sizes
            for new in in_release(HERE.parents[1], None, *given):
                cells = [
                    Path(path).name,
                    new["task"],
                    f"{new['seconds']:.2f} s",
                    f"{new['mb']:.0f} MB",
                ]
                cells += [f"{new['steps']} steps", "converged" * new["converged"]]
                if args.before and task != "protocol":
                    patience_s = args.patience * new["seconds"] + 5
                    if not (found := in_release(args.before, patience_s, *given)):
                        cells.append(f"before: over {patience_s:.0f} s")
                    for old in found:
                        cells.append(f"before: {old['seconds']:.2f} s, {old['mb']:.0f} MB")
                        if task != "sheet":
                            cells.append(f"{objective_ratio(path, task, sizes, old, new) - 1:+.2%}")
                print(*cells, sep=" | ", flush=True)
                for goal in new["goals"]:
                    if not goal["met"] and goal["value"] is not None:
                        words = [goal[key] for key in ("structure", "goal", "value")]
                        print("   ", *words, goal["blocked_by"][:2])


if __name__ == "__main__":
    main()
