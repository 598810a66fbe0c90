"""Try other readings of the paper: for each case, SenR-PTV's variants beside Conv and WC.

    python benchmarks/validation/readings.py patients PATIENT.mat FOLDER
    python benchmarks/validation/readings.py plans CASE...

The first form writes the patient on the paper's 2.5 mm dose grid, and with its 5 mm spot margin,
for `senr-matrad dose --scenarios`. The second prints means over the cases.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
from scipy.io import loadmat, savemat

import senr_matrad as sm

PLANS = {
    "Conv": {"method": "conv", "margin": 3},
    "SenR-CTV": {},
    "SenR-PTV": {"margin": 3},
    "SenR-PTV, neighbouring spots": {"margin": 3, "sensitivity": "neighbour"},
    "SenR-PTV, `s_u` and `s_v` at half each": {"margin": 3, "lambda_u": 0.5, "lambda_v": 0.5},
    "WC": {"method": "wc"},
}


def patients(args):
    raw = loadmat(args.patient, mat_dtype=True)
    pln = loadmat(args.patient, simplify_cells=True, mat_dtype=True)["pln"]
    fine = pln["propDoseCalc"] | {"doseGrid": {"resolution": dict.fromkeys("xyz", 2.5)}}
    # matRad places spots as far out as its scenario model shifts, in whole CT voxels.
    wide = {"model": "wcScen", "shiftSD": np.full(3, 5.0), "rangeAbsSD": 1e-3}
    for name, change in {"grid": {"propDoseCalc": fine}, "margin": {"multScen": wide}}.items():
        variables = {"ct": raw["ct"], "cst": raw["cst"], "pln": pln | change}
        savemat(args.folder / f"{args.patient.stem}_{name}.mat", variables, long_field_names=True)


def plans(args):
    keys, rows = ("d95_range", "d95_setup", "homogeneity", "organ_mean_gy"), []
    for case in map(sm.load, args.cases):
        made = {name: sm.optimize(case, **options) for name, options in PLANS.items()}
        scored = sm.evaluate(case, made, samples=0).as_dict()["plans"]
        rows.append([[plan["summary"][key] for key in keys] for plan in scored])
    print(f"| plan | D95 range | D95 setup | D95/D5 | organs Gy |\n{'|---' * 5}|")
    for name, means in zip(PLANS, np.mean(rows, axis=0), strict=True):
        print("| {} | {:.2f} | {:.2f} | {:.3f} | {:.2f} |".format(name, *means))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    forms = parser.add_subparsers(required=True)
    form = forms.add_parser("patients")
    form.add_argument("patient", type=Path)
    form.add_argument("folder", type=Path)
    form.set_defaults(run=patients)
    form = forms.add_parser("plans")
    form.add_argument("cases", nargs="+")
    form.set_defaults(run=plans)
    warnings.simplefilter("ignore", sm.SenrWarning)
    arguments = parser.parse_args()
    arguments.run(arguments)
