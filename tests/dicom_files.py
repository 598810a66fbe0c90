"""Plans to export, and the exported files read by the standard's rules alone."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pydicom
import pytest
from matplotlib.path import Path as Polygon
from scipy.io import loadmat

from senr_matrad.matfile.values import cell
from senr_matrad.matfile.write import write_mat
from senr_matrad.matrad.variables.stf import struct_array

FORMATS = Path(__file__).with_name("formats")
AXES = {
    "x": -31 + 2.0 * np.arange(14),
    "y": 105 + 3.0 * np.arange(11),
    "z": 2.5 * np.arange(-9, -3),
}
# Beam, x, y, MeV, the shifter's thickness and distance from the source, particles per MU, weight.
SPOTS = np.array(
    [
        [1, -4, 6, 100.5, 0, 0, 2e6, 3.0],
        [1, -4, 6, 90.25, 0, 0, 4e6, 5.0],
        [1, 8, -2, 100.5, 0, 0, 2e6, 7.0],
        [1, 8, -2, 90.25, 0, 0, 4e6, 0.0],
        [2, 3, 1, 90.25, 0, 0, 4e6, 11.0],
        [2, 3, 1, 90.25, 12, 1700, 4e6, 13.0],
        [2, -5, 0, 90.25, 12, 1690, 4e6, 17.0],
        [2, -5, 0, 100.5, 40, 1700, 2e6, 19.0],
    ]
)
# PS3.3, C.8.8.25 asks for it only with MODULATED_SPEC, and dciodvfy with MODULATED too.
_NOT_IN_THE_STANDARD = (
    "Error - Missing attribute Type 1C Conditional Element=<ModulatedScanModeType> "
    "Module=<RTIonBeams>"
)
ANGLES, ISOCENTRE = {1: (-35, 20), 2: (200, 270)}, (-17.5, 121.0, -16.25)


def variables():
    """Two oblique beams on an oblong grid, with a hollow target that has an island in it."""
    y, x, z = np.meshgrid(*(AXES[axis] for axis in "yxz"), indexing="ij")
    ring = np.maximum(abs(x + 19) / 2, abs(y - 120) / 3)
    masks = {"CTV": (ring <= 3) & (ring != 1) & (z > -20) & (z < -11), "Body": x > -30}
    masks["Cord"] = (x > -11) & (y < 112)
    cst = np.empty((len(masks), 6), object)
    for k, (name, mask) in enumerate(masks.items()):
        indices = np.flatnonzero(mask.ravel("F"))[:, None] + 1.0
        cst[k, :3] = k, name, "OAR" if k else "TARGET"
        cst[k, 3], cst[k, 4], cst[k, 5] = cell(indices), {"Priority": k + 1}, np.empty((0, 0))
    beams = []
    for number, (gantry, couch) in ANGLES.items():
        rays = []
        for pair in SPOTS[SPOTS[:, 0] == number].reshape(-1, 2, 8):
            shifters = [{"eqThickness": s[4], "sourceRashiDistance": s[5]} for s in pair]
            ray = {"rayPos_bev": [pair[0, 1], 0, pair[0, 2]], "energy": pair[:, 3]}
            ray |= {"focusIx": [2, 2], "numParticlesPerMU": pair[:, 6]}
            rays.append(ray | {"rangeShifter": struct_array(shifters)})
        beam = {"gantryAngle": gantry, "couchAngle": couch, "isoCenter": ISOCENTRE, "SAD": 2000}
        beams.append(beam | {"machine": "Site", "ray": struct_array(rays)})
    dose = 2 * np.exp(-(((x + 17) / 9) ** 2) - ((y - 118) / 14) ** 2 - ((z + 15) / 8) ** 2)
    dose *= masks["Body"] & (x > -28)
    hu = np.round(90 * np.sin(x) + 3 * y + 11 * z)
    return {
        "resultGUI": {"w": SPOTS[:, 7:].copy(), "physicalDose": dose, "RBExDose": 1.1 * dose},
        "pln": {"radiationMode": "protons", "numOfFractions": 30},
        "stf": struct_array(beams),
        "cst": cst,
        "ct": {**AXES, "cubeDim": list(hu.shape), "cubeHU": cell(hu)},
    }


def saved(folder, given=None, name="plan.mat"):
    """The plan's file, with its machine beside it."""
    data = [{"energy": e, "initFocus": {"SisFWHMAtIso": [4, 900 / e]}} for e in (90.25, 100.5)]
    machine = {"meta": {"BAMStoIsoDist": 450}, "data": struct_array(data)}
    (folder / "machines").mkdir(exist_ok=True)
    write_mat(folder / "machines" / "protons_Site.mat", {"machine": machine})
    write_mat(folder / name, given or variables())
    return folder / name


