"""Figures of Monte Carlo doses, with the noise taken out.

Noise widens a DVH and deepens each voxel's minimum. To learn by how much, samples of the same noise
are added to a denoised copy of the dose. What they do to a figure on average is taken off it, and
their scatter is its standard error. Each copy is judged as if it were a plan.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..doses.denoise import denoised
from ..doses.engine import EngineDoses, EngineRuns
from ..doses.protocol import DoseModel, Parts
from ..model.error_sets import Error, ErrorSet
from ..model.forward_dose import ForwardDose
from ..model.goals.results import Comparison, GoalResult
from ..model.quantity import DOSE
from ..runtime.arrays import Floats, Ints
from .doses import Doses
from .verdict import Verdict


class NoisyCopies(EngineDoses):
    """Gives `copies_of` one plan's dose. The model `guess` helps to tell noise from dose."""

    def __init__(self, runs: EngineRuns, guess: DoseModel, correction: Floats | None) -> None:
        super().__init__(runs)
        self._guess, self._correction = guess, 0.0 if correction is None else correction

    def doses(
        self, weights: Floats, errors: ErrorSet, voxels: Ints | None, parts: Sequence[str]
    ) -> Iterator[Parts]:
        guessed = ErrorSet.of(
            error if self._guess.covers(error) else _unmoved(error) for error in errors
        )
        guesses = self._guess.doses(weights[:1], guessed, voxels, [DOSE])
        at = slice(None) if voxels is None else voxels
        simulated = self._runs.doses(weights[0], errors)
        for error, (dose,), guess in zip(errors, simulated, guesses, strict=True):
            known = np.zeros(dose.grid.size)
            known[at] = guess[DOSE][0]
            if not error.alone:  # the correction is of all beams together
                known[at] += np.broadcast_to(self._correction, known.size)[at]
            near = dose if voxels is None else dose.within(voxels)
            yield {DOSE: np.array([cube[at] for cube in copies_of(near, known)])}


def _unmoved(error: Error) -> Error:
    return Error(beam=error.beam, alone=True) if error.alone else Error()


class PlannedBeams:
    """See `DoseModel`. One plan's own doses under errors of single beams, alike in each copy."""

    def __init__(self, planned: Doses) -> None:
        self._planned = planned

    def covers(self, error: Error) -> bool:
        return error.beam is not None and self._planned.model.covers(error)

    def is_exact(self, error: Error) -> bool:
        return self._planned.model.is_exact(error)

    def doses(
        self, weights: Floats, errors: ErrorSet, voxels: Ints | None, parts: Sequence[str]
    ) -> Iterator[Parts]:
        for found in self._planned.parts_under(errors, voxels, parts):
            yield {name: np.repeat(values, len(weights), axis=0) for name, values in found.items()}

    def for_samples(self) -> None:
        return None


def copy_count(dose: ForwardDose) -> int:
    return 2 + 2 * len(dose.batches) if dose.noisy else 1


def copies_of(dose: ForwardDose, known: Floats) -> Iterator[Floats]:
    """The dose, the denoised one, and that plus and minus each sample of the noise."""
    calm = known + denoised(dose, known)
    yield from (dose.flat(), calm)
    for noise in map(dose.flat, dose.noises()):
        yield from (calm - noise, calm + noise)


def without_noise(by_copy: ArrayLike) -> tuple[Floats, Floats]:
    """A figure less its bias from noise, and its standard error. Copies are on the first axis."""
    values = np.asarray(by_copy, float)
    if len(values) == 1:
        return values[0], np.zeros(values[0].shape)
    raw, calm, noisy = values[0], values[1], values[2:]
    return raw - (noisy.mean(axis=0) - calm), noisy.std(axis=0, ddof=1)


def calm_verdict(copies: Sequence[Verdict]) -> Verdict:
    """From the verdicts on the copies. Hot and cold spots are those of the denoised dose."""
    calm = copies[min(1, len(copies) - 1)]
    test = calm.clinical and replace(
        calm.clinical,
        min_d98_gy=without_noise([v.clinical.min_d98_gy for v in copies if v.clinical])[0],
        max_d2_gy=without_noise([v.clinical.max_d2_gy for v in copies if v.clinical])[0],
    )
    return replace(
        calm,
        goals=tuple(map(_calm_result, *(verdict.goals for verdict in copies))),
        default_goals=tuple(map(_calm_result, *(verdict.default_goals for verdict in copies))),
        clinical=test,
    )


def _calm_result(*copies: GoalResult) -> GoalResult:
    if copies[0].value is None:
        return replace(copies[0], comparison=Comparison())
    value, noise = without_noise([copy.value or 0.0 for copy in copies])
    return replace(copies[0], value=float(value), comparison=Comparison(noise=float(noise)))
