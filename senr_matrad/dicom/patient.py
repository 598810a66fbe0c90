"""A patient from a folder of DICOM files."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pydicom import Dataset

from ..errors import SenrError, warn
from ..matrad.for_engines.course import machine_name
from ..matrad.for_engines.from_dicom import coloured_cst, pln_of, scanned_ct, stf_with
from ..matrad.machines import MACHINES, Machines
from ..model.body_outline import SKIN_HU, body_voxels
from ..model.case import Structure
from ..model.grid import Grid
from ..model.stated import Stated
from ..model.structures import is_anatomy, named_body
from ..runtime.arrays import Floats
from .fields import field_of, ion_plan_of, spots_of
from .folder import files_in, reading
from .rois import PRIORITIES, rois_of, stopping_powers
from .scan import cube_of, grid_of, in_order
from .study import study_from

_OF_THE_SCAN = (
    *("SeriesInstanceUID", "PatientPosition"),
    *("Manufacturer", "ManufacturerModelName", "ConvolutionKernel"),
)


class Import(NamedTuple):
    """matRad's `variables`, the structure set's overrides, and the weights of stf if it is read."""

    variables: dict[str, Any]
    stopping_powers: dict[str, float]
    weights: Floats | None


def read_folder(folder: Path, stated: Stated, with_spots: bool) -> Import:
    """Of what is `stated`, the names, the overrides and the machine count. See also `files_in`."""
    with reading(f"The DICOM folder {folder}"):
        files = files_in(folder, stated.names or {})
        images = in_order(files.images)
        grid = grid_of(images)
    with reading(f"The RT Ion Plan in {folder}"):
        variables, weights = _planned(files.ion_plan, folder, stated, with_spots)
    with reading(files.structure_set.filename):
        rois = rois_of(files.structure_set, grid)
    hu = cube_of(images, grid)
    header = study_from(images[0]) | {name: str(images[0].get(name) or "") for name in _OF_THE_SCAN}
    header["Filename"] = str(Path(str(images[0].filename)).absolute())
    structures = _with_body([roi.structure for roi in rois], hu, grid)
    variables["ct"] = scanned_ct(hu, grid, header, folder)
    variables["cst"] = coloured_cst(structures, grid, {r.structure.name: r.colour for r in rois})
    return Import(variables, stopping_powers(rois, set(stated.override or ())), weights)


def _planned(
    values: Dataset | None, folder: Path, stated: Stated, with_spots: bool
) -> tuple[dict[str, Any], Floats | None]:
    """pln; and `with_spots`, stf and its weights."""
    if values is None:
        if with_spots:
            raise SenrError(f"{folder} holds no RT Ion Plan for its CT. Export one.", "noPlan")
        return {"pln": pln_of("protons", "Generic", None, [])}, None
    plan = ion_plan_of(values)
    beams = [field_of(beam) for beam in plan.beams]
    if stated.machine is not None and not with_spots:  # `pln_with` puts it in
        return {"pln": pln_of(plan.ion, plan.machine, plan.fractions, beams)}, None
    name = plan.machine if stated.machine is None else machine_name(stated, plan.ion)
    machine = Machines([folder, *stated.machine_files]).find(name, plan.ion)
    pln = pln_of(plan.ion, name if machine else "Generic", plan.fractions, beams)
    if machine is None:
        cause = (
            f"The RT Ion Plan is for the machine {plan.machine!r}, and {folder / MACHINES} has "
            f"no file {plan.ion}_{name}.mat"
        )
        if with_spots:
            raise SenrError(
                f"{cause}. The spots' dose needs it, so put it there or give --machine FILE.",
                "noMachine",
            )
        warn(f"{cause}. Generic takes its place. For another, give --machine.")
    if machine is None or not with_spots:
        return {"pln": pln}, None
    if name != plan.machine:
        warn(f"The RT Ion Plan is for the machine {plan.machine!r}, and is judged on {name!r}.")
    spots = spots_of(plan, machine)
    weights = np.array([weight for beam in spots for weight in beam.values()])
    return {"pln": pln, "stf": stf_with(beams, list(map(list, spots)), machine)}, weights


def _with_body(structures: list[Structure], hu: Floats, grid: Grid) -> list[Structure]:
    """Dose is calculated only within the contours, so there must be an outline."""
    if any(each.kind == "external" and each.voxels.size for each in structures):
        return structures
    priority = PRIORITIES["external"]
    body = named_body(structures)
    targets = [each.voxels for each in structures if each.kind == "target" and each.voxels.size]
    # Where it is the largest structure, a rind of skin would pass by its name alone.
    if body and any(np.isin(voxels, body.voxels).mean() > 0.5 for voxels in targets):
        external = replace(body, kind="external", priority=priority)
        return [external if each is body else each for each in structures]
    anatomy = [each.voxels for each in structures if each.kind != "ignored" and is_anatomy(each)]
    voxels = body_voxels(hu, grid, anatomy)
    name = "BODY (made)" if any(each.name == "BODY" for each in structures) else "BODY"
    warn(
        f"The structure set has no body outline, so {name} was made from the CT above {SKIN_HU} "
        f"HU. It holds {voxels.size * math.prod(grid.spacing_mm) / 1000:.0f} cc. Check it in the "
        "report's pictures."
    )
    return [*structures, Structure(name, "external", voxels, [], priority)]
