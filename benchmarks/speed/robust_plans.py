"""wc-warp on the 28 errors, beside an earlier release: plans, re-plans, memory and growth.

    python benchmarks/speed/robust_plans.py --before CHECKOUT CASE...

Each release works in a process of its own, on the loaded case and with its kernels loaded. Both
get the errors as rows. Their plans are then scored on one objective, that of all voxels.
"""

import argparse
import json
import os
import subprocess
import sys
import time
import warnings
from dataclasses import replace
from pathlib import Path

import measures
import numpy as np

import senr_matrad as sm

HERE = Path(__file__).resolve().parent
CHANGES = {
    "organ penalty doubled": ("oar", "penalty", 2),
    "organ dose level -10%": ("oar", "dose_gy", 0.9),
    "target penalty +50%": ("target", "penalty", 1.5),
    "target dose level +2%": ("target", "dose_gy", 1.02),
}


def changed(case, kind, field, factor):
    """With one change to the first structure of a kind that has objectives."""
    own = next(s for s in case.structures if s.kind == kind and s.objectives)
    functions = [replace(f, **{field: factor * getattr(f, field)}) for f in own.objectives]
    return case.with_objectives(own.name, functions)


def work(path, errors, changes):
    """This runs in either release, so it uses only what both have."""

    def planned(case, start=None):
        began = time.perf_counter()
        plan = sm.optimize(case, "wc-warp", errors=errors, start=start, progress=False)
        return plan, {"seconds": time.perf_counter() - began, "weights": plan.weights.tolist()}

    demo = replace(sm.load(Path(sm.__file__).with_name("demo_case")), scenarios=())
    planned(changed(demo, *CHANGES["target penalty +50%"]), planned(demo)[0])
    case = replace(sm.load(path), scenarios=())
    first, record = planned(case)
    found = {"plan": record | {"peak_mb": measures.peak_mb()}}
    for name in changes:
        found[name] = planned(changed(case, *CHANGES[name]), first)[1]
    return found


def in_release(checkout, path, errors, changes=()):
    code = "import sys, json, robust_plans as r; print(json.dumps(r.work(*json.load(sys.stdin))))"
    done = subprocess.run(
        [sys.executable, "-W", "ignore", "-c", code],
        input=json.dumps([str(path.resolve()), errors.tolist(), list(changes)]),
        cwd=HERE,
        env=os.environ | {"PYTHONPATH": str(checkout.resolve())},
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    )
    return json.loads(done.stdout)


def compare(before, path, changes):
    from senr_matrad.model.error_sets import errors_of
    from senr_matrad.model.settings import Settings
    from senr_matrad.planning.task import Task, pose

    combined = errors_of("combined").rows()
    old, new = (in_release(each, path, combined, changes) for each in (before, HERE.parents[1]))
    case, settings = sm.load(path), Settings(method="wc-warp", errors=combined)
    for name in new:
        own = changed(case, *CHANGES[name]) if name in CHANGES else case
        program = pose(Task.of(own, settings)).program
        values = [program.point(np.array(each[name]["weights"])).exact for each in (old, new)]
        a, b = old[name]["seconds"], new[name]["seconds"]
        cells = f"{a:.1f} s | {b:.2f} s | {a / b:.1f} | {values[1] / values[0] - 1:+.2%}"
        print(f"| {path.name} | {name} | {cells} |", flush=True)
    a = in_release(before, path, errors_of("axes").rows())["plan"]["peak_mb"]
    b = new["plan"]["peak_mb"]
    cells = f"{a:.0f} MB | {b:.0f} MB | {a / b:.2f}"
    print(f"| {path.name} | peak memory, 8 errors before and 28 now | {cells} | |", flush=True)


def tenfold_errors(path):
    """Random errors, each of 3 mm and 3%."""
    rows = np.random.default_rng(0).standard_normal((280, 4))
    rows[:, :3] *= 3 / np.linalg.norm(rows[:, :3], axis=1, keepdims=True)
    rows[:, 3] = 3 * np.sign(rows[:, 3])
    few, many = (in_release(HERE.parents[1], path, rows[:count])["plan"] for count in (28, 280))
    for key in ("seconds", "peak_mb"):
        ratio = many[key] / few[key]
        print(f"{path.name}, {key}: {few[key]:.1f} for 28, {many[key]:.1f} for 280: {ratio:.1f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="+", type=Path)
    parser.add_argument("--before", type=Path, required=True, help="a checkout of the release")
    parser.add_argument("--changes", nargs="*", default=list(CHANGES), choices=CHANGES)
    parser.add_argument("--tenfold", action="store_true", help="280 errors on the first case")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    print(f"| case | what | before | now | ratio | change of the objective |\n{'|---' * 6}|")
    for path in arguments.cases:
        compare(arguments.before, path, arguments.changes)
    if arguments.tenfold:
        tenfold_errors(arguments.cases[0])


if __name__ == "__main__":
    main()
