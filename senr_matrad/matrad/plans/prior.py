"""What ties a prior dose to a CT, and the copy of it that a saved plan keeps."""

import hashlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ...matfile.values import fields, is_empty, number, numbers, records, text
from ...model.case import Case
from ...model.grid import Grid
from ...model.prior import Course, PriorDose, Whose
from ...runtime.arrays import Floats
from ..read import Saved
from ..variables.grids import ct_of, cube_of, grid_of
from ..variables.imported import Imported, imported_of
from ..variables.stf import struct_array

_RECORD = "resultGUI.senr.priorDose"


class Scan(NamedTuple):
    """A CT as a plan's file has it. `hu` are stopping powers where it has nothing else."""

    grid: Grid
    hu: Floats
    imported: Imported | None

    @classmethod
    def of(cls, ct: Mapping[str, Any]) -> "Scan":
        grid = grid_of(ct, "ct")
        given = ct.get("cube") if is_empty(ct.get("cubeHU")) else ct["cubeHU"]
        hu = np.zeros(grid.shape, np.float32) if is_empty(given) else cube_of(given, grid, "ct")
        return cls(grid, hu, imported_of(ct, grid))

    @classmethod
    def of_case(cls, case: Case) -> "Scan":
        saved = case.source.variables.get("ct") if isinstance(case.source, Saved) else None
        return cls.of(ct_of(case.ct_grid, case.ct_hu) if is_empty(saved) else fields(saved))

    @property
    def whose(self) -> Whose:
        """A CT that has been moved since its import is no longer in its frame of reference."""
        centres = np.concatenate([self.grid.centres_mm(axis) for axis in "xyz"])
        digest = hashlib.sha256(np.rint(centres * 1e3 + 0.123).astype("<i8").tobytes())
        for plane in self.hu:
            digest.update((plane + 0).astype("<f4").tobytes())  # -0 becomes 0
        header = self.imported.header if self.imported else {}
        is_in_frame = self.imported is not None and self.imported.keeps_coordinates
        frame = header.get("FrameOfReferenceUID", "") if is_in_frame else ""
        return Whose(digest.hexdigest(), frame, header.get("PatientID", ""))


def prior_record(prior: PriorDose) -> Any:
    """A struct for each course, with its cube in matRad's order."""
    return struct_array(
        [
            {
                "description": course.words,
                "totalDose": course.dose_gy.T,
                **{axis: course.centres_mm[axis] for axis in "xyz"},
                "isZeroOutside": course.beyond_gy == 0,
                "numOfFractions": course.fractions,
                "ctDigest": course.whose.ct_digest,
                "frameOfReferenceUID": course.whose.frame_uid,
                "patientID": course.whose.patient_id,
                "doubt": course.doubt,
            }
            for course in prior.courses
        ]
    )


def courses_in(record: Mapping[str, Any]) -> tuple[Course, ...]:
    """Those that resultGUI.senr keeps."""
    return tuple(map(_course_in, records(record.get("priorDose"))))


def _course_in(row: Mapping[str, Any]) -> Course:
    centres = {axis: numbers(row.get(axis), f"{_RECORD}.{axis}") for axis in "zxy"}
    shape = [along.size for along in centres.values()]
    cube = numbers(row.get("totalDose"), f"{_RECORD}.totalDose", int(np.prod(shape)))
    fractions = row.get("numOfFractions")
    names = "ctDigest", "frameOfReferenceUID", "patientID"
    return Course(
        words=text(row.get("description")) or "",
        dose_gy=cube.reshape(shape).astype(np.float32),
        centres_mm=centres,
        beyond_gy=0.0 if number(row.get("isZeroOutside"), f"{_RECORD}.isZeroOutside") else np.nan,
        fractions=None if is_empty(fractions) else number(fractions, f"{_RECORD}.numOfFractions"),
        whose=Whose(*(text(row.get(name)) or "" for name in names)),
        doubt=text(row.get("doubt")) or "",
    )
