"""Forward doses from any engine, with their noise where they have some."""

from collections.abc import Callable, Collection, Iterator

from ..errors import SenrError
from ..matrad.for_engines.forward_parts import parts_in
from ..matrad.for_engines.patient import for_matrad_3, require_plain_protons
from ..matrad.for_engines.site import site_of
from ..matrad.plans.write import case_variables
from ..matrad.read import Saved
from ..model.case import Case
from ..model.error_sets import ErrorSet
from ..model.forward_dose import ForwardDose
from ..model.quantity import DOSE, LET
from ..model.resample import linear
from ..runtime.arrays import Floats
from .fine_sampling import FineSampling
from .mcsquare.engine import MCsquare
from .protocol import Engine, Variables
from .tasks import TaskEngine

Calculate = Callable[[Floats, ErrorSet], Iterator[ForwardDose]]  # from weights
_PLAIN_ENGINES = ("mcsquare", "pyradplan")  # they have only the physical dose of protons in one CT


def patient_of(case: Case, doing: str) -> Variables:
    """What an engine needs to calculate the case's dose."""
    if not isinstance(case.source, Saved) or not {"ct", "stf"} <= set(case.source.variables):
        raise SenrError(f"{doing} needs matRad's ct and stf. Save them with the case.", "noStf")
    site = site_of(case.source.paths, case.source.hlut)
    return for_matrad_3(case_variables(case, on_dose_grid=True)) | site


def calculator(engine: Engine, case: Case, patient: Variables) -> Calculate:
    """A function that gives the physical dose of some weights under each error."""
    name = "mcsquare" if isinstance(engine, MCsquare) else engine.description
    if name in _PLAIN_ENGINES:
        require_plain_protons(patient, name)

    def calculate(weights: Floats, errors: ErrorSet) -> Iterator[ForwardDose]:
        if isinstance(engine, MCsquare):
            yield from engine.doses(patient, weights, errors, case.grid)
        else:
            for cube in engine.forward(patient, weights, errors):
                yield ForwardDose(case.ct_grid, slice(None), cube.T.reshape(1, -1))

    return calculate


def require_parts(engine: str | None) -> None:
    """Refuse an engine that gives only physical dose, before time is spent on starting it."""
    if engine in _PLAIN_ENGINES:
        raise _only_physical(engine)


def parts_from(
    engine: Engine,
    case: Case,
    patient: Variables,
    weights: Floats,
    errors: ErrorSet,
    names: Collection[str],
) -> Iterator[dict[str, Floats]]:
    """Under each error the linear parts of those `names`, of shape (phases, dose-grid voxels)."""
    if not isinstance(engine, TaskEngine | FineSampling):
        raise _only_physical(engine.description)
    replies = engine.parts(patient, weights, errors, LET in names)
    return (parts_in(reply, case, names) for reply in replies)


def _only_physical(engine: str) -> SenrError:
    return SenrError(
        f"The engine {engine} gives the physical dose of one CT, so it cannot verify a variable "
        "RBE, goals on LET or CT phases. Use the engine matlab or octave.",
        "unsupported",
    )


def forward_doses(
    engine: Engine, case: Case, weights: Floats, errors: ErrorSet, parts: Collection[str] = (DOSE,)
) -> Iterator[list[ForwardDose]]:
    """For each error in turn, the dose in each CT phase, on the case's dose grid."""
    patient = patient_of(case, "A dose engine")
    if isinstance(engine, TaskEngine | FineSampling):
        for found in parts_from(engine, case, patient, weights, errors, {DOSE, *parts}):
            yield [
                ForwardDose(
                    case.grid,
                    slice(None),
                    found[DOSE][k, None],
                    parts={name: each[k] for name, each in found.items() if name != DOSE},
                )
                for k in range(case.n_phases)
            ]
    elif set(parts) != {DOSE} or case.phases:
        raise _only_physical(engine.description)
    else:
        for dose in calculator(engine, case, patient)(weights, errors):
            if dose.grid != case.grid:
                on_grid = linear(dose.flat(), dose.grid, case.grid)
                dose = ForwardDose(case.grid, slice(None), on_grid.reshape(1, -1))
            yield [dose]
