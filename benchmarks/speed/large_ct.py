"""Time `optimize` and `evaluate --report` on a scanner's CT, beside an earlier release.

    python benchmarks/speed/large_ct.py --before CHECKOUT CASE...

make_large_ct.py makes such a case. Each release reports on its own plan. Both first run on the
demo, so that no compilation is timed.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from senr_matrad.runtime.locations import DEMO_CASE

HERE = Path(__file__).resolve().parent
_COMMAND = (
    "import sys; from senr_matrad.cli import main; status = main();"
    "import measures; print(measures.peak_mb(), file=sys.stderr); sys.exit(status)"
)


def run(checkout, *words):
    """Seconds from start to exit, and the peak memory in MB."""
    began = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", _COMMAND, *map(str, words)],
        cwd=HERE,
        env=os.environ | {"PYTHONPATH": str(checkout.resolve())},
        capture_output=True,
        text=True,
    )
    if done.returncode:
        sys.exit(done.stderr)
    return time.perf_counter() - began, float(done.stderr.split()[-1])


def measure(checkout, case, report):
    with tempfile.TemporaryDirectory() as folder:
        plan, page = Path(folder, "plan.mat"), Path(folder, "report.html")
        seconds, peak = run(checkout, "optimize", case.resolve(), "-o", plan)
        found = {"optimize, s": seconds, "optimize, MB": peak}
        found["plan file, MB"] = plan.stat().st_size / 1e6
        if report:
            seconds, peak = run(checkout, "evaluate", case.resolve(), plan, "--report", page)
            found |= {"report, s": seconds, "report, MB": peak}
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="+", type=Path)
    parser.add_argument("--before", type=Path, required=True, help="a checkout of the release")
    parser.add_argument("--no-report", action="store_true", help="time optimize alone")
    arguments = parser.parse_args()
    checkouts, report = (arguments.before, HERE.parents[1]), not arguments.no_report
    for checkout in checkouts:
        measure(checkout, DEMO_CASE, report)
    print(f"| case | what | before | now | ratio |\n{'|---' * 5}|")
    for case in arguments.cases:
        before, now = (measure(checkout, case, report) for checkout in checkouts)
        for what in now:
            figures = f"{before[what]:.4g} | {now[what]:.4g} | {before[what] / now[what]:.1f}"
            print(f"| {case.stem} | {what} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
