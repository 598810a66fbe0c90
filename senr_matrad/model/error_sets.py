"""Setup and range errors, one by one and in sets."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..runtime.arrays import Floats

USUAL_SIZE = 3.0  # in mm and in %
# matRad's scenarios cannot have a range error of exactly 0 mm, so they carry a tiny one.
NEGLIGIBLE = 0.005


class Error(NamedTuple):
    """A shift (x, y, z) of the isocentre, and a change of water-equivalent depth.

    With a change above zero, protons stop short. Only matRad's own scenarios have a `range_mm`.
    An error is known by these values. Its label is rounded, so two errors can share one.

    Attributes
    ----------
    beam
        The one beam that has the error, counted from 0; None if all have it.
    scenario
        Where the sizes are not known: the place in the case's scenarios that stands for them.
    alone
        Whether the dose is that of `beam` alone, and not of all beams.
    """

    shift_mm: tuple[float, float, float] = (0.0, 0.0, 0.0)
    range_percent: float = 0.0
    range_mm: float = 0.0
    beam: int | None = None
    scenario: int | None = None
    alone: bool = False

    @property
    def sizes(self) -> tuple[float, ...]:
        """x, y and z in mm, and the range in % and in mm."""
        return *self.shift_mm, self.range_percent, self.range_mm

    @property
    def label(self) -> str:
        """The error in words, such as "x +3 mm"."""
        names, units = ("x", "y", "z", "range", "range"), (" mm", " mm", " mm", "%", " mm")
        words = [
            f"{name} {size:+.3g}{unit}"
            for name, size, unit in zip(names, self.sizes, units, strict=True)
            if abs(size) >= NEGLIGIBLE
        ]
        if self.alone and self.beam is not None:
            return ", ".join([f"beam {self.beam + 1} alone", *words])
        if not words:
            return "no error"
        return ", ".join(words if self.beam is None else [f"beam {self.beam + 1}", *words])

    def is_like(self, other: "Error") -> bool:
        """Whether the two differ by no more than rounding."""
        pairs = zip(self.sizes, other.sizes, strict=True)
        is_near = all(abs(ours - theirs) < NEGLIGIBLE for ours, theirs in pairs)
        return is_near and self[3:] == other[3:]

    @property
    def of_all(self) -> "Error":
        """The same error, for all beams together."""
        return self._replace(beam=None, alone=False)

    def suffered_by(self, beam: int) -> "Error | None":
        """What happens to one beam; None if its dose does not count."""
        if self.beam in (None, beam):
            return self.of_all
        return None if self.alone else Error()


@dataclass(frozen=True)
class ErrorSet:
    """Errors in a fixed order. Two sets are equal if their errors are."""

    errors: tuple[Error, ...] = ()

    @classmethod
    def of(cls, errors: Iterable[Error]) -> "ErrorSet":
        return cls(tuple(errors))

    @classmethod
    def from_rows(cls, rows: ArrayLike) -> "ErrorSet":
        """From the form in users' settings and in files: x, y, z in mm, range in %, and in mm."""
        values = (np.asarray(rows, float) + 0.0).tolist()
        return cls.of(Error((x, y, z), *ranges) for x, y, z, *ranges in values)

    def of_beam(self, beam: int | None) -> "ErrorSet":
        """For the dose of one beam alone; None leaves it that of all."""
        if beam is None:
            return self
        return ErrorSet.of(error._replace(beam=beam, alone=True) for error in self)

    @property
    def of_all(self) -> "ErrorSet":
        """The same errors, for all beams together."""
        return ErrorSet.of(error.of_all for error in self)

    def rows(self) -> Floats:
        """As rows of x, y, z in mm and range in %, for files and other programs."""
        return np.column_stack([self.shifts_mm, self.range_percent])

    def __len__(self) -> int:
        return len(self.errors)

    def __iter__(self) -> Iterator[Error]:
        return iter(self.errors)

    def __getitem__(self, which: slice) -> "ErrorSet":
        return ErrorSet(self.errors[which])

    def __add__(self, other: "ErrorSet") -> "ErrorSet":
        return ErrorSet(self.errors + other.errors)

    @cached_property
    def shifts_mm(self) -> Floats:
        """Shape (errors, 3)."""
        return np.array([error.shift_mm for error in self], float).reshape(-1, 3)

    @cached_property
    def range_percent(self) -> Floats:
        return np.array([error.range_percent for error in self], float)

    @property
    def is_nominal(self) -> np.ndarray:
        """For each error, whether it changes nothing."""
        return ~(self.shifts_mm.any(axis=1) | (self.range_percent != 0))

    @property
    def largest_shift_mm(self) -> float:
        return float(np.linalg.norm(self.shifts_mm, axis=1).max(initial=0))

    @property
    def largest_range_percent(self) -> float:
        return float(np.abs(self.range_percent).max(initial=0))


NOMINAL = ErrorSet((Error(),))


def paper_errors(setup_mm: float, range_percent: float) -> ErrorSet:
    """Plus and minus each size, one axis at a time."""
    sizes = np.diag([setup_mm] * 3 + [range_percent]).astype(float)
    return ErrorSet.from_rows([sign * row for row in sizes if row.any() for sign in (-1, 1)])


def combined_errors(setup_mm: float, range_percent: float) -> ErrorSet:
    """A shift towards each face and corner of a cube, all of one length, with each range error."""
    corners = np.array(list(itertools.product((-1, 1), repeat=3))) / np.sqrt(3)
    ways = np.vstack([paper_errors(1, 0).shifts_mm, corners]) if setup_mm else np.zeros((1, 3))
    ranges = (-range_percent, range_percent) if range_percent else (0,)
    rows = [[*(setup_mm * way), size] for way in ways for size in ranges]
    return ErrorSet.from_rows([row for row in rows if any(row)])


def beam_errors(beams: Iterable[int], shift_mm: float) -> ErrorSet:
    """Each of these beams in turn is off along each axis, while the others stay."""
    return ErrorSet.of(e._replace(beam=k) for k in beams for e in paper_errors(shift_mm, 0))
