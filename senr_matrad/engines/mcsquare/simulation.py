"""Simulate one patient's doses, in pieces that run side by side and survive an interrupt."""

import math
import secrets
import tempfile
import time
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from ...errors import SenrError
from ...model.error_sets import Error
from ...model.forward_dose import ForwardDose
from ...model.settings import Effort
from ...model.spots import Beam
from ...runtime import threads
from ...runtime.arrays import Floats
from ...runtime.progress import bar
from ..store import Store, key_of, writing
from . import files
from .geometry import Geometry
from .program import Executable

T = TypeVar("T")

BATCHES = 8  # their spread gives the noise
USUAL_NOISE_PERCENT = 1.0
_PILOT = 40_000  # protons, from whose noise the number that is needed follows
_PIECE = 250_000  # protons in one process at most: some ten seconds
_SAVE_SECONDS = 5.0


def new_seed() -> int:
    """MCsquare adds to its seed for each spot, so room is left below 2**31."""
    return 1 + secrets.randbelow(2**30)


class Simulation:
    """`beam_model` is the text of MCsquare's beam data library."""

    def __init__(
        self,
        program: Executable,
        store: Store,
        geometry: Geometry,
        beams: Sequence[Beam],
        beam_model: str,
        progress: bool = False,
    ) -> None:
        self._program, self._store, self._progress = program, store, progress
        self._geometry, self._beams = geometry, beams
        self.n_spots = sum(each.spots.size for each in beams)
        self.middle_spot = beams[0].spots.size // 2
        layout = f"{geometry.grid} {geometry.density.shape} {program.path}"
        self._key = key_of(
            layout, geometry.density.tobytes(), geometry.places.tobytes(), beam_model
        )
        with writing():
            self._folder = tempfile.TemporaryDirectory(prefix="senr-", ignore_cleanup_errors=True)
            self._scratch = Path(self._folder.name)
            try:
                program.unpack(self._scratch)
                files.write_patient(self._scratch, geometry, beam_model)
            except BaseException:
                self.close()
                raise

    def close(self) -> None:
        self._folder.cleanup()

    def dose(self, weights: Floats, error: Error, effort: Effort) -> ForwardDose:
        """The dose of a plan under an error."""
        geometry = self._geometry
        if not weights.any():
            raise SenrError(
                "The plan has no spot with weight, so there is nothing to simulate. Optimise it "
                "first.",
                "badWeights",
            )
        plan = self._plan(weights / weights.mean(), error)[0]
        key = key_of(self._key, plan, repr(error.range_percent))
        state = self._store.get(key) or {
            "sums": np.zeros((BATCHES, geometry.voxels.size), np.float32),
            "counts": np.zeros(BATCHES, np.int64),
            "seeds": np.zeros(0, np.int64),
        }
        noise = None if effort.primaries else effort.noise_percent or USUAL_NOISE_PERCENT
        wanted = effort.primaries or _PILOT
        while True:
            self._top_up(key, state, plan, error.range_percent, math.ceil(wanted / BATCHES))
            dose = ForwardDose(
                geometry.grid,
                geometry.voxels,
                state["sums"] * (weights.sum() / state["counts"][:, None]).astype(np.float32),
                geometry.density.ravel()[geometry.places],
                int(state["counts"].sum()),
                tuple(state["seeds"].tolist()),
            )
            if noise is None or dose.noise_percent <= noise:
                return dose
            # A very noisy dose misjudges its own noise, so the protons grow tenfold at most.
            wanted = int(dose.primaries * min(1.03 * (dose.noise_percent / noise) ** 2, 10))

    def _top_up(
        self, key: str, state: dict[str, Any], plan: str, range_percent: float, each: int
    ) -> None:
        """Simulate until every batch has `each` protons."""
        counts = state["counts"]
        each = max(each, counts.max())
        pieces = []
        for batch in np.flatnonzero(counts < each):
            missing = int(each - counts[batch])
            runs = max(missing / _PIECE, min(threads.count() / BATCHES, missing / 10_000))
            cuts = np.linspace(0, missing, math.ceil(runs) + 1).astype(int)
            pieces += [(batch, int(size), new_seed()) for size in np.diff(cuts)]
        jobs = ((p, files.run_files(plan, range_percent, *p[1:], by_spot=False)) for p in pieces)
        results = self._results(jobs, lambda _, folder: files.read_dose(folder, self._geometry))
        saved, unsaved = time.monotonic(), False
        style = {"initial": int(counts.sum()), "unit": " protons", "unit_scale": True}
        with closing(results), bar("MCsquare", each * BATCHES, self._progress, **style) as shown:
            try:
                for (batch, size, seed), dose in results:
                    sums, counts = state["sums"].copy(), state["counts"].copy()
                    sums[batch] += size * dose
                    counts[batch] += size
                    # All at once, since an interrupt may come at any time.
                    state.update(sums=sums, counts=counts, seeds=np.append(state["seeds"], seed))
                    unsaved = True
                    shown.update(size)
                    if time.monotonic() - saved > _SAVE_SECONDS:
                        with writing():
                            self._store.put(key, state)
                        saved, unsaved = time.monotonic(), False
            finally:
                results.close()  # which frees the runs' disk space
                if unsaved:
                    with suppress(OSError):
                        self._store.put(key, state)

    def matrix(self, error: Error, primaries: int) -> tuple[sparse.csc_array, list[int]]:
        """The dose matrix, from `primaries` protons a spot; and the seeds."""
        if any(np.any(each.range_shifters_mm) for each in self._beams):
            self._program.require_shifted_beamlets()
        count, size = self.n_spots, min(max(1, _PIECE // primaries), 200)
        plans = [
            self._plan((np.arange(count) // size == k).astype(float), error)
            for k in range(math.ceil(count / size))
        ]
        percent = error.range_percent
        keys = [key_of(self._key, plan, f"{percent!r} {primaries}") for plan, _ in plans]
        stored: list[Any] = [self._store.get(key) for key in keys]
        pieces = [(k, new_seed()) for k, each in enumerate(stored) if each is None]
        jobs = (
            ((k, seed), files.run_files(plans[k][0], percent, primaries, seed, by_spot=True))
            for k, seed in pieces
        )
        results = self._results(
            jobs,
            lambda tag, folder: files.read_spots(folder, self._geometry, plans[tag[0]][1].size),
        )
        style = {"initial": len(stored) - len(pieces), "unit": " run"}
        with closing(results), bar("MCsquare", len(stored), self._progress, **style) as shown:
            for (k, seed), columns in results:
                block = columns[:, np.argsort(plans[k][1])]
                stored[k] = {"doses": block.data, "rows": block.indices, "starts": block.indptr}
                stored[k]["seed"] = seed
                with writing():
                    self._store.put(keys[k], stored[k])
                shown.update()
        rows = self._geometry.grid.size
        blocks = [
            sparse.csc_array((p["doses"], p["rows"], p["starts"]), (rows, p["starts"].size - 1))
            for p in stored
        ]
        return sparse.hstack(blocks, format="csc"), [int(each["seed"]) for each in stored]

    def _plan(self, weights: Floats, error: Error) -> tuple[str, Any]:
        return files.plan_text(self._beams, weights, self._geometry.corner_mm - error.shift_mm)

    def _results(
        self, jobs: Iterable[tuple[T, Mapping[str, str]]], read: Callable[[T, Path], Any]
    ) -> Generator[tuple[T, Any], None, None]:
        with writing(), closing(self._program.run(self._scratch, jobs)) as ended:
            for tag, folder in ended:
                try:
                    result = read(tag, folder)
                except ValueError:
                    raise self._program.failure(folder, "left no whole dose") from None
                yield tag, result
