"""Doses that another program calculates."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack
from typing import Any

import numpy as np

from ..engines.forward import forward_doses
from ..engines.protocol import Engine
from ..model.case import Case
from ..model.error_sets import Error, ErrorSet
from ..model.forward_dose import ForwardDose
from ..model.quantity import DOSE
from ..runtime.arrays import Floats, Ints
from .protocol import Parts


class EngineRuns(AbstractContextManager["EngineRuns"]):
    """An engine's `parts` for the last weights, in all CT phases. Leaving it stops the work.

    The errors `ahead` are ordered together with the first that is asked for, so that the engine
    can work on several at once.
    """

    def __init__(
        self, engine: Engine, case: Case, parts: Collection[str], ahead: ErrorSet | None = None
    ) -> None:
        self._engine, self._case, self._parts = engine, case, parts
        self._ahead, self._running = ahead or ErrorSet(), ExitStack()
        self._weights: Floats = np.zeros(0)
        self._done: dict[Error, list[ForwardDose]] = {}
        self._ordered: dict[Error, Iterator[tuple[Error, list[ForwardDose]]]] = {}

    def __exit__(self, *_: object) -> None:
        self._running.close()

    def doses(self, weights: Floats, errors: ErrorSet) -> Iterator[list[ForwardDose]]:
        """For one plan's weights under each error in turn, the dose in each phase."""
        if not np.array_equal(weights, self._weights):
            self._running.close()
            self._weights, self._done, self._ordered = weights.copy(), {}, {}
        if new := [e for e in dict.fromkeys(errors + self._ahead) if e not in self._ordered]:
            stream: Any = forward_doses(
                self._engine, self._case, weights, ErrorSet.of(new), self._parts
            )
            self._running.callback(stream.close)
            self._ordered |= dict.fromkeys(new, zip(new, stream, strict=True))
        for error in errors:
            while error not in self._done:
                finished, by_phase = next(self._ordered[error])
                self._done[finished] = [_without_zeros(dose) for dose in by_phase]
            yield self._done[error]


class EngineDoses:
    """See `DoseModel`. It is for one plan at a time, and one `phase` of the runs."""

    def __init__(self, runs: EngineRuns, phase: int = 0) -> None:
        self._runs, self._phase = runs, phase

    def covers(self, error: Error) -> bool:
        return error.scenario is None and error.beam is None

    def is_exact(self, error: Error) -> bool:
        return True

    def doses(
        self, weights: Floats, errors: ErrorSet, voxels: Ints | None, parts: Sequence[str]
    ) -> Iterator[Parts]:
        (plan,), at = weights, slice(None) if voxels is None else voxels
        for by_phase in self._runs.doses(plan, errors):
            dose = by_phase[self._phase]
            yield {n: dose.flat(None if n == DOSE else dose.parts[n])[None, at] for n in parts}

    def for_samples(self) -> None:
        return None


def _without_zeros(dose: ForwardDose) -> ForwardDose:
    """Most of a grid gets no dose, and all errors' doses are kept."""
    kept = np.flatnonzero(dose.batches.any(axis=0))
    return ForwardDose(
        dose.grid,
        np.arange(dose.grid.size, dtype=np.int32)[dose.voxels][kept],
        dose.batches[:, kept],
        None if dose.density is None else dose.density[kept],
        dose.primaries,
        dose.seeds,
        {name: values[kept] for name, values in dose.parts.items()},
    )
