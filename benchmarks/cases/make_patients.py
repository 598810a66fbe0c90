"""Write the two large benchmark patients, for `senr-matrad dose` to calculate.

    python benchmarks/cases/make_patients.py compact_1.mat OUT_FOLDER

- tg119.mat: the TG119 phantom that pyRadPlan ships, with three proton beams and 5 mm spots.
- tenfold.mat: the given patient on a dose grid with ten times the voxels.
"""

import argparse
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from scipy.io import loadmat, savemat


def patient(path):
    raw = loadmat(path, variable_names=["ct", "cst"], mat_dtype=True)
    return {"ct": raw["ct"], "cst": raw["cst"]}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("patient", type=Path)
    parser.add_argument("folder", type=Path)
    args = parser.parse_args()
    args.folder.mkdir(parents=True, exist_ok=True)
    pln = loadmat(args.patient, variable_names=["pln"], simplify_cells=True, mat_dtype=True)["pln"]

    def save(name, source, grid_mm, fractions, **stf):
        dose = {
            **pln["propDoseCalc"],
            "doseGrid": {"resolution": dict(zip("xyz", grid_mm, strict=True))},
        }
        plan = {**pln, "numOfFractions": fractions, "propStf": stf, "propDoseCalc": dose}
        savemat(args.folder / name, {**patient(source), "pln": plan}, long_field_names=True)

    phantom = next(Path(find_spec("pyRadPlan").origin).parent.rglob("TG119.mat"))
    angles = {"gantryAngles": np.array([0.0, 120, 240]), "couchAngles": np.zeros(3)}
    save("tg119.mat", phantom, (3.0, 3.0, 2.5), 30.0, bixelWidth=5.0, **angles)

    stf = pln["propStf"]
    side_mm = pln["propDoseCalc"]["doseGrid"]["resolution"]["x"] / 10 ** (1 / 3)
    save("tenfold.mat", args.patient, [side_mm] * 3, pln["numOfFractions"], **stf)


if __name__ == "__main__":
    main()
