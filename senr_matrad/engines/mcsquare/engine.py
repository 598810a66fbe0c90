"""The engine mcsquare. matRad places the spots, and gives the beam model and the HU table."""

import sys
import tempfile
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from ...matrad.for_engines import export, spots
from ...matrad.for_engines.site import carry_machines
from ...matrad.variables.scenarios import Export
from ...model.error_sets import Error, ErrorSet
from ...model.forward_dose import ForwardDose
from ...model.patient import Patient
from ...model.quantity import DOSE
from ...model.settings import Effort
from ...model.spots import Beam
from ...runtime.arrays import Floats
from ..abilities import ABILITIES
from ..protocol import Wanted
from ..store import Store
from ..tasks import TaskEngine
from .geometry import Geometry
from .program import Executable
from .simulation import Simulation


class MCsquare:
    """See `Engine`. For matrices, `effort` is that for each spot."""

    abilities = ABILITIES["mcsquare"]

    def __init__(
        self,
        matrad: Callable[[], TaskEngine],
        effort: Effort,
        progress: bool,
        machine: tuple[str, Any] | None = None,
    ) -> None:
        self._program, self._effort, self._progress = Executable(), effort, progress
        self._machine, self._store = machine, Store("mcsquare")
        self._matrad: Any = None if machine else matrad()
        self._last: tuple[tuple[Patient | Beam, ...], Simulation] | None = None
        self.description = f"mcsquare ({self._program.path})"
        if self._matrad:
            self.description += f", with the beam model of {self._matrad.description}"

    def _simulation(self, patient: Patient, beams: Sequence[Beam]) -> Simulation:
        if self._last is None or self._last[0] != (patient, *beams):
            self._forget()
            spots.require_simulable(patient, beams)
            beam_model, table = self._machine or self._matrad.beam_model(patient)
            geometry = Geometry(spots.with_table(patient, table))
            inputs = self._program, self._store, geometry, beams, beam_model, self._progress
            self._last = (patient, *beams), Simulation(*inputs)
        return self._last[1]

    def prepare(self, patient: Patient, folder: Path, wanted: Wanted) -> list[int]:
        if not wanted.overwrite and "stf" not in patient.source:
            kept: Any = export.kept_reach(folder, wanted.reach)
            wanted = replace(wanted, reach=kept)
        with tempfile.TemporaryDirectory(prefix="senr-") as scratch:
            self._matrad.prepare(spots.for_engine(patient, "HongPB"), Path(scratch), wanted)
            pending = self._write_case(Path(scratch), folder, wanted)
            carry_machines(Path(scratch), folder, patient.source)
        return pending

    def _write_case(self, by_matrad: Path, folder: Path, wanted: Wanted) -> list[int]:
        placed, planned = export.patient_in(by_matrad), Export.at(by_matrad)
        self.abilities.require(placed, errors=planned.errors)
        variables = spots.for_monte_carlo(placed, self._effort).source
        reach = np.ravel(planned.record.get("placedFor", [])).tolist()
        return export.write_case(
            folder, variables, planned.errors, planned.weights, "mcsquare", wanted.overwrite, reach
        )

    def matrices(self, folder: Path, numbers: Sequence[int]) -> Iterator[Any]:
        if not numbers:
            return
        files, patient = Export.at(folder), export.patient_in(folder)
        simulation = self._simulation(patient, spots.placed_beams(patient))
        dij = export.dij_of(patient)
        primaries, noise = self._for_each_spot(simulation, spots.primaries_per_spot(patient))
        if self._progress:
            words = f"{primaries:,} protons a spot leave {noise:.2g}% noise in one spot's dose."
            print(words, file=sys.stderr, flush=True)
        for number in numbers:
            began = _clocks()
            matrix, seeds = simulation.matrix(files.error(number - 1), primaries)
            record = {"primariesPerSpot": primaries, "noisePercent": noise, "seeds": seeds}
            wall, cpu = _clocks() - began
            export.write_matrices(
                files, number - 1, dij | {"senr": record}, [{DOSE: matrix}], (wall, cpu)
            )
            del matrix
            self._store.clear(first=1)  # a resumed run takes its proton count from the first dose
            yield number

    def _for_each_spot(self, simulation: Simulation, primaries: int) -> tuple[int, float]:
        """`primaries`, or as many as a given noise takes; and the noise in a spot amid beam 1."""
        weights = np.zeros(simulation.n_spots)
        weights[simulation.middle_spot] = 1
        noise = self._effort.noise_percent
        probe = simulation.dose(weights, Error(), Effort(primaries=40_000))
        if noise:
            primaries = max(1000, round(probe.primaries * (probe.noise_percent / noise) ** 2))
        return primaries, probe.noise_percent * (probe.primaries / primaries) ** 0.5

    def doses(
        self,
        patient: Patient,
        beams: Sequence[Beam],
        weights: Floats,
        errors: ErrorSet,
        parts: Collection[str],
    ) -> Iterator[list[ForwardDose]]:
        for error in errors:
            yield [self._simulation(patient, beams).dose(weights, error, self._effort)]

    def finish(self) -> None:
        """All went well, so nothing needs to be kept for resuming."""
        self._store.clear()

    def _forget(self) -> None:
        if self._last:
            self._last[1].close()
        self._last = None

    def close(self) -> None:
        self._forget()
        if self._matrad:
            self._matrad.close()


def _clocks() -> Floats:
    """The clock's seconds, and the processor's with those of the programs that have ended."""
    return np.array([time.perf_counter(), sum(psutil.Process().cpu_times()[:4])])
