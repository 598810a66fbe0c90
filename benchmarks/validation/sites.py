"""Take patients of six sites from contours to a verdict, and print one table.

    python benchmarks/validation/sites.py PROTOCOLS PATIENT... -o FOLDER

PROTOCOLS is a folder with one sheet for each site, such as lung.csv. A PATIENT's site is the first
word of its name, as in lung_1.mat; any other word means head_and_neck.
"""

import argparse
import json
import subprocess
import sys
from pathlib import Path

SIZES = {  # of the errors, in mm and %
    "head_and_neck": (3, 3),
    "lung": (5, 3.5),
    "liver": (5, 3.5),
    "pancreas": (5, 3.5),
    "breast": (5, 3.5),
    "spine": (3, 3.5),
}


def planned(patient, protocols, folder):
    """The command's JSON."""
    word = patient.stem.split("_")[0]
    site = word if word in SIZES else "head_and_neck"
    setup_mm, range_percent = SIZES[site]
    words = ["plan", patient, "-o", folder, "--goals", protocols / f"{site}.csv", "--skip-missing"]
    words += ["--setup-mm", setup_mm, "--range-percent", range_percent, "--json"]
    command = [sys.executable, "-m", "senr_matrad", *map(str, words)]
    printed = subprocess.run(command, stdout=subprocess.PIPE, check=False).stdout
    (folder / "result.json").write_bytes(printed)
    return json.loads(printed)


def count_met(goals):
    judged = [goal["met"] for goal in goals if goal["met"] is not None]
    return f"{sum(judged)} of {len(judged)}"


def row(name, result):
    goals = result["goals"]
    mins = (f"{g['value']:.1f}" for g in goals if g["limit"] is None and g["value"] is not None)
    cells = [
        f"`{name}`",
        result["verdict"]["outcome"],
        count_met(goal for goal in goals if goal["mandatory"]),
        count_met(goal for goal in goals if not goal["mandatory"]),
        count_met(result["default_goals"]),
        ", ".join(mins),
    ]
    return f"| {' | '.join(cells)} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("protocols", type=Path)
    parser.add_argument("patients", nargs="+", type=Path)
    parser.add_argument("-o", "--output", type=Path, required=True)
    args = parser.parse_args()
    print("| patient | verdict | mandatory | other | default | `min`, Gy |")
    print("|---" * 6 + "|")
    for path in args.patients:
        print(row(path.stem, planned(path, args.protocols, args.output / path.stem)), flush=True)
