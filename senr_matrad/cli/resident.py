"""The Python that stays between MATLAB's calls, with the matrices and what was derived from them.

It takes the calls that `relay` leaves in its home. It ends when MATLAB does, when the home is
removed, after a long rest, and at any fault: MATLAB then has a new Python do that call.
"""

import _thread
import gc
import json
import os
import shutil
import signal
import sys
import threading
import time
import traceback
from contextlib import redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from typing import Any, NamedTuple

import psutil

from ..runtime.processes import is_alive
from ..runtime.startup import spare_the_collector

_REST_SECONDS = 3600
_WATCH_SECONDS = 0.1


class _Call(NamedTuple):
    folder: Path
    relay: psutil.Process

    @property
    def is_abandoned(self) -> bool:
        """Ctrl-C ends the relay, or has MATLAB remove the folder, or both."""
        awaited = is_alive(self.relay) and (self.folder / "job.mat").exists()
        return not (awaited or (self.folder / "reply.mat").exists())


class _Resident:
    def __init__(self, inbox: Path, owner: psutil.Process) -> None:
        self._inbox, self._home, self._owner = inbox, inbox.parent, owner
        self._call: _Call | None = None
        self._interrupted = False

    def watch(self) -> None:
        """In a thread of its own, so that it also acts in the middle of a plan."""
        try:
            while is_alive(self._owner) and self._home.is_dir():
                if (call := self._call) and not self._interrupted and call.is_abandoned:
                    _thread.interrupt_main()
                time.sleep(_WATCH_SECONDS)
            if not is_alive(self._owner):  # it could not clean up itself
                for folder in [self._home, *([call.folder] if (call := self._call) else [])]:
                    shutil.rmtree(folder, ignore_errors=True)
        finally:
            os._exit(0)

    def interrupt(self, number: int, frame: Any) -> None:
        """Only a call that is abandoned is stopped, and no import is left half done."""
        importing = any("importlib" in f.f_code.co_filename for f, _ in traceback.walk_stack(frame))
        if self._call and not (importing or self._interrupted) and self._call.is_abandoned:
            self._interrupted = True
            raise KeyboardInterrupt

    def serve(self) -> None:
        from ..matrad.calls.kept import Kept, MissingPart
        from .handover import answer, enter

        kept = Kept()
        while call := self._next_call():
            self._interrupted = False
            try:
                try:
                    self._call = call
                    with (
                        (call.folder / "output").open("a", 1, "utf-8", "replace") as output,
                        redirect_stdout(output),
                        redirect_stderr(output),
                    ):
                        enter(call.folder)
                        answer(call.folder, kept)
                finally:
                    self._call = None
            except MissingPart:
                (call.folder / "missing").touch()
            except (Exception, KeyboardInterrupt):
                if not call.is_abandoned:
                    raise
                kept.forget_derived()  # the interrupted call may have left it half made
                shutil.rmtree(call.folder, ignore_errors=True)
            os.chdir(self._home.anchor)  # Windows lets nobody remove a folder that we are in
            gc.collect()

    def _next_call(self) -> _Call | None:
        began = time.monotonic()
        while (rested := time.monotonic() - began) < _REST_SECONDS:
            with suppress(FileNotFoundError, PermissionError, psutil.NoSuchProcess):
                taken = self._inbox.replace(self._home / "taken")
                record = json.loads(taken.read_text())
                return _Call(Path(record["folder"]), psutil.Process(record["relay"]))
            time.sleep(min(0.005 + rested / 1000, 0.05))
        return None


def main() -> None:
    """The arguments are the file for calls, in the home, and the number of MATLAB's process."""
    spare_the_collector()
    resident = _Resident(Path(sys.argv[1]), psutil.Process(int(sys.argv[2])))
    signal.signal(signal.SIGINT, resident.interrupt)
    threading.Thread(target=resident.watch, daemon=True).start()
    resident.serve()
