"""Doses that another program calculates."""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..engines.forward import forward_doses
from ..engines.protocol import Engine
from ..model.case import Case
from ..model.error_sets import NOMINAL, Error, ErrorSet
from ..model.forward_dose import ForwardDose
from ..model.quantity import DOSE
from ..runtime.arrays import Floats, Ints
from .protocol import Parts


class Run(NamedTuple):
    """One dose that an engine calculates, from the weights of one `beam`, or with None of all."""

    beam: int | None
    error: Error


class EngineRuns(AbstractContextManager["EngineRuns"]):
    """An engine's `parts` for the last weights, in all CT phases. Leaving it stops the work.

    The errors `ahead` are ordered together with the first that is asked for, so that the engine
    can work on several at once. `after_run` is called as each `Run` ends.
    """

    def __init__(
        self,
        engine: Engine,
        case: Case,
        parts: Collection[str],
        ahead: ErrorSet | None = None,
        after_run: Callable[[], object] = lambda: None,
    ) -> None:
        self._engine, self._case, self._parts = engine, case, parts
        self._ahead, self._after_run, self._running = ahead or ErrorSet(), after_run, ExitStack()
        self._weights: Floats = np.zeros(0)
        self._done: dict[Run, list[ForwardDose]] = {}
        self._ordered: dict[Run, Iterator[tuple[Run, list[ForwardDose]]]] = {}

    def __exit__(self, *_: object) -> None:
        self._running.close()

    def doses(self, weights: Floats, errors: ErrorSet) -> Iterator[list[ForwardDose]]:
        """For one plan's weights under each error in turn, the dose in each phase."""
        if not np.array_equal(weights, self._weights):
            self._running.close()
            self._weights, self._done, self._ordered = weights.copy(), {}, {}
        self._order(runs_for(self._engine, self._case, weights, errors + self._ahead))
        for error in errors:
            runs = runs_for(self._engine, self._case, weights, ErrorSet((error,)))
            if runs:
                yield [_sum_of(doses) for doses in zip(*map(self._result, runs), strict=True)]
            else:
                yield [_times_zero(dose) for dose in next(self.doses(weights, NOMINAL))]

    def _order(self, runs: Sequence[Run]) -> None:
        """The engine starts on a beam's runs when the first of them is needed."""
        new = [run for run in runs if run not in self._ordered]
        for beam in dict.fromkeys(run.beam for run in new):
            its_runs = [run for run in new if run.beam == beam]
            weights = self._weights if beam is None else self._case.beams[beam].only(self._weights)
            errors = ErrorSet.of(run.error for run in its_runs)
            stream: Any = forward_doses(self._engine, self._case, weights, errors, self._parts)
            self._running.callback(stream.close)
            self._ordered |= dict.fromkeys(its_runs, zip(its_runs, stream, strict=True))

    def _result(self, run: Run) -> list[ForwardDose]:
        """A beam's runs are all finished, so that the engine never works on two beams at once."""
        if run not in self._done:
            for finished, by_phase in self._ordered[run]:
                self._done[finished] = [_without_zeros(dose) for dose in by_phase]
                self._after_run()
                if finished == run and run.beam is None:
                    break
        return self._done[run]


def runs_for(engine: Engine, case: Case, weights: Floats, errors: ErrorSet) -> list[Run]:
    """Those that give the doses under these errors, each once. A beam with no weight has none."""
    weighted = [k for k, beam in enumerate(case.beams) if weights[beam.spots].any()]
    runs = []
    for error in errors:
        if error.beam is None or engine.abilities.single_beams:
            runs.append(Run(None, error))
        else:
            suffered = {k: error.suffered_by(k) for k in weighted}
            runs += [Run(k, each) for k, each in suffered.items() if each is not None]
    return list(dict.fromkeys(runs))


class EngineDoses:
    """See `DoseModel`. It is for one plan at a time, and one `phase` of the runs."""

    def __init__(self, runs: EngineRuns, phase: int = 0) -> None:
        self._runs, self._phase = runs, phase

    def covers(self, error: Error) -> bool:
        return error.scenario is None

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


def _times_zero(dose: ForwardDose) -> ForwardDose:
    parts = {name: np.zeros_like(values) for name, values in dose.parts.items()}
    return replace(dose, batches=np.zeros_like(dose.batches), parts=parts)


def _sum_of(doses: Sequence[ForwardDose]) -> ForwardDose:
    """The runs are independent, so the sums of their batches are independent too."""
    first = doses[0]
    if len(doses) == 1:
        return first
    voxels = np.unique(np.concatenate([np.asarray(dose.voxels) for dose in doses]))
    batches = np.zeros((len(first.batches), voxels.size))
    density = None if first.density is None else np.zeros(voxels.size)
    parts = {name: np.zeros(voxels.size) for name in first.parts}
    for dose in doses:
        places = voxels.searchsorted(np.asarray(dose.voxels))
        batches[:, places] += dose.batches
        for name, values in dose.parts.items():
            parts[name][places] += values
        if density is not None:
            density[places] = dose.density
    return ForwardDose(first.grid, voxels, batches, density, parts=parts)
