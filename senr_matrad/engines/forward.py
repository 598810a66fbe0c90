"""A plan's dose on a case, from any engine."""

from collections.abc import Collection, Iterator

from ..matrad.for_engines.from_case import patient_in_case
from ..model.case import Case
from ..model.error_sets import ErrorSet
from ..model.forward_dose import ForwardDose
from ..model.quantity import DOSE
from ..runtime.arrays import Floats
from .abilities import ABILITIES
from .choice import MATRAD, Candidates
from .protocol import Engine


def checking_engine(
    case: Case, refined_with: str | None, session: str | None
) -> str | Candidates | None:
    """That which made the plan's dose. Our own pencil beam is no independent check of itself."""
    made_with = refined_with or getattr(case.source, "engine", None)
    if made_with not in (None, "builtin"):
        return made_with
    if session is not None:
        return None
    return Candidates((*MATRAD, "builtin"), "Only matRad is an independent check of builtin.")


def require_able(engine_name: str | None, case: Case, parts: Collection[str] = (DOSE,)) -> None:
    """Refuse what `forward_doses` would, before time is spent on starting the engine.

    With no name, the engine is not known yet, and only the case is checked.
    """
    patient = patient_in_case(case)
    if engine_name in ABILITIES:
        ABILITIES[engine_name].require(patient, parts)


def forward_doses(
    engine: Engine, case: Case, weights: Floats, errors: ErrorSet, parts: Collection[str] = (DOSE,)
) -> Iterator[list[ForwardDose]]:
    """For each error in turn, the dose in each CT phase, on the case's dose grid."""
    patient = patient_in_case(case)
    engine.abilities.require(patient, parts, errors)
    for phases in engine.doses(patient, case.beams, weights, errors, parts):
        yield phases[: case.n_phases]