def load(path):
    return loadmat(path, simplify_cells=True, mat_dtype=True)


def spots_in(path):
    """A row for each spot: beam, x, y, MeV, the shifter's thickness and distance, and MU."""
    plan, rows = pydicom.dcmread(path), []
    entries = plan.FractionGroupSequence[0].ReferencedBeamSequence
    for beam, entry in zip(plan.IonBeamSequence, entries, strict=True):
        assert entry.ReferencedBeamNumber == beam.BeamNumber
        points = beam.IonControlPointSequence
        assert points[0].CumulativeMetersetWeight == 0
        for start, end in zip(points[::2], points[1::2], strict=True):
            weights = np.atleast_1d(start.ScanSpotMetersetWeights)
            given = end.CumulativeMetersetWeight - start.CumulativeMetersetWeight
            assert weights.sum() == pytest.approx(given) and not np.any(end.ScanSpotMetersetWeights)
            assert start.ScanSpotPositionMap == end.ScanSpotPositionMap
            shifter = 0, 0
            for each in start.get("RangeShifterSettingsSequence", []):
                if each.RangeShifterSetting == "IN":
                    thick_mm = each.RangeShifterWaterEquivalentThickness
                    shifter = shifter[0] + thick_mm, each.IsocenterToRangeShifterDistance
            mu = weights * entry.BeamMeterset / beam.FinalCumulativeMetersetWeight
            places = np.reshape(start.ScanSpotPositionMap, (-1, 2))
            for place, own in zip(places, mu, strict=True):
                rows.append([beam.BeamNumber, *place, start.NominalBeamEnergy, *shifter, own])
    return np.array(rows, float)


def by_mu(rows):
    return rows[np.argsort(rows[:, -1])]


def dose_in(path):
    """The (x, y, z) of every voxel of an RT Dose, and its dose."""
    dose = pydicom.dcmread(path)
    frames, rows, columns = np.indices(dose.pixel_array.shape).reshape(3, -1, 1)
    along, down = np.reshape(np.array(dose.ImageOrientationPatient, float), (2, 3))
    points = np.array(dose.ImagePositionPatient, float) + (
        columns * float(dose.PixelSpacing[1]) * along
        + rows * float(dose.PixelSpacing[0]) * down
        + np.array(dose.GridFrameOffsetVector, float)[frames] * np.cross(along, down)
    )
    return points, dose.pixel_array.ravel() * float(dose.DoseGridScaling)


def at(points, cube, axes):
    """The values of one of matRad's (y, x, z) cubes at points that must be its voxels' centres."""
    index = {}
    for k, axis in enumerate("xyz"):
        index[axis] = np.abs(points[:, k, None] - axes[axis]).argmin(axis=1)
        assert np.allclose(axes[axis][index[axis]], points[:, k], atol=1e-5)
    return cube[index["y"], index["x"], index["z"]]


def inside(roi, points):
    """Which points lie in a structure's contours."""
    found = np.zeros(len(points), bool)
    for contour in roi.get("ContourSequence", []):
        corners = np.array(contour.ContourData, float).reshape(-1, 3)
        level = np.isclose(points[:, 2], corners[0, 2])
        found |= level & Polygon(corners[:, :2]).contains_points(points[:, :2])
    return found


def require_valid(*folders):
    """dicom3tools finds no error in any file, nor between them."""
    if not shutil.which("dciodvfy"):
        pytest.skip("needs dicom3tools")
    paths = [path for folder in folders for path in sorted(folder.glob("*.dcm"))]
    for command in [*(["dciodvfy", path] for path in paths), ["dcentvfy", *paths]]:
        done = subprocess.run(command, capture_output=True, text=True, errors="replace")
        errors = [line for line in done.stderr.splitlines() if "Error" in line]
        assert paths and set(errors) <= {_NOT_IN_THE_STANDARD}, done.stderr
        assert done.returncode == 0 or errors, done.stderr
