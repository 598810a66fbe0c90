"""What MCsquare reads and writes, with the conventions of matRad's own interface to it."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy import sparse

from ...model.delivery import angles_of
from ...model.spots import Beam
from ...runtime.arrays import Floats, Ints
from .geometry import Geometry

GY_PER_WEIGHT = 1.602176e-19 * 1e9  # from eV/g for each proton, to Gy for a million
_WATER = 17  # in MCsquare's list of materials
_DENSEST = 100


def write_patient(scratch: Path, geometry: Geometry, beam_model: str) -> None:
    """The files that all runs share. The cube holds densities, and each run's table scales them."""
    sizes = geometry.density.shape[::-1]
    header = [
        "ObjectType = Image",
        "NDims = 3",
        "Offset = 0 0 0",
        f"ElementSpacing = {_row(geometry.spacing_mm)}",
        f"DimSize = {' '.join(map(str, sizes))}",
        "ElementType = MET_FLOAT",
        "ElementByteOrderMSB = False",
        "ElementDataFile = ct.raw",
    ]
    (scratch / "ct.mhd").write_bytes(_lines(header).encode())
    (scratch / "ct.raw").write_bytes((1000 * geometry.density).astype("<f4").tobytes())
    (scratch / "beams.txt").write_bytes(beam_model.encode())


def run_files(
    plan: str, range_percent: float, primaries: int, seed: int, by_spot: bool
) -> dict[str, str]:
    """The files of one run. All physics is as MCsquare and matRad have it by default."""
    settings = {
        "Num_Threads": 1,
        "RNG_Seed": seed,
        "Num_Primaries": primaries,
        "CT_File": "../ct.mhd",
        "HU_Density_Conversion_File": "density.txt",
        "HU_Material_Conversion_File": "material.txt",
        "BDL_Machine_Parameter_File": "../beams.txt",
        "BDL_Plan_File": "plan.txt",
        "Output_Directory": "out",
        "Compute_stat_uncertainty": False,
        "Beamlet_Mode": by_spot,
        "Dose_MHD_Output": not by_spot,
        "Dose_Sparse_Output": by_spot,
    }
    top = 1000 * _DENSEST
    return {
        "config.txt": _lines([f"{name} {value}" for name, value in settings.items()]),
        "density.txt": _lines(["0 0", f"{top} {_DENSEST * (1 + range_percent / 100):.6f}"]),
        "material.txt": _lines([f"0 {_WATER}", f"{top // 2} {_WATER}"]),
        "plan.txt": plan,
    }


