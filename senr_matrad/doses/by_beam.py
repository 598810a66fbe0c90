"""Errors of one beam, from a model that knows only errors of all."""

import itertools
from collections.abc import Iterator, Sequence

from ..errors import SenrError
from ..model.case import Case
from ..model.error_sets import NOMINAL, USUAL_SIZE, Error, ErrorSet, beam_errors
from ..model.settings import Settings
from ..model.spots import Beam
from ..runtime.arrays import Floats, Ints
from .protocol import DoseModel, Parts
from .warped import why_not_warped


def beam_errors_of(case: Case, settings: Settings) -> ErrorSet:
    """Those that plans on a case must bear. There are none without two beams, or without a CT."""
    beams = [k for k, beam in enumerate(case.beams) if beam.spots.size]
    if len(beams) < 2 or not any(goal.is_under_errors for goal in settings.goals or ()):
        return ErrorSet()
    if cause := why_not_warped(case.in_phase(0)):
        if settings.beam_error_mm:
            raise SenrError(f"beam_error_mm cannot be honoured. {cause}", "badSetting")
        return ErrorSet()
    size_mm = settings.beam_error_mm
    return beam_errors(beams, USUAL_SIZE if size_mm is None else size_mm)


class ByBeam:
    """See `DoseModel`. The `model` is asked for one beam's weights at a time."""

    def __init__(self, model: DoseModel, beams: Sequence[Beam]) -> None:
        self._model, self._beams = model, beams

    def covers(self, error: Error) -> bool:
        return error.beam is not None and self._model.covers(error.of_all)

    def is_exact(self, error: Error) -> bool:
        return self._model.is_exact(error.of_all)

    def doses(
        self, weights: Floats, errors: ErrorSet, voxels: Ints | None, parts: Sequence[str]
    ) -> Iterator[Parts]:
        whole: Parts = {}
        if not all(error.alone for error in errors):
            (whole,) = self._model.doses(weights, NOMINAL, voxels, parts)
        for number, run in itertools.groupby(errors, lambda error: error.beam or 0):
            its_errors, its_weights = list(run), self._beams[number].only(weights)
            asked = NOMINAL + ErrorSet.of(its_errors).of_all
            doses = self._model.doses(its_weights, asked, voxels, parts)
            unmoved = next(doses)
            for error, dose in zip(its_errors, doses, strict=True):
                yield dose if error.alone else {n: whole[n] - unmoved[n] + dose[n] for n in parts}

    def for_samples(self) -> None:
        return None
