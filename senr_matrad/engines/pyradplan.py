"""pyRadPlan as an engine. It has no error scenarios, so we shift its beams and scale its CT."""

import io
import time
import warnings
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, redirect_stderr
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from ..errors import SenrError
from ..matrad.for_engines import export, steering
from ..matrad.for_engines.placing import target_voxels, widened
from ..matrad.variables.scenarios import Export
from ..model.error_sets import NOMINAL, Error, ErrorSet
from ..model.forward_dose import ForwardDose
from ..model.grid import Grid
from ..model.patient import Patient
from ..model.spots import Beam
from ..model.stopping_power import DEFAULT_TABLE
from ..runtime.arrays import Floats, Ints
from .abilities import ABILITIES
from .protocol import Wanted

_DENSEST = 100.0  # the end of the table through which pyRadPlan is given our densities


@contextmanager
def _reported() -> Iterator[None]:
    try:
        # pyRadPlan warns of its own arithmetic, and draws a bar for every beam.
        with warnings.catch_warnings(action="ignore"), redirect_stderr(io.StringIO()):
            yield
    except (SenrError, MemoryError):
        raise
    except Exception as error:
        raise SenrError(
            f"The engine pyradplan failed: {type(error).__name__}: {str(error)[:1500]} Check the "
            "plan, and that the versions of the extra 'pyradplan' are installed.",
            "engineFailed",
        ) from None


class PyRadPlan:
    """See `Engine`."""

    description = "pyradplan"
    abilities = ABILITIES["pyradplan"]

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
        placing, reach = steering.placing_of(variables), None
        if "stf" not in variables:
            reach = wanted.reach if wanted.overwrite else export.kept_reach(folder, wanted.reach)
            variables = {**variables, "stf": _placed(patient, placing, reach)}
        return export.write_case(
            folder, variables, errors, weights, "pyradplan", wanted.overwrite, reach
        )

    def matrices(self, folder: Path, numbers: Sequence[int]) -> Iterator[Any]:
        files, patient = Export.at(folder), export.patient_in(folder)
        dij = export.dij_of(patient)
        for number in numbers:
            wall, cpu = time.perf_counter(), time.process_time()
            matrix = _matrix(patient, files.error(number - 1))
            seconds = time.perf_counter() - wall, time.process_time() - cpu
            export.write_matrix(files, number - 1, dij, matrix, seconds)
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
        for error in errors:
            dose = _matrix(patient, error) @ weights
            yield [ForwardDose(patient.grid, slice(None), dose[None])]

    def finish(self) -> None:
        """It keeps nothing for resuming."""

    def close(self) -> None:
        """It runs in our own process."""


def _placed(patient: Patient, placing: dict[str, Any], reach: Sequence[float] | None) -> Any:
    """pyRadPlan's spots, on targets that are grown for errors of (mm, %)."""
    target = target_voxels(patient.structures)
    if reach and any(reach):
        centre = patient.ct_grid.positions_mm(target).mean(axis=0)
        placing = {"iso_center": centre[None]} | placing
        target = widened(patient.structures, patient.ct_grid, steering.frames_of(placing), reach)
    with _reported():
        from pyRadPlan import IonPlan, generate_stf

        hu = np.interp(patient.phases[0].density, *DEFAULT_TABLE[::-1, 1:])
        plan = IonPlan(radiation_mode="protons", machine=patient.machine, prop_stf=placing)
        beams = generate_stf(*_images(patient, hu, target), plan).beams
    return steering.stf_from(beams)


def _image(cube: Any, grid: Grid) -> Any:
    import SimpleITK

    image = SimpleITK.GetImageFromArray(cube.reshape(grid.shape).transpose(0, 2, 1))
    image.SetSpacing(np.roll(grid.spacing_mm, -1).tolist())
    image.SetOrigin(np.roll(grid.origin_mm, -1).tolist())
    return image


def _images(patient: Patient, cube: Floats, target: Ints) -> tuple[Any, Any]:
    """pyRadPlan's ct, and a cst of the contours and one target."""
    from pyRadPlan.cst import StructureSet, create_voi
    from pyRadPlan.ct import create_ct

    grid, vois = patient.ct_grid, []
    ct = create_ct(cube_hu=_image(cube, grid))
    contours = np.concatenate([structure.voxels for structure in patient.structures])
    for kind, voxels in (("TARGET", target), ("OAR", contours)):
        mask = np.zeros(grid.size, np.uint8)
        mask[voxels] = 1
        vois.append(create_voi(name=kind, voi_type=kind, ct_image=ct, mask=_image(mask, grid)))
    return ct, StructureSet(vois=vois, ct_image=ct)


def _matrix(patient: Patient, error: Error) -> sparse.csc_array:
    """The dose matrix under an error, with its rows in matRad's order."""
    grid = patient.grid
    with _reported():
        from pyRadPlan import IonPlan, SteeringInformation, calc_dose_influence
        from pyRadPlan.core import Grid as TheirGrid

        settings = {
            "dose_grid": TheirGrid.from_sitk_image(_image(np.zeros(grid.size, np.uint8), grid)),
            "hlut": np.array([[0, 0], [_DENSEST, _DENSEST * (1 + error.range_percent / 100)]]),
            "ignore_outside_densities": False,  # the density has been cut already, if pln asks
            "calc_let": False,
        }
        plan = IonPlan(radiation_mode="protons", machine=patient.machine, prop_dose_calc=settings)
        beams = SteeringInformation(
            beams=steering.beams_for(patient.source["stf"], np.array(error.shift_mm))
        )
        images = _images(patient, patient.phases[0].density, target_voxels(patient.structures))
        dij = calc_dose_influence(*images, beams, plan)
        matrix = sparse.csc_array(dij.physical_dose.flat[0])
    ours = np.arange(grid.size, dtype=np.int32).reshape(grid.shape).transpose(0, 2, 1).ravel()
    matrix = sparse.csc_array((matrix.data, ours[matrix.indices], matrix.indptr), matrix.shape)
    matrix.sort_indices()
    return matrix
