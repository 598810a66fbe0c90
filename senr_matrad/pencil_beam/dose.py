"""A plan's dose under any error, and the dose matrix."""

import copy
import itertools
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from ..errors import SenrError
from ..model.error_sets import Error, ErrorSet
from ..model.machine import BaseData, Machine
from ..model.physics import Physics
from ..model.quantity import ALPHA, DOSE, LET, SQRT_BETA
from ..model.spots import Beam
from ..runtime import threads
from ..runtime.arrays import Floats, Ints
from ..runtime.jit import kernel
from ..runtime.lanes import LANES
from ..runtime.memory import require_memory
from .field import Field
from .kernel import COUNT, FILL, SUM, spread
from .medium import Medium
from .rays import Rays
from .tables import Tables

_PIECES = 6  # of a beam's points, for each thread
_NONE = np.zeros(0, np.int32)
_NO_CURSORS = np.zeros(0, np.int64)


class PencilBeam:
    """Some beams in one CT phase. Doses are per fraction, for weights in millions of particles.

    `biology` names a model of variable RBE. `parts` are those that it can give.
    """

    def __init__(
        self,
        medium: Medium,
        machine: Machine,
        beams: Sequence[Beam],
        physics: Physics,
        biology: str = "",
    ) -> None:
        self.medium, self.machine, self.physics = medium, machine, physics
        self._beams, self._biology = beams, biology
        self._skipped: dict[int, Ints] = {}
        filled = {k: beam for k, beam in enumerate(beams) if beam.spots.size}
        mev = [_energies_of(machine, beam, k) for k, beam in filled.items()]
        used = np.unique(np.concatenate(mev))
        self._tables = Tables([_base_data(machine, each) for each in used], physics)
        self._fields = {}
        for (k, beam), energies in zip(filled.items(), mev, strict=True):
            rays = Rays(medium, machine, beam, physics, self._tables, used.searchsorted(energies))
            self._fields[k] = Field(medium, rays)
        kinds, self._tissues = np.zeros(0, complex), np.zeros(medium.voxels.size, np.int32)
        if biology:
            kinds, places = np.unique(medium.tissues @ (1, 1j), return_inverse=True)
            self._tissues = places.astype(np.int32)
        self._tissue_kinds = np.column_stack([kinds.real, kinds.imag])
        self.parts = [DOSE, ALPHA, SQRT_BETA] if biology else [DOSE]
        if all(data.let is not None for data in self._tables.energies):
            self.parts.append(LET)

    def leave_out(self, beam: int, voxels: Ints) -> None:
        """One beam is to give no dose to these voxels."""
        self._skipped[beam] = voxels
        self._fields[beam].leave_out(voxels)

    def within(self, voxels: Ints) -> "PencilBeam":
        """One that is quicker, since it gives dose to these voxels alone."""
        smaller, medium = copy.copy(self), self.medium.within(voxels)
        smaller.medium, smaller._skipped = medium, {}
        smaller._tissues = self._tissues[self.medium.voxels.searchsorted(medium.voxels)]
        smaller._fields = {k: Field(medium, field.rays) for k, field in self._fields.items()}
        for beam, skipped in self._skipped.items():
            smaller.leave_out(beam, skipped)
        return smaller

    def doses(
        self,
        weights: Floats,
        errors: ErrorSet,
        parts: Sequence[str] = (DOSE,),
        voxels: Ints | None = None,
    ) -> Iterator[dict[str, Floats]]:
        """For weights of shape (plans, spots): under each error, each part as (plans, voxels).

        The `voxels` are sorted, and include the medium's. By default they are the whole grid.
        """
        names = list(dict.fromkeys([DOSE, *parts]))
        factors, unmoved = self._factors(names), {}
        size, columns = self.medium.grid.size, self.medium.voxels
        if voxels is not None:
            size, columns = voxels.size, voxels.searchsorted(columns)
        for error in errors:
            whole = np.zeros((len(names), len(weights), size))
            for k, field in self._fields.items():
                if error.suffered_by(k) is None:
                    continue
                if error.beam in (None, k):
                    places, doses = self._beam_dose(field, weights, error, factors)
                else:
                    if k not in unmoved:
                        unmoved[k] = self._beam_dose(field, weights, Error(), factors)
                    places, doses = unmoved[k]
                _add(doses, places, columns, whole)
            yield {name: whole[names.index(name)] for name in parts}

    def _beam_dose(
        self, field: Field, weights: Floats, error: Error, factors: Floats
    ) -> tuple[Ints, Floats]:
        """Places in the medium's voxels, and their doses of shape (plans, parts, points)."""
        places, points = field.points(error)
        tissues = _padded(self._tissues.take(places), points) if factors.size else _NONE
        doses = np.zeros((len(weights), 1 + factors.shape[1], points.shape[1]), np.float32)
        for plan, out in zip(weights, doses, strict=True):
            its_weights = plan[field.rays.beam.spots]
            used, spots, layers = field.rays.spots(error.shift_mm, its_weights, factors)
            if used.size:
                work = partial(spread, points, tissues, _NONE, spots, layers)
                _deal(work, [(*at, SUM, _NO_CURSORS, _NONE, out) for at in _pieces(points)])
        return places, doses

    def matrices(
        self, error: Error | None = None, parts: Sequence[str] = (DOSE,), spots: Ints | None = None
    ) -> dict[str, sparse.csc_array]:
        """Each part's matrix. With `spots`, all other columns stay empty."""
        error, names = error or Error(), list(dict.fromkeys([DOSE, *parts]))
        factors, n_spots = self._factors(names), sum(beam.spots.size for beam in self._beams)
        wanted = np.zeros(n_spots)
        wanted[slice(None) if spots is None else spots] = 1
        sizes, jobs = np.zeros(n_spots, np.int64), []
        for k, field in self._fields.items():
            its_error, columns = error.suffered_by(k), field.rays.beam.spots
            if its_error is None or not wanted[columns].any():
                continue
            places, points = field.points(its_error, in_grid_order=True)
            used, its_spots, layers = field.rays.spots(its_error.shift_mm, wanted[columns], factors)
            tissues = _padded(self._tissues[places], points)
            voxels = _padded(self.medium.voxels[places], points)
            work = partial(spread, points, tissues, voxels, its_spots, layers)
            pieces = _pieces(points)
            counts, unused = np.zeros((len(pieces), used.size), np.int64), np.zeros((0, 0), "f")
            pairs = zip(pieces, counts, strict=True)
            _deal(work, [(*at, COUNT, count, _NONE, unused) for at, count in pairs])
            sizes[columns[used]] = counts.sum(axis=0)
            jobs.append((work, pieces, columns[used], counts.cumsum(axis=0) - counts))
        starts = np.append(0, sizes.cumsum())
        require_memory(4 * (1 + len(names)) * int(starts[-1]), "The dose matrix")
        indices, values = np.empty(starts[-1], np.int32), np.empty((len(names), starts[-1]), "f")
        for work, pieces, columns, before in jobs:
            cursors = starts[columns] + before
            pairs = zip(pieces, cursors, strict=True)
            _deal(work, [(*at, FILL, cursor, indices, values) for at, cursor in pairs])
            assert np.array_equal(cursors[-1], starts[columns + 1])
        shape = self.medium.grid.size, n_spots
        if starts[-1] <= np.iinfo(np.int32).max:
            starts = starts.astype(np.int32)
        return {
            name: sparse.csc_array((values[names.index(name)], indices, starts), shape)
            for name in parts
        }

    def _factors(self, parts: Sequence[str]) -> Floats:
        """The first of `parts` is the dose."""
        if lacking := set(parts) - set(self.parts):
            lack = f"The machine {self.machine.name!r} has no LET data. Use one with data.LET."
            if LET not in lacking:
                lack = "pln has no model of variable RBE. Set pln.bioModel."
            raise SenrError(lack, "noPart")
        return self._tables.factors(parts[1:], self._biology, self._tissue_kinds)


