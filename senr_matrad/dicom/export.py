"""Which files an export has, and the folder that gets all of them or none."""

import io
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pydicom import Dataset, dcmread
from pydicom.uid import PYDICOM_IMPLEMENTATION_UID

from ..errors import SenrError, write_cure
from ..matrad.plans.for_export import PlanToExport
from ..runtime.locks import LOCK_NAME, sole_writer
from ..runtime.writable import Kind, require_writable
from .images import ct_images, own_series, rt_doses
from .ion_plan import ion_plan, require_expressible
from .original import original_of
from .structure_set import structure_set
from .study import digest_of, study_of

_PLAN, _UNFINISHED = "RN.dcm", "unfinished.partial"
_OUR_NAMES = re.compile(r"(CT\.\d+|RS|RN|RD\.[a-z]+)\.dcm")
_LEFT_BY_FILE_MANAGERS = re.compile(r"\.DS_Store|\._.*|Thumbs\.db|desktop\.ini|\.directory")


def export(plan: PlanToExport, name: str, folder: Path, original: Path | None) -> dict[str, Any]:
    """Write into `folder`, and say what was written."""
    require_expressible(plan)

    def write(file: str, values: Dataset) -> None:
        # pydicom would replace a disk's error with one that has its traceback and no number.
        values.save_as(encoded := io.BytesIO(), enforce_file_format=True)
        with (folder / file).open("xb") as stream:
            stream.write(encoded.getbuffer())
            stream.flush()
            os.fsync(stream.fileno())

    if found := original_of(plan, original):
        study, series, slices, structures = found
    else:
        study, structures = study_of(plan, digest := digest_of(plan)), ""
        series, slices = own_series(plan.grid, study, digest)
        for image in ct_images(plan, study, series, slices):
            write(f"CT.{image.InstanceNumber:04d}.dcm", image)
    if not structures:
        write("RS.dcm", drawn := structure_set(plan, study, series, slices))
        structures = drawn.SOPInstanceUID
    write(_PLAN, spots := ion_plan(plan, study, structures, name))
    for dose in rt_doses(plan, study, spots):
        write(f"RD.{dose.DoseType.lower()}.dcm", dose)
    beams = spots.IonBeamSequence
    layers = [point for beam in beams for point in beam.IonControlPointSequence[::2]]
    return {
        "files": sorted(path.name for path in folder.iterdir()),
        "beams": len(beams),
        "spots": sum(int(layer.NumberOfScanSpotPositions) for layer in layers),
        "mu": sum(float(beam.FinalCumulativeMetersetWeight) for beam in beams),
        "is_nominal_mu": any(plan.beams[b.BeamNumber - 1].particles_per_mu is None for b in beams),
        "original_ct": found is not None,
        "original_structures": bool(found and found.structure_set),
    }


def require_fillable(folder: Path) -> None:
    """Refuse now a folder that `filling` would refuse."""
    with sole_writer(folder):
        _earlier_export(folder)


@contextmanager
def filling(folder: Path) -> Iterator[Path]:
    """A place to write files, which reach `folder` if the block ends well.

    The folder is new or empty, or holds an earlier export, whose files are all replaced.
    """
    unfinished = folder / _UNFINISHED
    try:
        with sole_writer(folder):
            earlier = _earlier_export(folder)
            shutil.rmtree(unfinished, ignore_errors=True)  # of a run that was killed
            unfinished.mkdir()
            try:
                yield unfinished
                _move_in(unfinished, folder, earlier)
            finally:
                shutil.rmtree(unfinished, ignore_errors=True)
    except OSError as error:
        cure = write_cure(error, "Choose another folder, or free some space.")
        raise SenrError(
            f"Nothing was written to {folder}: {error.strerror or error}. {cure}", "cannotWrite"
        ) from None


def _earlier_export(folder: Path) -> list[Path]:
    """Its files. Anything else in the folder is refused."""
    earlier = []
    for path in _held(folder):
        if path.name == _UNFINISHED and path.is_dir():
            if others := [each for each in _held(path) if not _OUR_NAMES.fullmatch(each.name)]:
                raise _cannot_join(others[0])
        elif _OUR_NAMES.fullmatch(path.name):
            require_writable(path, kind=Kind("a DICOM file", _is_ours))
            earlier.append(path)
        else:
            raise _cannot_join(path)
    return earlier


def _held(folder: Path) -> list[Path]:
    return [
        path
        for path in sorted(folder.iterdir())
        if path.name != LOCK_NAME and not _LEFT_BY_FILE_MANAGERS.fullmatch(path.name)
    ]


def _is_ours(path: Path) -> bool:
    try:
        values = dcmread(path, specific_tags=["Manufacturer"])
        # A planning system that saves our file again keeps its maker, but signs it as the writer.
        writer = values.file_meta.ImplementationClassUID
        return values.Manufacturer == "senr-matrad" and writer == PYDICOM_IMPLEMENTATION_UID
    except Exception:  # pydicom raises all kinds on a file that is not DICOM
        return False


def _move_in(unfinished: Path, folder: Path, earlier: list[Path]) -> None:
    for path in earlier:
        if not (unfinished / path.name).exists():  # and the new plan may refer to it
            raise _cannot_join(path)
    # The plan leaves first and comes last, so that a folder with a plan is whole after a crash.
    (folder / _PLAN).unlink(missing_ok=True)
    moved = []
    try:
        for path in sorted(unfinished.iterdir(), key=lambda path: path.name == _PLAN):
            moved.append(path.replace(folder / path.name))
    except BaseException:
        for path in set(moved).difference(earlier):
            path.unlink()
        raise


def _cannot_join(path: Path) -> SenrError:
    return SenrError(
        f"The folder {path.parent} already holds {path.name}, and an export never joins other "
        "files. Choose a new or empty folder.",
        "cannotWrite",
    )
