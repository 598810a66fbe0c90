"""matRad as an engine: the tasks of matlab/+senr/task.m, whichever program runs them."""

import secrets
import tempfile
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Collection, Generator, Iterator, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..errors import SenrError, warn
from ..matfile.read import MatFile
from ..matfile.values import cells, fields, number, numbers, text
from ..matfile.write import write_mat
from ..matrad.for_engines.forward_parts import doses_in
from ..matrad.for_engines.let import sheet_asks_let
from ..matrad.for_engines.site import SITE, site_for_task, site_of
from ..matrad.machines import USER_FOLDERS, matrad_root
from ..matrad.variables.pln import settings_in
from ..matrad.variables.scenarios import row_of
from ..model.error_sets import Error, ErrorSet
from ..model.forward_dose import ForwardDose
from ..model.patient import Patient
from ..model.quantity import LET
from ..model.spots import Beam
from ..runtime.arrays import Floats
from .abilities import Abilities
from .protocol import Variables, Wanted
from .resume import resumed
from .store import Store, writing


def by_shift(errors: ErrorSet) -> list[ErrorSet]:
    """Errors with the same shift see the same depths, so they share a task."""
    groups: dict[tuple[float, ...], list[Error]] = {}
    for error in dict.fromkeys(errors):
        groups.setdefault(error.shift_mm, []).append(error)
    return [ErrorSet.of(group) for group in groups.values()]


class Task(NamedTuple):
    """A folder with a task.mat, and those of the earlier tasks whose results it joins."""

    folder: Path
    joins: Sequence[Path]


