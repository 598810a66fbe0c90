"""A patient, before any dose has been calculated."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from ..runtime.arrays import Floats, Ints
from .case import Structure
from .grid import Grid


@dataclass(frozen=True, eq=False)
class CtPhase:
    """One phase of a CT. Its cubes are made when they are first needed, since they are large.

    Attributes
    ----------
    voxels
        For each of the patient's structures, in their order, its voxels in this phase.
    make_cubes
        Gives `hu` and `density`.
    """

    voxels: Sequence[Ints] = field(repr=False)
    make_cubes: Callable[[], tuple[Floats | None, Floats]] = field(repr=False)

    @cached_property
    def _cubes(self) -> tuple[Floats | None, Floats]:
        return self.make_cubes()

    @property
    def hu(self) -> Floats | None:
        """None for a CT that has only densities."""
        return self._cubes[0]

    @property
    def density(self) -> Floats:
        """The stopping power relative to water, as a dose engine is to see it."""
        return self._cubes[1]


@dataclass(frozen=True, eq=False, kw_only=True)
class Patient:
    """What a dose engine needs beside the spots.

    Attributes
    ----------
    ct_grid, grid
        The grid of the structures and the CT, and that of the dose.
    structures
        As they are drawn in the first of `phases`.
    ion, machine
        By matRad's names, such as "protons" and "Generic".
    rbe, rbe_model
        The constant RBE, or None; and the name of a model of variable RBE, or an empty one.
    source
        matRad's variables, for the engines that run matRad. Private.
    """

    ct_grid: Grid
    grid: Grid
    structures: Sequence[Structure]
    phases: Sequence[CtPhase]
    fractions: float
    ion: str
    machine: str
    rbe: float | None = None
    rbe_model: str = ""
    source: Mapping[str, Any] = field(default_factory=dict, repr=False)
