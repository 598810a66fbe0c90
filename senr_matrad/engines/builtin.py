"""Our own pencil beam as an engine. It needs matRad's machine file, and no other program."""

import time
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..matrad.for_engines import builtin, export
from ..matrad.for_engines.in_memory import calculated_case
from ..matrad.for_engines.pencil_beam import pencil_beam_of
from ..matrad.for_engines.placing import placed_stf
from ..matrad.for_engines.site import carry_machine, site_of
from ..matrad.for_engines.spots import placed_beams
from ..matrad.variables.patient import patient_from
from ..matrad.variables.scenarios import Export, row_of
from ..model.case import Case
from ..model.error_sets import ErrorSet
from ..model.forward_dose import ForwardDose
from ..model.machine import Machine
from ..model.patient import Patient
from ..model.quantity import DOSE
from ..model.spots import Beam
from ..pencil_beam.dose import PencilBeam
from ..pencil_beam.matrix_size import least_grid_bytes
from ..runtime import threads
from ..runtime.arrays import Floats
from ..runtime.memory import require_memory
from .abilities import ABILITIES
from .protocol import Wanted
from .store import writing


class Builtin:
    """See `Engine`."""

    description = "builtin"
    abilities = ABILITIES["builtin"]
    _prepared: tuple[Patient, Machine, Sequence[Beam]]  # reading them again would take seconds

    def prepare(self, patient: Patient, folder: Path, wanted: Wanted) -> list[int]:
        reach = None
        if "stf" not in patient.source:
            reach = wanted.reach if wanted.overwrite else export.kept_reach(folder, wanted.reach)
        scenarios, record, file = self._place(patient, wanted, reach)
        patient = self._prepared[0]
        with writing():  # the fingerprints are taken from temporary files
            pending = export.write_case(
                folder,
                patient.source,
                scenarios.errors,
                scenarios.weights,
                "builtin",
                wanted.overwrite,
                reach,
                record,
                file,
            )
        return sorted({*pending, *builtin.lacking_let(Export.at(folder), patient, pending)})

    def case(self, patient: Patient, wanted: Wanted, inputs: Sequence[Path], folder: Path) -> Case:
        """With no matrix on disk. `folder` gets the machine, with which a plan finds its dose."""
        reach = None if "stf" in patient.source else wanted.reach
        scenarios, record, file = self._place(patient, wanted, reach)
        carry_machine(file, folder)
        record |= {
            "engine": "builtin",
            "errors": np.array([row_of(error) for error in scenarios.errors]),
            "weights": scenarios.weights[:, None],
            "placedFor": reach,
        }
        return _calculated(*self._prepared, record, inputs)

    def _place(
        self, patient: Patient, wanted: Wanted, reach: Sequence[float] | None
    ) -> tuple[builtin.Scenarios, dict[str, Any], Path]:
        """Get the patient ready. Returns the scenarios, senrExport's fields and the machine."""
        named = wanted.uncertainty.errors if wanted.scenarios and wanted.uncertainty else None
        beams = placed_beams(patient) if "stf" in patient.source else []
        machine, file = builtin.usable_machine(patient, beams)
        side_mm = min(patient.grid.spacing_mm)
        require_memory(least_grid_bytes(patient), f"A dose grid of {side_mm:g} mm (--grid-mm)")
        scenarios = builtin.scenarios_of(patient, named)
        table = builtin.table_of(patient)
        patient = builtin.with_whole_grid(builtin.with_outside_matter(patient, table))
        if not beams:
            with threads.using():
                patient = builtin.with_stf(
                    patient, placed_stf(patient, machine, reach, for_matrix=True)
                )
            beams = placed_beams(patient)
        patient = builtin.with_shifter_scatter(patient, beams)
        self._prepared = patient, machine, beams
        record = builtin.record_of(patient, machine, table)
        if scenarios.phase_weights.size > 1:
            record["phaseWeights"] = scenarios.phase_weights[:, None]
        return scenarios, record, file

    def matrices(self, folder: Path, numbers: Sequence[int]) -> Iterator[Any]:
        if not numbers:
            return
        files, (patient, machine, beams) = Export.at(folder), self._prepared
        pencil_beams = _pencil_beams(patient, machine, beams)
        dij = export.dij_of(patient) | builtin.tissues_of(patient)
        for number in numbers:
            wall, cpu = time.perf_counter(), time.process_time()
            parts = builtin.kept_parts(patient, pencil_beams[0], files.record, number == 1)
            with threads.using():
                phases = [each.matrices(files.error(number - 1), parts) for each in pencil_beams]
            seconds = time.perf_counter() - wall, time.process_time() - cpu
            export.write_matrices(files, number - 1, dij, phases, seconds)
            del phases
            yield number

    def doses(
        self,
        patient: Patient,
        beams: Sequence[Beam],
        weights: Floats,
        errors: ErrorSet,
        parts: Collection[str],
    ) -> Iterator[list[ForwardDose]]:
        machine, _ = builtin.usable_machine(patient, beams)
        pencil_beams = _pencil_beams(builtin.as_matrad_reads(patient), machine, beams)
        further = [part for part in parts if part != DOSE]
        runs = [each.doses(weights[None], errors, [DOSE, *further]) for each in pencil_beams]
        for phases in zip(*runs, strict=True):
            yield [
                ForwardDose(
                    patient.grid,
                    slice(None),
                    found[DOSE],
                    parts={part: found[part][0] for part in further},
                )
                for found in phases
            ]

    def finish(self) -> None:
        """It keeps nothing for resuming."""

    def close(self) -> None:
        """It runs in our own process."""


def recalculated(
    variables: Mapping[str, Any], record: Mapping[str, Any], inputs: Sequence[Path]
) -> Case:
    """The case of a plan that was made with no matrix on disk, from its variables and record."""
    table = record.get("hlut")
    patient = patient_from({**variables, **site_of(inputs, table)}, table)
    beams = placed_beams(patient)
    return _calculated(patient, builtin.usable_machine(patient, beams)[0], beams, record, inputs)


def _calculated(
    patient: Patient,
    machine: Machine,
    beams: Sequence[Beam],
    record: Mapping[str, Any],
    inputs: Sequence[Path],
) -> Case:
    with threads.using():
        return calculated_case(patient, _pencil_beams(patient, machine, beams), record, inputs)


def _pencil_beams(patient: Patient, machine: Machine, beams: Sequence[Beam]) -> list[PencilBeam]:
    """One for each CT phase."""
    with threads.using():
        return [pencil_beam_of(patient, machine, beams, k) for k in range(len(patient.phases))]
