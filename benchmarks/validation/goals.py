"""Plan patients to one goals sheet, and score the plans on matRad's own doses.

    python benchmarks/validation/goals.py CASE... [--sheet SHEET] [--sizes MM PERCENT] [--methods]

Each CASE is from `senr-matrad dose --error-set combined`. Rows of the sheet for structures that a
patient lacks are left out. With --methods, plans on the cst's objectives are scored too; that of
wc needs a case that was calculated with --scenarios.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import senr_matrad as sm

METHODS = {
    "conv": {"method": "conv", "margin": 3},
    "senr": {"method": "senr", "margin": 3},
    "senr-matrix": {"method": "senr-matrix", "margin": 3},
    "wc-warp, axes": {"method": "wc-warp", "error_set": "axes"},
    "wc-warp, combined": {"method": "wc-warp", "error_set": "combined"},
    "wc, combined": {"method": "wc", "error_set": "combined"},
}


def score(name, case, plan, **asked):
    found = sm.verify(case, plan.weights, error_set="combined", **asked)
    print(f"\n## {name}\n\n{found.table()}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="+", type=Path)
    parser.add_argument("--sheet", default=Path(__file__).with_name("head_and_neck_goals.csv"))
    parser.add_argument("--sizes", type=float, nargs=2, default=[3, 3], metavar=("MM", "PERCENT"))
    parser.add_argument("--methods", action="store_true")
    args = parser.parse_args()
    sizes = dict(zip(("setup_mm", "range_percent"), args.sizes, strict=True))
    asked = {"goals": args.sheet, "skip_missing": True} | sizes
    for path in args.cases:
        case = sm.load(path)
        plan = sm.optimize(replace(case, scenarios=()), **asked)
        score(f"{path.name}, goals", case, plan, **asked)
        for name, own in METHODS.items() if args.methods else ():
            if case.scenarios or own["method"] != "wc":
                plan = sm.optimize(case, **own, **(sizes if "error_set" in own else {}))
                score(f"{path.name}, {name}", case, plan, **asked)