@kernel
def _add(doses: Floats, places: Ints, columns: Ints, whole: Floats) -> None:
    """Add a beam's (plans, parts, points) to the (parts, plans, voxels) of all beams."""
    for plan in range(doses.shape[0]):
        for part in range(doses.shape[1]):
            for k in range(places.size):
                whole[part, plan, np.uint64(columns[np.uint64(places[k])])] += doses[plan, part, k]


def _padded(values: Ints, points: Floats) -> Ints:
    """With one for each point, also for those that fill the last block."""
    return np.resize(values, points.shape[1]).astype(np.int32, copy=False)


def _pieces(points: Floats) -> list[tuple[int, int]]:
    """Whole blocks, in the same number of pieces for each thread."""
    count = _PIECES * len(threads.shares(points.shape[1]))
    edges = LANES * np.linspace(0, points.shape[1] // LANES, count + 1).astype(int)
    return list(itertools.pairwise(edges.tolist()))


def _deal(work: Callable[..., Any], jobs: Sequence[tuple[Any, ...]]) -> None:
    """The threads take the pieces in turns, since spots lie far denser in some than in others."""
    count = len(jobs) // _PIECES
    threads.run(lambda k: [work(*job) for job in jobs[k::count]], [(k,) for k in range(count)])


def _energies_of(machine: Machine, beam: Beam, number: int) -> Floats:
    """Each spot's energy, as the machine writes it."""
    is_placed = beam.isocenter_mm is not None and np.isfinite(beam.source_distance_mm)
    if beam.energies_mev is None or beam.foci is None or not is_placed:
        raise SenrError(
            f"Beam {number + 1} has no spots or no isocentre. Give the stf that matRad made.",
            "noStf",
        )
    asked, places = np.unique(beam.energies_mev, return_inverse=True)
    found = []
    for k, mev in enumerate(asked):
        energy, foci = machine.energy_at(mev), beam.foci[places == k]
        count = len(_base_data(machine, mev).air_sigmas_mm) if energy else 0
        if energy is None or not ((foci >= 1) & (foci <= count)).all():
            raise SenrError(
                f"The machine {machine.name!r} lacks the energy {mev:g} MeV of beam {number + 1}, "
                "or its focus. Use the machine for which stf was made.",
                "mismatch",
            )
        found.append(energy.mev)
    return np.array(found)[places]


def _base_data(machine: Machine, mev: float) -> BaseData:
    energy = machine.energy_at(mev)
    if energy is None or energy.base_data is None:
        raise SenrError(
            f"The machine {machine.name!r} has no tables of depth dose and round Gaussians at "
            f"{mev:g} MeV. Use the engine matlab or octave.",
            "unsupported",
        )
    return energy.base_data
