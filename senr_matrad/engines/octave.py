"""matRad in Octave: a process for each task, side by side on the cores."""

import os
import shutil
import subprocess
import time
from collections.abc import Generator, Sequence
from contextlib import suppress
from pathlib import Path

import psutil

from ..errors import SenrError
from ..matrad.machines import matrad_root
from ..runtime import threads
from ..runtime.locations import matlab_folder
from ..runtime.memory import free_memory_bytes
from .abilities import ABILITIES
from .processes import kill, tied
from .tasks import Task, TaskEngine

_FIRST_GUESS_BYTES = 3 * 2**30  # for a task, until one has been seen to end
# Paths go through the environment, so that none is ever read as code.
_COMMAND = (
    "crash_dumps_octave_core(false); addpath(getenv('SENR_CODE')); senr.task(getenv('SENR_TASK'));"
)


class Octave(TaskEngine):
    """See `Engine`."""

    abilities = ABILITIES["octave"]

    def __init__(self) -> None:
        chosen = os.environ.get("SENR_OCTAVE")
        names = [chosen] if chosen else ["octave-cli", "octave"]
        self._program = next(filter(None, map(shutil.which, names)), "")
        if not self._program:
            raise SenrError(
                f"Octave ({names[0]}) was not found. Install it, or set SENR_OCTAVE.", "noEngine"
            )
        if not (matrad_root() / "matRad_rc.m").is_file():
            raise SenrError(
                f"matRad is not in {matrad_root()}. Set MATRAD_ROOT to its folder.", "noEngine"
            )
        self.description = f"octave with matRad in {matrad_root()}"

    def _started(self, folder: Path) -> subprocess.Popen[bytes]:
        places = {"SENR_CODE": str(matlab_folder()), "SENR_TASK": str(folder)}
        alone = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        command = [os.path.abspath(self._program), "--quiet", "--no-history", "--eval", _COMMAND]
        with (folder / "output.txt").open("wb") as output:
            return subprocess.Popen(
                tied(command),
                cwd=folder,
                env=os.environ | places | alone,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.STDOUT,
            )

    def _run(self, tasks: Sequence[Task]) -> Generator[tuple[Path, str], None, None]:
        waiting, running, ended = list(tasks), dict[Path, subprocess.Popen[bytes]](), set[Path]()
        # A task that joins beams' matrices takes half the memory that all those beams took.
        sizes = {task.folder: max(1, len(task.joins) / 2) for task in tasks}
        free, largest = 0.8 * free_memory_bytes(), 0.0
        try:
            while waiting or running:
                each = 1.5 * largest if ended else max(_FIRST_GUESS_BYTES, largest)
                task = next((task for task in waiting if ended.issuperset(task.joins)), None)
                if task and len(running) < threads.count():
                    needed = each * sum(sizes[folder] for folder in [*running, task.folder])
                    if needed <= free or not running:
                        running[task.folder] = self._started(task.folder)
                        waiting.remove(task)
                        continue
                time.sleep(0.05)
                for folder, process in list(running.items()):
                    if process.poll() is None:
                        with suppress(psutil.Error):
                            held = psutil.Process(process.pid).memory_info().rss
                            largest = max(largest, held / sizes[folder])
                        continue
                    del running[folder]
                    ended.add(folder)
                    yield folder, _last_words(folder / "output.txt")
        finally:
            for process in running.values():
                kill(process)


def _last_words(path: Path) -> str:
    lines = path.read_bytes()[-4000:].decode(errors="replace").splitlines()
    # Octave prints this at the end of good runs too.
    return "\n".join(line for line in lines if "ignoring const execution_exception" not in line)
