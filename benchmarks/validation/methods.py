"""Plan a head-and-neck case with every method, and put each plan to the clinical test.

    python benchmarks/validation/methods.py CASE

CASE is from `senr-matrad dose --error-set combined --scenarios`. The plans have the cst's
objectives, and are not scaled.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import senr_matrad as sm

METHODS = {
    "`conv`, 3 mm margin": {"method": "conv", "margin": 3},
    "`senr`, 3 mm margin": {"method": "senr", "margin": 3},
    "`senr-matrix`, 3 mm margin": {"method": "senr-matrix", "margin": 3},
    "`wc-warp`, on the axes": {"method": "wc-warp", "error_set": "axes"},
    "`wc-warp`, combined": {"method": "wc-warp", "error_set": "combined"},
    "`wc`, combined": {"method": "wc", "error_set": "combined"},
}
GOALS = [
    ("CTV70", "D98%[%] >= 95", "voxelwise"),
    ("CTV70", "D2%[%] <= 107", "voxelwise"),
    ("LeftParotid + RightParotid", "Mean[Gy] min", "nominal"),
]

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", type=Path)
    case = sm.load(parser.parse_args().case)
    print("| method | voxel-wise minimum D98, % | voxel-wise maximum D2, % | parotids, Gy |")
    print("|---|---|---|---|")
    for name, settings in METHODS.items():
        given = case if settings["method"] == "wc" else replace(case, scenarios=())
        plan = sm.optimize(given, **settings)
        judged = sm.evaluate(case, {"plan": plan}, goals=GOALS, error_set="combined", samples=0)
        values = (f"{goal['value']:.1f}" for goal in judged.as_dict()["plans"][0]["goals"])
        print(f"| {name} | {' | '.join(values)} |", flush=True)
