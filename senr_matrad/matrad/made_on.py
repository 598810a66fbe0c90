"""Whether a plan's weights belong to a case. An equal number of spots does not show that."""

import filecmp
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from ..errors import SenrError, warn
from ..influence.columns import dose_of
from ..matfile.read import MatFile
from ..matfile.values import fields, is_empty, text
from ..model.case import Case
from ..model.delivery import PARTICLES_A_WEIGHT
from ..model.interpolation import Lookup
from ..model.saved_plan import SavedPlan, are_same
from ..model.solution import Refinement
from ..model.spots import Beam
from ..runtime.arrays import Floats
from .machines import MACHINES, Machines, filed_name, folders_beside, is_machine_file
from .read import Saved
from .variables.grids import cube_of

CURE = "Use it with the case for which it was optimised."
_SPOTS = ("direction", "energies_mev", "positions_mm", "range_shifters_mm")
_SAME_MM = 0.01
_SAME_DOSE = 0.01  # of the highest dose in the targets


def holds_plan(path: Path) -> bool:
    return not path.is_dir() and "resultGUI" in MatFile(path).names


def holds_case(path: Path) -> bool:
    """Whether it is a folder, or a file with a dose matrix or the record of how to get one."""
    if path.is_dir():
        return True
    file = MatFile(path)
    return bool({"dij", "senrExport"} & set(file.names) or dose_record_in(file))


def dose_record_in(file: MatFile) -> dict[str, Any]:
    """How the dose was calculated, for a plan whose matrix no file holds; else empty."""
    if "resultGUI" not in file.names:
        return {}
    result = fields(file.read("resultGUI", objects=False, only=("senr",)))
    return fields(fields(result.get("senr")).get("doseRecord"))


def way_to(case: Case, plan: Path) -> str:
    """From a plan's folder to its case, so that both can be moved together; empty if unknown."""
    paths = case.source.paths if case.source else ()
    return _way(paths[0], plan) if paths else ""


def way_to_machine(case: Case, plan: Path) -> str:
    """The same to the case's own machine file; empty if a copy of it lies beside the plan."""
    if not (isinstance(case.source, Saved) and case.beams):
        return ""
    machines, paths = Machines(case.source.paths), case.source.paths
    machine = machines.find(case.beams[0].machine, case.source.radiation_mode, case.beams)
    if machine is None:
        return ""
    file = machines.file_of(machine)
    copy = plan.parent / MACHINES / filed_name(file)
    if copy.is_file() and filecmp.cmp(copy, file, shallow=False):
        return ""
    return _way(file, plan) if file in paths or file.parent in folders_beside(paths) else ""


def _way(target: Path, plan: Path) -> str:
    try:
        return Path(os.path.relpath(target.resolve(), plan.resolve().parent)).as_posix()
    except ValueError:  # on another drive
        return ""


def _named_by(plan: MatFile, field: str) -> Path | None:
    """Where a way in resultGUI.senr leads, if something is there."""
    if "resultGUI" not in plan.names:
        return None
    result = fields(plan.read("resultGUI", objects=False, only=("senr",)))
    way = text(fields(result.get("senr")).get(field))
    if not way or PureWindowsPath(way).anchor:  # never a share on the network
        return None
    path = Path(os.path.normpath(plan.path.resolve().parent / way))
    return path if os.path.exists(path) else None


def case_path_of(plan: Path) -> Path | None:
    """The plan's own file if it is a case too; else the case that it names, if that is there."""
    if holds_case(plan):
        return plan
    path = _named_by(MatFile(plan), "casePath")
    return path if path and holds_case(path) else None


def machine_files_of(plan: MatFile) -> list[Path]:
    """The machine's file that a plan names, if it is still there."""
    file = _named_by(plan, "machinePath")
    return [file] if file and is_machine_file(file) else []


def checksum(case: Case, weights: Floats) -> Floats:
    """A few cosine-weighted sums of the matrix's dose, which tell one dose from another."""
    dose, places = dose_of(case.matrix, weights), np.arange(case.grid.size)
    return np.array([dose @ np.cos(frequency * places) for frequency in (0, 0.001, 0.01, 0.1, 1)])


def check_plan(own: Case, weights: Floats, case: Case, name: str) -> None:
    """For weights made on the case `own`: refuse other beams or fractions, warn of another dose."""
    _check_sizes(weights, own.fractions, case, name)
    if own.matrix is not case.matrix:
        _check_beams(own.beams, case, name)
        _check_sums(checksum(own, weights), weights, case, name)


