"""Write patients that test the warp's limits, for `senr-matrad dose --scenarios` to calculate.

    python benchmarks/cases/warp_cases.py PATIENTS OUT_FOLDER

PATIENTS holds the validation patients. Calculate large_errors.mat with 5 mm and 5%.
The last three are for warp_scatter.py and the monte_carlo scripts.
"""

import argparse
from pathlib import Path

import numpy as np
from scipy.io import loadmat, savemat

from senr_matrad.matfile.values import cell


def with_beams(path, gantry, couch, grid_mm=(3.0, 3.0, 3.0)):
    raw = loadmat(path, mat_dtype=True)
    pln = loadmat(path, simplify_cells=True, mat_dtype=True)["pln"]
    pln["propStf"] |= {
        "gantryAngles": np.array(gantry, float),
        "couchAngles": np.array(couch, float),
        "isoCenter": pln["propStf"]["isoCenter"][: len(gantry)],
    }
    pln["propDoseCalc"]["doseGrid"]["resolution"] = dict(zip("xyz", grid_mm, strict=True))
    return {"ct": raw["ct"], "cst": raw["cst"], "pln": pln}


def phantom(paint, gantry=(0.0, 90.0), centre_mm=(0, 0), stf=(), radius_mm=16, **dose):
    """A water box with a ball of target; `paint(x, y, z)` gives the HU."""
    axes = [3.0 * (np.arange(n) - n // 2) for n in (45, 45, 29)]
    x, y, z = np.meshgrid(*axes)
    body = (abs(x) < 62) & (abs(y) < 62)
    target = np.sqrt((x - centre_mm[0]) ** 2 + (y - centre_mm[1]) ** 2 + z**2) < radius_mm
    ct = {
        "cubeHU": cell(np.where(body, paint(x, y, z) * ~target, -1000.0)),
        "cubeDim": np.array(x.shape, float),
        "resolution": dict.fromkeys("xyz", 3.0),
        "numOfCtScen": 1.0,
        **dict(zip("xyz", axes, strict=True)),
    }
    rows = [
        ("CTV", "TARGET", target, [("Underdosing", 1000.0, 60.0), ("Overdosing", 300.0, 62.0)]),
        ("Body", "OAR", body, [("Overdosing", 100.0, 30.0)]),
    ]
    cst = np.empty((2, 6), object)
    for i, (name, kind, mask, goals) in enumerate(rows):
        voxels = np.flatnonzero(mask.ravel("F"))[:, None] + 1.0
        tissue = {"TissueClass": 1.0, "alphaX": 0.1, "betaX": 0.05, "Priority": i + 1.0}
        objectives = [
            {
                "className": f"DoseObjectives.matRad_Squared{side}",
                "penalty": p,
                "parameters": cell(d),
            }
            for side, p, d in goals
        ]
        for column, value in enumerate([i, name, kind, cell(voxels), tissue, cell(*objectives)]):
            cst[i, column] = value
    beams = {"gantryAngles": np.array(gantry), "couchAngles": np.zeros(len(gantry))}
    pln = {
        "radiationMode": "protons",
        "machine": "Generic",
        "numOfFractions": 30.0,
        "bioModel": "constRBE",
        "propStf": {**beams, "bixelWidth": 5.0, "longitudinalSpotSpacing": 4.0, **dict(stf)},
        "propDoseCalc": {"calcLET": False, **dose},
    }
    return {"ct": ct, "cst": cst, "pln": pln}


def edges(x, y, z):
    """Bone beside the axis of the first beam, air beside that of the second."""
    return 1200.0 * ((x > 0) & (abs(y + 38) < 12)) - 1000.0 * ((y > 0) & (abs(x - 38) < 12))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("patients", type=Path)
    parser.add_argument("folder", type=Path)
    args = parser.parse_args()
    args.folder.mkdir(parents=True, exist_ok=True)
    second, third = args.patients / "compact_2.mat", args.patients / "compact_3.mat"
    # So thick that no ray has one energy both with and without it, on which matRad 3.2.2 fails.
    shifter = {"useRangeShifter": True, "rangeShifterEqD": 60.0}
    sparse = {"bixelWidth": 8.0, "longitudinalSpotSpacing": 5.0}
    couch = {"couchAngles": np.array([0.0, 15.0])}
    made = {
        "oblique": with_beams(second, [35, 145, 250], [0, 0, 0]),
        "noncoplanar": with_beams(third, [60, 170, 285], [20, 0, 335]),
        "coarse_grid": with_beams(second, [35, 250], [0, 15], (4.0, 4.0, 3.5)),
        "edges": phantom(edges),
        "large_errors": phantom(edges, (20.0, 100.0)),
        "lung": phantom(lambda x, y, z: -750.0 * ((abs(x) < 48) & (abs(y) < 48)), (20.0, 100.0)),
        "shallow": phantom(lambda x, y, z: 0.0, (0.0, 50.0), (0, -42), shifter),
        "water": phantom(lambda x, y, z: 0.0, (30.0, 250.0), (9, -6), sparse | couch, 12.5),
        "small": phantom(edges, (10.0, 100.0), stf=sparse, radius_mm=12.5),
        "fine_sampling": phantom(edges, engine="SubsamplingPB"),
    }
    for name, variables in made.items():
        savemat(args.folder / f"{name}.mat", variables, long_field_names=True)


if __name__ == "__main__":
    main()
