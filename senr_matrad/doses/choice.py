"""Which model gives a case's dose under each error."""

from collections.abc import Iterator, Sequence

from ..model.case import Case
from ..model.error_sets import Error, ErrorSet
from ..runtime.arrays import Bools, Floats, Ints
from .matrices import Matrices
from .protocol import DoseModel, Parts
from .warped import Warp


def usual_model(case: Case, corrected: Bools | None = None) -> DoseModel:
    """The case's matrices, and the warp for every error that has none."""
    return FirstOf(Matrices(case), Warp(case, corrected))


class FirstOf:
    """See `DoseModel`. Each error goes to the first of the models that covers it."""

    def __init__(self, *models: DoseModel) -> None:
        self._models = models

    def covers(self, error: Error) -> bool:
        return any(model.covers(error) for model in self._models)

    def is_exact(self, error: Error) -> bool:
        return self.covers(error) and self._model_for(error).is_exact(error)

    def doses(
        self, weights: Floats, errors: ErrorSet, voxels: Ints | None, parts: Sequence[str]
    ) -> Iterator[Parts]:
        chosen = [self._model_for(error) for error in errors]
        streams = {}
        for model in dict.fromkeys(chosen):
            theirs = ErrorSet.of(e for e, m in zip(errors, chosen, strict=True) if m is model)
            streams[model] = model.doses(weights, theirs, voxels, parts)
        for model in chosen:
            yield next(streams[model])

    def for_samples(self) -> DoseModel | None:
        return next(filter(None, (model.for_samples() for model in self._models)), None)

    def _model_for(self, error: Error) -> DoseModel:
        return next(model for model in self._models if model.covers(error))