class TaskEngine(ABC):
    """See `Engine`."""

    description: str
    abilities: Abilities
    _beams = 0  # how many beams of the last prepared case can each have a task of their own
    _store: Store | None = None

    @abstractmethod
    def _run(self, tasks: Sequence[Task]) -> Generator[tuple[Path, str], None, None]:
        """Call senr.task on each folder, and yield each with the end of its output."""

    def _replies(
        self, jobs: Sequence[Mapping[str, Any]], variables: Variables
    ) -> Generator[tuple[int, MatFile], None, None]:
        with tempfile.TemporaryDirectory(prefix="senr-") as scratch:
            folders = [Path(scratch, str(k)) for k in range(len(jobs))]
            with writing():
                site = site_for_task(variables, Path(scratch, "user"))
                for folder, job in zip(folders, jobs, strict=True):
                    folder.mkdir()
                    whole = {**job, "matRadRoot": str(matrad_root())}
                    write_mat(folder / "task.mat", {**variables, SITE: site, "job": whole})
            tasks = [
                Task(f, folders[k - jobs[k].get("joins", 0) : k]) for k, f in enumerate(folders)
            ]
            with closing(self._run(tasks)) as finished:
                for folder, output in finished:
                    yield int(folder.name), self._reply(folder / "reply.mat", output)

    def _reply(self, path: Path, output: str) -> MatFile:
        if not path.exists():
            raise SenrError(
                f"The engine, {self.description}, ended before its work was done; memory may have "
                f"run out. Its last words: {output.strip()[-1500:] or 'none'}",
                "engineFailed",
            )
        reply = MatFile(path)
        if "failure" in reply.names:
            failure = fields(reply.read("failure"))
            code, message = (text(failure[key]) or "" for key in ("code", "message"))
            if code.startswith("senr:"):
                raise SenrError(message, code.removeprefix("senr:"))
            cure = "Check that matRad itself can calculate this ct, cst and pln."
            if "find the following machine file" in message:
                cure = (
                    "Put that file into a folder named machines beside the case's files, or set "
                    f"{USER_FOLDERS} to the matRad user folder that has it."
                )
            said = message.strip().rstrip(".")
            raise SenrError(
                f"The engine, {self.description}, failed: {said}. {cure}", "engineFailed"
            )
        return reply

    def prepare(self, patient: Patient, folder: Path, wanted: Wanted) -> list[int]:
        variables, named = patient.source, wanted.uncertainty
        options = {
            "stf": variables.get("stf"),
            "scenarios": wanted.scenarios,
            "errors": named.errors.rows() if named else None,
            "overwrite": wanted.overwrite,
            "sheetAsksLet": sheet_asks_let(settings_in(fields(variables["pln"])).get("goals")),
        }
        if "stf" not in variables:
            from ..matrad.for_engines.session import spots_for  # it loads numba

            # Only matRad knows which machine file and HU table it will take.
            for _, session in self._replies([{"kind": "session"}], variables):
                earlier = None if wanted.overwrite else folder
                options |= spots_for(variables, session, wanted.reach, earlier)
        job = {"kind": "prepare", "folder": str(folder.absolute()), "options": options}
        ((pending, beams, notes),) = [
            [reply.read(name) for name in ("pending", "beams", "notes")]
            for _, reply in self._replies([job], variables)
        ]
        for note in cells(notes):
            warn(text(note) or "")
        self._beams = int(number(beams, "beams"))
        return numbers(pending, "pending").astype(int).tolist()

    def matrices(self, folder: Path, numbers: Sequence[int]) -> Iterator[Any]:
        jobs: list[dict[str, Any]] = []
        run = {"folder": str(folder.absolute()), "tag": secrets.token_hex(4)}
        for n in numbers:
            jobs += [
                {**run, "kind": "beam", "number": n, "beam": b + 1} for b in range(self._beams)
            ]
            jobs.append({**run, "kind": "matrix", "number": n, "joins": self._beams})
        with closing(self._replies(jobs, site_of([folder]))) as replies:
            yield from (reply for k, reply in replies if jobs[k]["kind"] == "matrix")

    def doses(
        self,
        patient: Patient,
        beams: Sequence[Beam],
        weights: Floats,
        errors: ErrorSet,
        parts: Collection[str],
    ) -> Iterator[list[ForwardDose]]:
        """matRad takes the spots from the stf in the patient's source."""
        job = {"kind": "doses", "let": LET in parts, "weights": weights[:, None]}
        with closing(self._in_order(job, patient.source, errors)) as replies:
            yield from (doses_in(reply, patient, parts) for reply in replies)

    def _in_order(
        self, job: Mapping[str, Any], variables: Variables, errors: ErrorSet
    ) -> Generator[Any, None, None]:
        def calculate(groups: Sequence[ErrorSet]) -> Generator[tuple[int, Path], None, None]:
            jobs = [{**job, "errors": np.array([row_of(e) for e in group])} for group in groups]
            with closing(self._replies(jobs, variables)) as replies:
                yield from ((k, reply.path) for k, reply in replies)

        groups = by_shift(errors)
        if len(groups) > 1:
            self._store = self._store or Store("matrad")
            replies = resumed(self._store, {**variables, "job": job}, groups, calculate)
        else:
            replies = calculate(groups)
        early, due = dict[Error, Any](), deque(errors)
        with closing(replies):
            for k, path in replies:
                reply = MatFile(path)
                early |= {error: reply.read(f"dose{n}") for n, error in enumerate(groups[k], 1)}
                while due and due[0] in early:
                    error = due.popleft()
                    yield early[error] if error in due else early.pop(error)

    def beam_model(self, patient: Patient) -> tuple[str, Any]:
        """The plan's machine as MCsquare's beam data library, and matRad's HU table for the CT."""
        ((beams, table),) = [
            (reply.read("beams"), reply.read("hlut"))
            for _, reply in self._replies([{"kind": "beamModel"}], patient.source)
        ]
        return text(beams) or "", table

    def finish(self) -> None:
        """All went well, so nothing needs to be kept for resuming."""
        if self._store:
            self._store.clear()

    def close(self) -> None:  # noqa: B027
        """Nothing outlives a task, unless a subclass says so."""
