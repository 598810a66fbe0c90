"""Time `senr-matrad evaluate` beside an earlier release, and check that their figures agree.

    python benchmarks/speed/evaluation.py --before CHECKOUT [--report] CASE...

Both score the same SenR plan, with 1,000 sampled errors, from the start of the process to its
exit, and also as a call of `evaluate` on the loaded case. Each first runs on the demo, so that no
compilation is timed.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from scipy.io import savemat

import senr_matrad as sm
from senr_matrad.runtime.locations import DEMO_CASE

HERE = Path(__file__).resolve().parent
# Errors of a size that the demo has no scenarios for, so that every kernel is compiled.
WARM_UP = ("--samples", "200", "--setup-mm", "2")
_CALL = """
import sys, time, senr_matrad as sm
from pathlib import Path
demo = sm.load(Path(sm.__file__).with_name("demo_case"))
sm.evaluate(demo, sm.optimize(demo), samples=200, setup_mm=2)
case, began = sm.load(sys.argv[1]), time.perf_counter()
sm.evaluate(case, sys.argv[2])
print(time.perf_counter() - began)
"""


def called(checkout, case, plan):
    command = [sys.executable, "-W", "ignore", "-c", _CALL, case.resolve(), plan]
    environment = os.environ | {"PYTHONPATH": str(checkout.resolve())}
    return float(subprocess.check_output(command, cwd=HERE, env=environment))


def evaluated(checkout, *words):
    """The one plan's figures, the seconds on the clock, and those of the processor."""
    command = [sys.executable, "-m", "senr_matrad", "evaluate", "--json", *map(str, words)]
    environment = os.environ | {"PYTHONPATH": str(checkout.resolve())}
    began, used = time.perf_counter(), sum(os.times()[2:4])
    done = subprocess.run(command, cwd=HERE, env=environment, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    clocks = time.perf_counter() - began, sum(os.times()[2:4]) - used
    return json.loads(done.stdout)["plans"][0], *clocks


def largest_changes(before, now):
    """Of any dose figure in Gy, and of the probability of coverage."""
    doses, chances = [0.0], [0.0]
    for old, new in zip(before["structures"], now["structures"], strict=True):
        for kind in ("nominal", "range", "setup"):
            doses += [abs(new[kind][k] - gy) for k, gy in old[kind].items() if k.endswith("_gy")]
        if "sampled" in old:
            pair = (each["sampled"]["coverage_probability"] for each in (old, new))
            chances.append(abs(next(pair) - next(pair)))
    return max(doses), max(chances)


def compared(checkouts, case, folder, *options):
    plan = folder / "plan.mat"
    weights = sm.optimize(sm.load(case), "senr", margin=3, progress=False).weights
    savemat(plan, {"resultGUI": {"w": weights[:, None]}})
    return [evaluated(checkout, case.resolve(), plan, *options) for checkout in checkouts]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="+", type=Path)
    parser.add_argument("--before", type=Path, required=True, help="a checkout of the release")
    parser.add_argument("--report", action="store_true", help="also write the page")
    arguments = parser.parse_args()
    checkouts = arguments.before, HERE.parents[1]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        options = ("--report", folder / "report.html") * arguments.report
        compared(checkouts, DEMO_CASE, folder, *WARM_UP, *options)
        heads = "before, s", "now, s", "ratio", "ratio of CPU time", "largest change in Gy"
        print(f"| case | {' | '.join(heads)} | in probability |\n{'|---' * 7}|")
        for case in arguments.cases:
            (old, old_s, old_cpu), (new, new_s, new_cpu) = compared(
                checkouts, case, folder, *options
            )
            times = f"{old_s:.1f} | {new_s:.1f} | {old_s / new_s:.1f} | {old_cpu / new_cpu:.1f}"
            changes = "{:.3f} | {:.3f}".format(*largest_changes(old, new))
            print(f"| {case.stem} | {times} | {changes} |", flush=True)
            old_s, new_s = (called(each, case, folder / "plan.mat") for each in checkouts)
            print(
                f"| as a call | {old_s:.1f} | {new_s:.1f} | {old_s / new_s:.1f} | | | |", flush=True
            )


if __name__ == "__main__":
    main()
