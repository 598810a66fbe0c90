"""The paper's sensitivity vectors, as a table of the spots."""

import csv
from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import SenrError
from ..matfile.read import MatFile
from ..matfile.write import write_mat
from ..model.bragg_peaks import bragg_peaks_mm
from ..model.case import Case
from ..model.settings import Settings
from ..planning.problem import sensitivity as vectors
from ..runtime import threads
from ..runtime.arrays import Floats, Ints
from ..runtime.progress import heartbeat
from ..runtime.safe_writes import replacing
from ..runtime.writable import Kind, require_writable, start_of
from .arguments import require_case

_VARIABLES = ["beam", "energy_mev", "peak_mm", "s_b", "s_u", "s_v", "unit"]
_COLUMNS = ["spot", *_VARIABLES[:2], "peak_x_mm", "peak_y_mm", "peak_z_mm", *_VARIABLES[3:]]
_HEAD = ",".join(_COLUMNS).encode()
_NAME = "a table of sensitivities"
_KINDS = {
    ".csv": Kind(_NAME, lambda path: start_of(path, len(_HEAD)) == _HEAD),
    ".mat": Kind(_NAME, lambda path: MatFile(path).names == _VARIABLES),
}


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Sensitivities:
    """Each array has a row for each spot, in the order of the dose matrix's columns.

    Attributes
    ----------
    s_b, s_u, s_v
        Along the beam and along its two lateral axes: the absolute gradient of the spot's dose,
        summed over the voxels of the dose grid, in `unit`.
    beam
        The beam's number, counted from 1.
    energy_mev
        Before any range shifter. NaN if the case does not tell.
    peak_mm
        The Bragg peak's (x, y, z) in patient coordinates, in the first CT phase. NaN for a spot
        with no dose.
    """

    beam: Ints
    energy_mev: Floats
    peak_mm: Floats
    s_b: Floats
    s_u: Floats
    s_v: Floats
    unit: str
    inputs: Sequence[Path] = ()

    def variables(self) -> dict[str, Any]:
        """As MATLAB gets them: columns of doubles, and the unit. Private."""
        arrays = {name: getattr(self, name) for name in _VARIABLES if name != "unit"}
        columns = {name: v.reshape(self.beam.size, -1).astype(float) for name, v in arrays.items()}
        return columns | {"unit": self.unit}

    def save(self, path: str | PathLike[str]) -> None:
        """Write a .csv file with a row for each spot, or a .mat file with these attributes."""
        path = Path(path)
        with replacing(path, self.inputs, _kind_of(path)) as temporary:
            if path.suffix.lower() == ".mat":
                write_mat(temporary, self.variables())
                return
            values = np.column_stack([self.energy_mev, self.peak_mm, self.s_b, self.s_u, self.s_v])
            with temporary.open("w", newline="", encoding="utf-8") as file:
                table = csv.writer(file)
                table.writerow(_COLUMNS)
                for spot, row in enumerate(values.tolist()):
                    table.writerow([spot + 1, self.beam[spot], *row, self.unit])

    def __repr__(self) -> str:
        return f"<Sensitivities of {self.beam.size} spots, in {self.unit}>"


def sensitivities(
    case: Case, *, sensitivity: str | None = None, progress: bool = True
) -> Sensitivities:
    """Each spot's sensitivities, of section 2.A of Gu et al. (2019).

    With ``raw_lambda``, a plan's `sensitivity_term` is
    ``(lambda_b * s_b + lambda_u * s_u + lambda_v * s_v) @ weights``. Where effect or BED is
    optimised, the term is multiplied by that quantity's ratio to dose at the prescription.

    Parameters
    ----------
    sensitivity
        As for `optimize`. By default that of ``pln.propOpt.senr``, else "gradient".
    """
    require_case(case, "sensitivities")
    named = case.options.get("sensitivity") if sensitivity is None else sensitivity
    kind = Settings.of(sensitivity=named).sensitivity or "gradient"
    with threads.using(), heartbeat("Sensitivities", progress):
        s_b, s_u, s_v = vectors.sensitivities(case, kind)
        peaks_mm = bragg_peaks_mm(case)
    numbers, energies_mev = np.zeros(case.n_spots, np.int64), np.full(case.n_spots, np.nan)
    for number, beam in enumerate(case.beams, start=1):
        numbers[beam.spots] = number
        if beam.energies_mev is not None:
            energies_mev[beam.spots] = beam.energies_mev
    return Sensitivities(
        beam=numbers,
        energy_mev=energies_mev,
        peak_mm=peaks_mm,
        s_b=s_b,
        s_u=s_u,
        s_v=s_v,
        unit="1" if kind == "uniform" else f"{case.weighted_dose.unit}/mm per unit weight",
        inputs=case.inputs,
    )


def require_savable(path: Path, inputs: Sequence[Path]) -> None:
    require_writable(path, inputs, _kind_of(path))


def _kind_of(path: Path) -> Kind:
    if path.suffix.lower() not in _KINDS:
        raise SenrError(f"The output {path} must end in .csv or .mat. Rename it.", "badSetting")
    return _KINDS[path.suffix.lower()]
