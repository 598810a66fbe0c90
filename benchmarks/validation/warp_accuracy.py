"""Score wc-warp, and the estimates, on matRad's true scenarios.

    python benchmarks/validation/warp_accuracy.py CASE...

Each CASE is an export with scenarios. D95 is the lowest under any error, in % of prescription, as
a mean over the targets.
"""

import argparse
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

import senr_matrad as sm
from senr_matrad.model.settings import Settings
from senr_matrad.planning.task import Task, pose
from senr_matrad.runtime import threads

HEAD = [
    "case",
    "WC's D95, range / setup",
    "wc-warp minus WC",
    "WC objective",
    "the same, no `radDepthCubes`",
    "estimate minus truth, worst of Conv, SenR, WC",
    "for wc-warp",
    "warnings",
]


def lowest_d95(case, plans, **sizes):
    """For each plan, under range and under setup errors."""
    result = sm.evaluate(case, plans, samples=0, progress=False, **sizes).as_dict()
    return np.array(
        [[p["summary"][f"d95_{k}"] for k in ("range", "setup")] for p in result["plans"]]
    )


def pair(values, style="+.2f"):
    return " / ".join(format(value, style) for value in values)


def row(path):
    case = sm.load(path)
    sizes = {
        "setup_mm": max(max(s.shift_mm) for s in case.scenarios),
        "range_percent": max(s.range_percent for s in case.scenarios),
    }
    nominal = replace(case, scenarios=())
    traced = replace(nominal, beams=[replace(beam, depth_mm=None) for beam in case.beams])
    plans = [sm.optimize(case, method, margin=3, progress=False) for method in ("conv", "senr")]
    plans.append(sm.optimize(case, "wc", progress=False, tolerance=1e-3))
    warped = [sm.optimize(each, "wc-warp", progress=False, **sizes) for each in (nominal, traced)]
    with threads.using():
        worst_case = pose(Task.of(case, Settings(method="wc"))).program
        above = [worst_case.point(plan.weights).exact / plans[2].objective - 1 for plan in warped]
    true = lowest_d95(case, plans + warped)
    miss = lowest_d95(nominal, plans + warped[:1], **sizes) - true[:4]
    return [
        Path(path).name,
        pair(true[2], ".2f"),
        pair(true[3] - true[2]),
        f"{above[0]:+.1%}",
        f"{pair(true[4] - true[2])}, {above[1]:+.1%}",
        pair(miss[np.abs(miss[:3]).argmax(axis=0), [0, 1]]),
        pair(miss[3]),
        str(len(warped[0].notes)),
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="+", metavar="CASE")
    warnings.simplefilter("ignore", sm.SenrWarning)
    print(f"| {' | '.join(HEAD)} |\n{'|---' * len(HEAD)}|")
    for path in parser.parse_args().cases:
        print(f"| {' | '.join(row(path))} |", flush=True)


if __name__ == "__main__":
    main()
