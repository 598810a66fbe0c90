"""Make the six patients of docs/validation.md from the public OpenKBP data.

    git clone https://github.com/ababier/open-kbp
    python benchmarks/cases/openkbp_cases.py open-kbp patients

Each file holds matRad's ct, cst and pln. The objectives and beams are ours, not clinical ones.
Data: Babier et al., "OpenKBP: The open-access knowledge-based planning grand challenge and
dataset", Med. Phys. 48, 5549-5561 (2021).
"""

import argparse
import colorsys
import sys
from pathlib import Path

import numpy as np
from scipy import io, ndimage

from senr_matrad.matfile.values import cell

# Name: OpenKBP patient, dose levels in Gy, gantry angles, spot spacing in mm.
COMPACT, BILATERAL = ((70,), (270, 90, 180, 0), 5), ((70, 63, 56), (0, 160, 200), 6)
PATIENTS = {
    "compact_1": (242, *COMPACT),
    "compact_2": (275, *COMPACT),
    "compact_3": (90, *COMPACT),
    "bilateral_1": (57, *BILATERAL),
    "bilateral_2": (254, *BILATERAL),
    "bilateral_3": (265, *BILATERAL),
}
# Organ: the dose in Gy above which it is penalised, and the penalty.
ORGANS = {
    "Brainstem": (20, 50),
    "SpinalCord": (20, 50),
    "LeftParotid": (0, 3),
    "RightParotid": (0, 3),
    "Larynx": (0, 3),
    "Mandible": (50, 20),
}
VOXEL_MM = 3.0


def read_cube(path):
    """One of OpenKBP's sparse 128^3 files, as a (y, x, z) cube with z towards the head."""
    rows = [line.split(",") for line in path.read_text().split()[1:]]
    cube = np.zeros(128**3)
    cube[[int(index) for index, _ in rows]] = [float(value or 1) for _, value in rows]
    return cube.reshape(128, 128, 128)[:, :, ::-1]


def body_of(hu):
    """The largest piece of tissue, with its cavities."""
    labels, _ = ndimage.label(ndimage.binary_opening(hu > -524))
    piece = labels == np.bincount(labels[labels > 0]).argmax()
    return np.dstack([ndimage.binary_fill_holes(plane) for plane in np.moveaxis(piece, 2, 0)])


def resampler(body, target, spacing_mm):
    """Crops to 30 mm above and below the target and 10 mm around the body, then resamples."""

    def span(mask, axis, margin_mm):
        used, margin = np.nonzero(mask)[axis], int(np.ceil(margin_mm / spacing_mm[axis]))
        return slice(max(used.min() - margin, 0), used.max() + margin + 1)

    planes = span(target, 2, 30)
    box = span(body[:, :, planes], 0, 10), span(body[:, :, planes], 1, 10), planes

    def resample(cube):
        cube = cube[box].astype(float)
        shape = np.ceil((np.array(cube.shape) - 1) * spacing_mm / VOXEL_MM).astype(int)
        scale = VOXEL_MM / spacing_mm
        return ndimage.affine_transform(cube, scale, 0, tuple(shape), order=1, mode="nearest")

    return resample


def objective(kind, dose_gy, penalty):
    name = f"DoseObjectives.matRad_Squared{kind}"
    return {"className": name, "parameters": cell(float(dose_gy)), "penalty": float(penalty)}


def cst_of(structures):
    cst = np.empty((len(structures), 6), object)
    for row, (name, kind, mask, priority, objectives) in enumerate(structures):
        colour = np.array(colorsys.hsv_to_rgb(row / len(structures), 1.0, 1.0))
        properties = {"TissueClass": 1.0, "alphaX": 0.1, "betaX": 0.05, "Priority": float(priority)}
        properties |= {"Visible": 1.0, "visibleColor": colour}
        voxels = np.flatnonzero(mask.ravel(order="F"))[:, None] + 1.0
        cst[row] = cell(float(row), name, kind, cell(voxels), properties, cell(*objectives))
    return cst


def workspace(folder, levels_gy, gantry_angles, spot_mm):
    """ct, cst and pln of one patient."""
    present = {path.stem for path in folder.glob("*.csv")}
    ptvs = {gy: read_cube(folder / f"PTV{gy}.csv") > 0 for gy in levels_gy if f"PTV{gy}" in present}
    hu = np.clip(read_cube(folder / "ct.csv"), 0, 4095) - 1024
    body, target = body_of(hu), np.any(list(ptvs.values()), axis=0)
    resample = resampler(body, target, np.loadtxt(folder / "voxel_dimensions.csv"))
    outline = resample(body) > 0.5
    hu = np.where(ndimage.binary_dilation(outline), resample(hu).round().clip(min=-1000), -1000)

    def inside(mask):
        return (resample(mask) > 0.5) & outline

    structures = []
    grown, taken = np.zeros(hu.shape, bool), np.zeros(hu.shape, bool)
    for priority, (gy, ptv) in enumerate(ptvs.items(), start=1):
        # The CTV is the PTV less 3 mm, except where it borders on a higher dose level.
        grown |= inside(ptv)
        ctv = ndimage.binary_erosion(grown) & ~taken
        taken |= ctv
        goals = [objective("Underdosing", gy, 1000), objective("Overdosing", 1.02 * gy, 300)]
        structures.append((f"CTV{gy}", "TARGET", ctv, priority, goals))
    for name, limit in ORGANS.items():
        if name in present and (mask := inside(read_cube(folder / f"{name}.csv"))).any():
            structures.append((name, "OAR", mask, 5, [objective("Overdosing", *limit)]))
    structures.append(("BODY", "OAR", outline, 9, [objective("Overdosing", 20, 30)]))

    y, x, z = ((np.arange(count) - count // 2) * VOXEL_MM for count in hu.shape)
    rows, columns, planes = np.nonzero(taken)
    centre_mm = [x[columns].mean(), y[rows].mean(), z[planes].mean()]
    resolution = dict.fromkeys("xyz", VOXEL_MM)
    ct = {"cubeHU": cell(hu), "cubeDim": np.array(hu.shape, float), "resolution": resolution}
    ct |= {"numOfCtScen": 1.0, "x": x, "y": y, "z": z}
    pln = {
        "radiationMode": "protons",
        "machine": "Generic",
        "numOfFractions": 35.0,
        "bioModel": "constRBE",
        "multScen": "nomScen",
        "propDoseCalc": {"doseGrid": {"resolution": resolution}, "calcLET": 0.0},
        "propStf": {
            "gantryAngles": np.array(gantry_angles, float),
            "couchAngles": np.zeros(len(gantry_angles)),
            "bixelWidth": float(spot_mm),
            "longitudinalSpotSpacing": 4.0,
            "isoCenter": np.tile(centre_mm, (len(gantry_angles), 1)),
        },
    }
    return {"ct": ct, "cst": cst_of(structures), "pln": pln}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("checkout", type=Path, help="a clone of ababier/open-kbp")
    parser.add_argument("output", type=Path, help="the folder for the six .mat files")
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)
    for name, (number, *plan) in PATIENTS.items():
        folder = next(arguments.checkout.glob(f"provided-data/*/pt_{number}"), None)
        if folder is None:
            sys.exit(f"{arguments.checkout} has no provided-data/*/pt_{number}. Clone open-kbp.")
        io.savemat(arguments.output / f"{name}.mat", workspace(folder, *plan), do_compression=True)
        print(f"Wrote {arguments.output / name}.mat")


if __name__ == "__main__":
    main()