def plan_text(beams: Sequence[Beam], weights: Floats, origin_mm: Floats) -> tuple[str, Ints]:
    """The spots that have weight, and their order. Isocentres count from `origin_mm`."""
    lines, order = [], []
    used = [each for each in beams if weights[each.spots].any()]
    for count, beam in enumerate(used, start=1):
        assert beam.positions_mm is not None and beam.isocenter_mm is not None
        gantry, couch = angles_of(beam)
        own = weights[beam.spots]
        places_mm = np.nan_to_num(np.asarray(beam.shifter_places_mm))
        kinds = np.array([beam.energies_mev, beam.range_shifters_mm, places_mm]).T
        layers = np.unique(kinds[own > 0], axis=0)
        shifter = ["###RangeShifterID", "1", "###RangeShifterType", "binary"]
        lines += [
            *("", "#FIELD-DESCRIPTION", "###FieldID", count),
            *("###FinalCumulativeMeterSetWeight", _row([own.sum()])),
            *("###GantryAngle", _row([(180 - gantry) % 360])),
            *("###PatientSupportAngle", _row([couch])),
            *("###IsocenterPosition", _row(beam.isocenter_mm - origin_mm)),
            *(shifter if layers[:, 1].any() else []),
            *("###NumberOfControlPoints", len(layers), "", "#SPOTS-DESCRIPTION"),
        ]
        total = 0.0
        for number, (energy, thickness_mm, place_mm) in enumerate(layers, start=1):
            spots = np.flatnonzero((kinds == layers[number - 1]).all(axis=1) & (own > 0))
            total += own[spots].sum()
            lines += [
                *("####ControlPointIndex", number, "####SpotTunnedID", 1),
                *("####CumulativeMetersetWeight", _row([total])),
                *("####Energy (MeV)", _row([energy])),
            ]
            if thickness_mm:
                # To the downstream face, as in DICOM. matRad's interface takes the other for it.
                gap_mm = beam.source_distance_mm - place_mm
                lines += [
                    *("####RangeShifterSetting", "IN"),
                    *("####IsocenterToRangeShifterDistance", _row([gap_mm])),
                    *("####RangeShifterWaterEquivalentThickness", _row([thickness_mm])),
                ]
            lines += ["####NbOfScannedSpots", spots.size, "####X Y Weight"]
            lines += [_row([*beam.positions_mm[k] * [-1, 1], own[k]]) for k in spots]
            order.append(beam.spots[spots])
    head = [
        *("#TREATMENT-PLAN-DESCRIPTION", "#PlanName", "plan", "#NumberOfFractions", 1),
        *("##FractionID", 1, "##NumberOfFields", len(used)),
        *(f"###FieldsID\n{count + 1}" for count in range(len(used))),
        *("", "#TotalMetersetWeightOfAllFields", _row([weights.sum()])),
    ]
    return _lines(head + lines), np.concatenate(order)


def read_dose(folder: Path, geometry: Geometry) -> Floats:
    """Gy per unit weight at the geometry's voxels. A file that is not whole raises ValueError."""
    cube = np.frombuffer(_output(folder, "Dose.raw"), "<f4").reshape(geometry.density.size)
    return _checked(cube[geometry.places])


def read_spots(folder: Path, geometry: Geometry, count: int) -> sparse.csc_array:
    """The same for each of `count` spots, with a row for each voxel of the dose grid.

    A spot has its number of values and four words that name it. Then come runs of neighbouring
    voxels, each with its length, its first voxel and its values.
    """
    words = np.frombuffer(_output(folder, "Sparse_Dose.bin"), "<u4")
    listed, at, starts, heads = words.astype(np.uint32).data, 0, [0], []
    try:
        for _ in range(count):
            left, at = listed[at], at + 5
            starts.append(starts[-1] + left)
            while left > 0:
                heads.append(at)
                left, at = left - listed[at], at + 2 + listed[at]
    except IndexError:
        at = -1
    if at != words.size:
        raise ValueError("the spots' file has the wrong length")
    first = np.array(heads, int)
    lengths = words[first].astype(int)
    offsets = np.arange(starts[-1]) - np.repeat(np.cumsum(lengths) - lengths, lengths)
    doses = _checked(words.view("<f4")[np.repeat(first + 2, lengths) + offsets])
    places = np.repeat(words[first + 1], lengths) + offsets
    theirs = sparse.csc_array((doses, places, starts), (geometry.density.size, count))
    theirs.check_format()
    ones = np.ones(geometry.voxels.size, np.float32)
    shape = geometry.grid.size, geometry.density.size
    ours = sparse.csc_array((ones, (geometry.voxels, geometry.places)), shape) @ theirs
    ours.sort_indices()
    return ours


def _output(folder: Path, name: str) -> bytes:
    if not (path := folder / "out" / name).exists():
        raise ValueError(f"there is no {name}")
    return path.read_bytes()


def _checked(doses: Floats) -> Floats:
    if not np.isfinite(doses).all():
        raise ValueError("a dose is not finite")
    return doses * np.float32(GY_PER_WEIGHT)


def _row(values: Sequence[float] | Floats) -> str:
    return " ".join(f"{value + 0.0:.8f}" for value in values)


def _lines(lines: Sequence[object]) -> str:
    return "".join(f"{line}\n" for line in lines)
