"""Which model gives a case's dose under each error."""

from collections.abc import Collection, Iterator, Sequence
from functools import partial

from ..matrad.for_engines.proof import proof_of, why_not_exact
from ..model.case import Case
from ..model.error_sets import Error, ErrorSet
from ..runtime.arrays import Bools, Floats, Ints
from .by_beam import ByBeam
from .exact import ExactDoses
from .matrices import Matrices
from .protocol import DoseModel, Parts
from .warped import Warp


def usual_model(
    case: Case, parts: Collection[str] = (), corrected: Bools | None = None
) -> DoseModel:
    """The case's matrices, and for every other error our pencil beam, or failing that the warp.

    `parts` are those that will be asked for. `corrected` marks the plans that are refined.
    """
    if why_estimated(case, parts, corrected is not None and bool(corrected.any())):
        by_beam = ByBeam(FirstOf(Matrices(case), Warp(case, corrected)), case.beams)
        return FirstOf(Matrices(case), Warp(case, corrected), by_beam)
    proof = proof_of(case)
    assert proof.pencil_beam is not None
    exact = case.derived.get(
        "exact doses", proof.pencil_beam, partial(ExactDoses, proof.pencil_beam)
    )
    return FirstOf(Matrices(case), exact)


def why_estimated(case: Case, parts: Collection[str], is_refined: bool) -> str:
    """Why doses that have no matrix are left to the warp; empty if they are calculated."""
    if is_refined:
        return "A refined plan's correction is known only with no error."
    return why_not_exact(case, parts)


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
