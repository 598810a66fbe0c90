"""pyRadPlan as an engine. For each error we shift its beams and scale its CT."""

import io
import logging
import time
import warnings
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, redirect_stderr
from importlib import resources
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from ..errors import SenrError
from ..matrad.for_engines import export, steering
from ..matrad.for_engines.patient import target_voxels
from ..matrad.for_engines.placing import placed_stf
from ..matrad.for_engines.site import machine_and_file
from ..matrad.for_engines.spots import placed_beams
from ..matrad.machines import read_machine
from ..matrad.variables.imported import why_unpaired
from ..matrad.variables.scenarios import Export
from ..model.error_sets import NOMINAL, Error, ErrorSet
from ..model.forward_dose import ForwardDose
from ..model.grid import Grid
from ..model.patient import Patient
from ..model.quantity import DOSE
from ..model.spots import Beam
from ..runtime.arrays import Floats
from .abilities import ABILITIES
from .protocol import Wanted

_DENSEST = 100.0  # the end of the table through which pyRadPlan is given our densities


@contextmanager
def _reported() -> Iterator[None]:
    logger = logging.getLogger("pyRadPlan")
    level = logger.level
    logger.setLevel(logging.ERROR)  # it logs a warning for each setting that it is given
    try:
        # pyRadPlan warns of its own arithmetic, and draws a bar for every beam.
        with warnings.catch_warnings(action="ignore"), redirect_stderr(io.StringIO()):
            yield
    except (SenrError, MemoryError):
        raise
    except Exception as error:
        raise SenrError(
            f"The engine pyradplan failed: {type(error).__name__}: {str(error)[:1500]} Check the "
            "plan, and that pyRadPlan is 0.10.2 or later.",
            "engineFailed",
        ) from None
    finally:
        logger.setLevel(level)


class PyRadPlan:
    """See `Engine`."""

    description = "pyradplan"
    abilities = ABILITIES["pyradplan"]
    _prepared_machine: Path

    def __init__(self) -> None:
        if find_spec("pyRadPlan") is None:
            raise SenrError(
                "pyRadPlan is not installed. Install senr-matrad with its 'pyradplan' extra.",
                "noEngine",
            )

    def prepare(self, patient: Patient, folder: Path, wanted: Wanted) -> list[int]:
        variables = patient.source
        if wanted.scenarios and wanted.uncertainty:
            errors = NOMINAL + wanted.uncertainty.errors
            weights = np.full(len(errors), 1 / len(errors))
        else:
            errors, weights = steering.planned_errors(variables)
        self.abilities.require(patient, errors=errors)
        if errors[:1] != NOMINAL:
            raise SenrError(
                "The engine pyradplan needs a nominal scenario. Ask for the paper's scenarios, or "
                "use another engine.",
                "unsupported",
            )
        if reason := why_unpaired(variables.get("stf")):
            raise SenrError(f"{reason} Use the engine matlab or octave.", "unsupported")
        steering.warn_of_unused(variables)
        reach, beams = None, placed_beams(patient) if "stf" in variables else []
        file = self._prepared_machine = _machine_file(patient, beams)
        if not beams:
            machine = read_machine(file, patient.machine, patient.ion)
            reach = wanted.reach if wanted.overwrite else export.kept_reach(folder, wanted.reach)
            variables = {**variables, "stf": placed_stf(patient, machine, reach, for_matrix=True)}
        return export.write_case(
            folder, variables, errors, weights, "pyradplan", wanted.overwrite, reach, machine=file
        )

    def matrices(self, folder: Path, numbers: Sequence[int]) -> Iterator[Any]:
        files, patient = Export.at(folder), export.patient_in(folder)
        dij = export.dij_of(patient)
        for number in numbers:
            wall, cpu = time.perf_counter(), time.process_time()
            matrix = _matrix(patient, self._prepared_machine, files.error(number - 1))
            seconds = time.perf_counter() - wall, time.process_time() - cpu
            export.write_matrices(files, number - 1, dij, [{DOSE: matrix}], seconds)
            del matrix
            yield number

    def doses(
        self,
        patient: Patient,
        beams: Sequence[Beam],
        weights: Floats,
        errors: ErrorSet,
        parts: Collection[str],
    ) -> Iterator[list[ForwardDose]]:
        file = _machine_file(patient, beams)
        for error in errors:
            dose = _matrix(patient, file, error) @ weights
            yield [ForwardDose(patient.grid, slice(None), dose[None])]

    def finish(self) -> None:
        """It keeps nothing for resuming."""

    def close(self) -> None:
        """It runs in our own process."""


