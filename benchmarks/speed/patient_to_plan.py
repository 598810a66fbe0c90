"""Time and memory from a patient to a plan, dose calculation included: wc-warp beside WC.

    python benchmarks/speed/patient_to_plan.py PATIENT.mat -o NEW_FOLDER

Memory is the peak of each command and its child processes together, sampled every 20 ms.
With SENR_NUM_THREADS=1 both methods get one core. A folder from `senr-matrad dose --scenarios` in
place of the patient times the planning alone.
"""

import argparse
import os
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil

from senr_matrad.runtime.locations import DEMO_CASE


def measured(*words):
    """Seconds on the clock, seconds of processor time, and MB."""
    before, began, peak = os.times(), time.perf_counter(), 0
    command = [sys.executable, "-m", "senr_matrad", *words]
    process = psutil.Popen(command, stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.Error):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(each.memory_info().rss for each in family))
        time.sleep(0.02)
    if process.returncode:
        sys.exit(process.returncode)
    return time.perf_counter() - began, sum(os.times()[2:4]) - sum(before[2:4]), peak / 1e6


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("patient", type=Path)
    parser.add_argument("-o", "--output", type=Path, required=True)
    args = parser.parse_args()
    args.output.mkdir(parents=True)  # an earlier export would be resumed
    # This fills the compile cache.
    measured("optimize", DEMO_CASE, "-o", args.output / "demo.mat", "--method", "wc-warp")
    print(f"| method | step | seconds | processor seconds | peak MB |\n{'|---' * 5}|")
    totals = {}
    for method, flags in {"wc-warp": ["--error-set", "axes"], "wc": ["--scenarios"]}.items():
        case, plan = args.output / method, args.output / f"{method}.mat"
        steps = {}
        if args.patient.is_dir():
            case = args.patient
        else:
            steps["dose"] = measured("dose", args.patient, "-o", case, *flags)
        steps["optimize"] = measured("optimize", case, "-o", plan, "--method", method)
        clock, processor, peaks = zip(*steps.values(), strict=True)
        totals[method] = steps["all"] = sum(clock), sum(processor), max(peaks)
        for step, values in steps.items():
            print(
                "| {} | {} | {:.1f} | {:.1f} | {:.0f} |".format(method, step, *values), flush=True
            )
    ratios = (wc / warp for warp, wc in zip(*totals.values(), strict=True))
    print("| wc over wc-warp | all | {:.1f} | {:.1f} | {:.2f} |".format(*ratios))


if __name__ == "__main__":
    main()