def check_saved(plan: SavedPlan, case: Case, file: MatFile | None = None) -> None:
    """The same for a saved plan, by what it holds. Failing all else, its `file`'s dose tells."""
    _check_sizes(plan.weights, plan.fractions, case, plan.name)
    _check_beams(plan.beams, case, plan.name)
    particles = case.source.particles_per_mu if isinstance(case.source, Saved) else None
    # Older plans on imported spots were saved with MU that equal the weights.
    is_nominal = plan.mu is not None and are_same(plan.mu, plan.weights)
    if particles is not None and not (plan.has_mu_data or plan.fingerprint or is_nominal):
        plan.require_mu(particles / PARTICLES_A_WEIGHT)
    if plan.checksum is not None:
        _check_sums(plan.checksum, plan.weights, case, plan.name)
    elif file and not (plan.beams and case.beams):  # a cube takes long to read, so it comes last
        result = fields(file.read("resultGUI", objects=False, only=("physicalDose",)))
        if not is_empty(result.get("physicalDose")):
            _check_cube(result["physicalDose"], plan.weights, case, plan.name)


def if_same_dose(
    refinement: Refinement, then: Floats, case: Case, weights: Floats, name: str
) -> Refinement | None:
    """The refinement, scaled as the weights have been; None and a warning if more has changed."""
    now = checksum(case, weights)
    scale = now[0] / then[0]
    same = np.abs(now - scale * then).max() < 1e-5 * now[0]
    if same and refinement.correction.size == case.grid.size:
        return replace(refinement, correction=scale * refinement.correction)
    warn(
        f"{name} was refined with {refinement.engine} for another dij or other weights, so its "
        "correction is left out. Its dose here is that of this dij alone."
    )
    return None


def _check_sizes(weights: Floats, fractions: float | None, case: Case, name: str) -> None:
    if weights.size != case.n_spots:
        raise SenrError(
            f"{name} has {weights.size} weights, but the case has {case.n_spots} spots. {CURE}",
            "mismatch",
        )
    if fractions not in (None, case.fractions):
        raise SenrError(
            f"{name} has {fractions:g} fractions, but the case has {case.fractions:g}, and weights "
            f"are for one fraction. {CURE}",
            "mismatch",
        )


def _check_beams(beams: Sequence[Beam], case: Case, name: str) -> None:
    pairs = list(enumerate(zip(beams, case.beams, strict=False), start=1))
    for count, (theirs, ours) in pairs:
        for field in _SPOTS:
            pair: tuple[Any, Any] = getattr(theirs, field), getattr(ours, field)
            if any(each is None for each in pair):
                continue
            if np.shape(pair[0]) != np.shape(pair[1]) or not np.allclose(*pair, atol=1e-3):
                raise SenrError(
                    f"{name} has another stf than the case, in beam {count}. {CURE}", "mismatch"
                )
    # matRad 2 counts isocentres from the voxel before the CT's first.
    grid = case.ct_grid
    corner = [(grid.origin_mm[i] - grid.spacing_mm[i]) for i in map(grid.axes.index, "xyz")]
    for count, (theirs, ours) in pairs:
        if theirs.isocenter_mm is not None and ours.isocenter_mm is not None:
            step = np.subtract(ours.isocenter_mm, theirs.isocenter_mm)
            if (mm := min(np.linalg.norm(step), np.linalg.norm(step - corner))) > _SAME_MM:
                _tell(name, f"was made with beam {count} aimed {mm:.3g} mm from the case's")
                return


def _check_sums(then: Floats, weights: Floats, case: Case, name: str) -> None:
    """Weights that have only been scaled since then pass."""
    now = checksum(case, weights)
    if np.abs(now * then[0] - then * now[0]).max() > 1e-5 * now[0] * then[0]:
        _tell(name, "was made on another dose matrix, or its weights have been changed")


def _check_cube(saved: Any, weights: Floats, case: Case, name: str) -> None:
    targets = [each.voxels for each in case.structures if each.kind == "target"]
    if not (voxels := np.concatenate([np.zeros(0, np.int64), *targets])).size:
        return
    try:
        then = cube_of(saved, case.ct_grid, "resultGUI.physicalDose").ravel()[voxels]
    except SenrError:
        _tell(name, "holds a dose that does not fit the case's CT")
        return
    lookup = Lookup(case, voxels)
    now = lookup(dose_of(case.matrix, weights)[lookup.sources])
    if np.abs(now - then).max() > _SAME_DOSE * then.max():
        _tell(name, "holds another dose than its weights give on the case")


def _tell(name: str, finding: str) -> None:
    """No refusal, since a plan may be recalculated on purpose, as on a new CT."""
    warn(f"{name} {finding}. Unless that is meant, use the case on which it was made.")
