"""The engine mcsquare. matRad places the spots, and gives the beam model and the HU table."""

import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from ...errors import SenrError
from ...matrad.for_engines import export, spots
from ...matrad.for_engines.site import carry_machines
from ...matrad.for_engines.steering import anatomy_of
from ...matrad.variables.grids import matrad_cube
from ...matrad.variables.scenarios import Export, has_range_mm
from ...model.error_sets import Error, ErrorSet
from ...model.forward_dose import ForwardDose
from ...model.grid import Grid
from ...model.resample import linear
from ...model.settings import Effort
from ...runtime.arrays import Floats
from ..protocol import Variables, Wanted
from ..store import Store
from ..tasks import TaskEngine
from .geometry import Geometry
from .program import Program
from .simulation import Simulation


class MCsquare:
    """See `Engine`. For matrices, `effort` is that for each spot."""

    def __init__(
        self,
        matrad: Callable[[], TaskEngine],
        effort: Effort,
        progress: bool,
        machine: tuple[str, Any] | None = None,
    ) -> None:
        self._program, self._effort, self._progress = Program(), effort, progress
        self._machine, self._store = machine, Store("mcsquare")
        self._matrad: Any = None if machine else matrad()
        self._last: tuple[Variables, Simulation] | None = None
        self.description = f"mcsquare ({self._program.path})"
        if self._matrad:
            self.description += f", with the beam model of {self._matrad.description}"

    def _simulation(self, patient: Variables, grid: Grid | None = None) -> Simulation:
        if self._last is None or self._last[0] is not patient:
            self._forget()
            deliveries = spots.deliveries_of(patient)
            beam_model, table = self._machine or self._matrad.beam_model(patient)
            anatomy = spots.anatomy_with(patient, table)
            geometry = Geometry(anatomy._replace(grid=grid or anatomy.grid))
            inputs = self._program, self._store, geometry, deliveries, beam_model, self._progress
            self._last = patient, Simulation(*inputs)
        return self._last[1]

    def prepare(self, patient: Variables, folder: Path, wanted: Wanted) -> list[int]:
        if not wanted.overwrite and "stf" not in patient:
            kept: Any = export.kept_reach(folder, wanted.reach)
            wanted = replace(wanted, reach=kept)
        with tempfile.TemporaryDirectory(prefix="senr-") as scratch:
            self._matrad.prepare(spots.for_engine(patient, "HongPB"), Path(scratch), wanted)
            pending = self._write_case(Path(scratch), folder, wanted)
            carry_machines(Path(scratch), folder, patient)
        return pending

    def _write_case(self, by_matrad: Path, folder: Path, wanted: Wanted) -> list[int]:
        placed, planned = export.patient_in(by_matrad), Export.at(by_matrad)
        if has_range_mm(planned.errors):
            raise SenrError(
                "The engine mcsquare has no range errors in mm. Ask for scenarios in percent, or "
                "set pln.multScen's rangeAbsSD below 0.001.",
                "unsupported",
            )
        variables = spots.for_monte_carlo(placed, self._effort)
        reach = np.ravel(planned.record.get("placedFor", [])).tolist()
        return export.write_case(
            folder, variables, planned.errors, planned.weights, "mcsquare", wanted.overwrite, reach
        )

    def matrices(self, folder: Path, numbers: Sequence[int]) -> Iterator[Any]:
        if not numbers:
            return
        files, patient = Export.at(folder), export.patient_in(folder)
        simulation, anatomy = self._simulation(patient), anatomy_of(patient)
        dij = export.dij_of(patient["stf"], anatomy.grid, anatomy.ct_grid, anatomy.rbe)
        primaries, noise = self._for_each_spot(simulation, spots.primaries_per_spot(patient))
        if self._progress:
            words = f"{primaries:,} protons a spot leave {noise:.2g}% noise in one spot's dose."
            print(words, file=sys.stderr, flush=True)
        for number in numbers:
            began = _clocks()
            matrix, seeds = simulation.matrix(files.error(number - 1), primaries)
            record = {"primariesPerSpot": primaries, "noisePercent": noise, "seeds": seeds}
            wall, cpu = _clocks() - began
            export.write_matrix(files, number - 1, dij | {"senr": record}, matrix, (wall, cpu))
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
        self, patient: Variables, weights: Floats, errors: ErrorSet, grid: Grid | None = None
    ) -> Iterator[ForwardDose]:
        """As `forward`, on the dose grid and with the noise."""
        for error in errors:
            yield self._simulation(patient, grid).dose(weights, error, self._effort)

    def forward(self, patient: Variables, weights: Floats, errors: ErrorSet) -> Iterator[Floats]:
        ct_grid = anatomy_of(patient).ct_grid
        for dose in self.doses(patient, weights, errors):
            yield matrad_cube(linear(dose.flat(), dose.grid, ct_grid), ct_grid)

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
