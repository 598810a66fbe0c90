"""The dose of earlier courses. It stays in place under every error."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..runtime.arrays import Floats
from .grid import Grid

_SAME_MM = 1e-3


class Whose(NamedTuple):
    """What ties a dose to a patient: a digest of the CT, and DICOM's words where there are any."""

    ct_digest: str
    frame_uid: str = ""
    patient_id: str = ""


@dataclass(frozen=True, eq=False)
class Course:
    """One earlier course.

    Attributes
    ----------
    words
        Which dose of which file it is, for the report.
    dose_gy, centres_mm
        The total of all fractions, as a cube (z, x, y); and its rising voxel centres by axis.
    beyond_gy
        The dose outside that cube: 0, or NaN if it is not known.
    doubt
        Why it may be another patient's, with the cure.
    """

    words: str
    dose_gy: Floats = field(repr=False)
    centres_mm: Mapping[str, Floats] = field(repr=False)
    beyond_gy: float
    fractions: float | None
    whose: Whose
    doubt: str = ""

    def on(self, grid: Grid) -> Floats:
        """Flat, by trilinear interpolation. An outermost voxel holds up to its outer face."""
        cube = self.dose_gy
        for i, axis in enumerate("zxy"):
            given, wanted = self.centres_mm[axis], grid.centres_mm(axis)
            places = np.interp(wanted, given, np.arange(given.size))
            low = np.floor(places).astype(int)
            share = (places - low).astype(np.float32).reshape(-1, *[1] * (2 - i))
            high = np.minimum(low + 1, given.size - 1)
            cube = cube.take(low, i) * (1 - share) + cube.take(high, i) * share
            reach_mm = _SAME_MM + (np.diff(given).min() / 2 if given.size > 1 else 0)
            is_beyond = (wanted < given[0] - reach_mm) | (wanted > given[-1] + reach_mm)
            np.moveaxis(cube, i, 0)[is_beyond] = self.beyond_gy
        return cube.transpose(["zxy".index(axis) for axis in grid.axes]).ravel()


@dataclass(frozen=True, eq=False)
class PriorDose:
    """`name` is the file that was given. `path` is None for the copy that a saved plan keeps."""

    name: str
    courses: tuple[Course, ...]
    path: Path | None = None

    def on(self, grid: Grid) -> list[Floats]:
        """Each course's dose, flat."""
        if grid not in self._on_grids:
            self._on_grids[grid] = [course.on(grid) for course in self.courses]
        return self._on_grids[grid]

    @cached_property
    def _on_grids(self) -> dict[Grid, list[Floats]]:
        return {}

    def __str__(self) -> str:
        return self.name


def prior_files(prior_dose: object) -> list[Path]:
    """The file behind the setting `prior_dose`, which no output may replace."""
    if isinstance(prior_dose, PriorDose):
        return [prior_dose.path] if prior_dose.path else []
    return [Path(prior_dose).expanduser()] if isinstance(prior_dose, str | os.PathLike) else []
