"""A saved plan, be it ours or matRad's, as an earlier course."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...errors import SenrError, warn
from ...matfile.read import MatFile
from ...matfile.values import fields, is_empty, number, text
from ...model.prior import Course
from ..variables.grids import cube_of
from .prior import Scan, courses_in
from .saved import open_plan, result_in

_WEIGHTED = ("RBExDose", "RBExD")  # the second is matRad 2's name
_WITHOUT_RBE = ("photons", "brachy", "VHEE")


def courses_of(file: MatFile, ours: Scan, has_rbe: bool) -> tuple[Course, ...]:
    """The plan's dose, after the courses that it was itself planned on.

    `ours` is the CT of the new plan, and `has_rbe` says whether its dose is RBE-weighted.
    """
    start = f"The prior dose {file.path}"
    result = result_in(file, "physicalDose", "doseMetaInfo", *_WEIGHTED)
    if not is_empty(result.get("doseMetaInfo")):
        raise SenrError(
            f"{start} was imported from DICOM, and may be of one fraction or of all. Give the RT "
            "Dose file itself.",
            "badPrior",
        )
    if fields(result.get("senr")):
        open_plan(file)  # refuses one whose fractions or weights no longer fit its dose
    pln, ct = (
        fields(file.read(n, objects=False)) if n in file.names else {} for n in ("pln", "ct")
    )
    fractions = number(pln.get("numOfFractions"), "pln.numOfFractions", 0)
    if not 0 < fractions < np.inf:
        raise SenrError(
            f"{start} has no pln.numOfFractions, and its cube is of one fraction. Save its pln "
            "and ct with resultGUI.",
            "badPrior",
        )
    name, scan, doubt = _cube_name(result, pln, has_rbe, start), ours, ""
    if ct:
        scan = Scan.of(ct)
    else:
        doubt = f"{start} has no ct, so it may be another patient's. Save its ct with resultGUI."
    try:
        cube = cube_of(result.get(name), scan.grid, name)
    except SenrError:
        raise SenrError(
            f"{start} has no resultGUI.{name} of the CT's size {scan.grid.shape[::-1]}. Give a "
            "plan of this patient, with the cubes of matRad_calcCubes and its ct.",
            "badPrior",
        ) from None
    if not (np.isfinite(cube).all() and cube.max() > 0):
        raise SenrError(
            f"{start} has NaN or no dose in resultGUI.{name}. Calculate it again.", "badPrior"
        )
    # A plan keeps its prior dose, so only the box with dose and one voxel more is taken.
    filled = [np.flatnonzero(cube.any(axis=others)) for others in ((1, 2), (0, 2), (0, 1))]
    box = tuple(slice(max(each[0] - 1, 0), each[-1] + 2) for each in filled)
    course = Course(
        words=f"{name} of {file.path.name}, times {fractions:g} fractions",
        dose_gy=cube[box].clip(0) * np.float32(fractions),
        centres_mm={a: scan.grid.centres_mm(a)[part] for a, part in zip("zxy", box, strict=True)},
        beyond_gy=0.0,
        fractions=fractions,
        whose=scan.whose,
        doubt=doubt,
    )
    return (*courses_in(fields(result.get("senr"))), course)


def _cube_name(result: Mapping[str, Any], pln: Mapping[str, Any], has_rbe: bool, start: str) -> str:
    """The dose that is of the same kind as the new plan's."""
    weighted = next((name for name in _WEIGHTED if not is_empty(result.get(name))), None)
    if has_rbe and not weighted and text(pln.get("radiationMode")) not in _WITHOUT_RBE:
        raise SenrError(
            f"{start} has no RBE, and the new plan has one. Add resultGUI.RBExDose, such as 1.1 "
            "times physicalDose. If it is a dose of photons, set its pln.radiationMode to that.",
            "badPrior",
        )
    if weighted and not has_rbe:
        warn(f"{start} counts without its RBE, since the new plan is of physical dose.")
    return weighted if weighted and has_rbe else "physicalDose"