def _machine_file(patient: Patient, beams: Sequence[Beam]) -> Path:
    """The one that every engine takes, else one that comes with pyRadPlan."""
    try:
        return machine_and_file(patient, beams)[1]
    except SenrError as error:
        with _reported():
            folder = Path(str(resources.files("pyRadPlan")), "data", "machines")
        path = folder / f"{patient.ion}_{patient.machine}.mat"
        if error.code != "noMachine" or not path.is_file():
            raise
        return path


def _image(cube: Any, grid: Grid) -> Any:
    import SimpleITK

    image = SimpleITK.GetImageFromArray(cube.reshape(grid.shape).transpose(0, 2, 1))
    image.SetSpacing(np.roll(grid.spacing_mm, -1).tolist())
    image.SetOrigin(np.roll(grid.origin_mm, -1).tolist())
    return image


def _images(patient: Patient) -> tuple[Any, Any]:
    """pyRadPlan's ct, and a cst of the contours and one target."""
    from pyRadPlan.cst import StructureSet, create_voi
    from pyRadPlan.ct import create_ct

    grid, vois = patient.ct_grid, []
    ct = create_ct(cube_hu=_image(patient.phases[0].density, grid))
    (target,) = target_voxels(patient.structures, [patient.phases[0].voxels])
    contours = np.concatenate([structure.voxels for structure in patient.structures])
    for kind, voxels in (("TARGET", target), ("OAR", contours)):
        mask = np.zeros(grid.size, np.uint8)
        mask[voxels] = 1
        vois.append(create_voi(name=kind, voi_type=kind, ct_image=ct, mask=_image(mask, grid)))
    return ct, StructureSet(vois=vois, ct_image=ct)


def _matrix(patient: Patient, machine_file: Path, error: Error) -> sparse.csc_array:
    """The dose matrix under an error, with its rows in matRad's order."""
    grid = patient.grid
    with _reported():
        from pyRadPlan import IonPlan, SteeringInformation, calc_dose_influence
        from pyRadPlan.core import Grid as TheirGrid
        from pyRadPlan.machines import load_machine

        settings = {
            "dose_grid": TheirGrid.from_sitk_image(_image(np.zeros(grid.size, np.uint8), grid)),
            "hlut": np.array([[0, 0], [_DENSEST, _DENSEST * (1 + error.range_percent / 100)]]),
            "ignore_outside_densities": False,  # the density has been cut already, if pln asks
            "calc_let": False,
        }
        machine = load_machine(str(machine_file))
        plan = IonPlan(radiation_mode="protons", machine=machine, prop_dose_calc=settings)
        beams = SteeringInformation(
            beams=steering.beams_for(patient.source["stf"], machine.name, np.array(error.shift_mm))
        )
        images = _images(patient)
        dij = calc_dose_influence(*images, beams, plan)
        matrix = sparse.csc_array(dij.physical_dose.flat[0])
    ours = np.arange(grid.size, dtype=np.int32).reshape(grid.shape).transpose(0, 2, 1).ravel()
    matrix = sparse.csc_array((matrix.data, ours[matrix.indices], matrix.indptr), matrix.shape)
    matrix.sort_indices()
    return matrix
