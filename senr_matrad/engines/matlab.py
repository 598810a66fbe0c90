"""matRad in MATLAB, through MathWorks' engine for Python.

Tested only against a double of that engine, which runs the commands in Octave.
"""

import io
import sys
from collections.abc import Generator, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from ..errors import SenrError
from ..runtime.locations import matlab_folder
from .abilities import ABILITIES
from .tasks import Task, TaskEngine


def _module() -> Any:
    # MATLAB's libraries must load after those of h5py and numba, or they take their place.
    # Without MATLAB they would only take 60 MB from Octave. A plain folder has no origin.
    if sys.modules.get("matlab") or getattr(find_spec("matlab"), "origin", None):
        import h5py  # noqa: F401
        import numba  # noqa: F401

    try:
        import matlab.engine
    except Exception as error:  # without its MATLAB release the import fails in several ways
        raise SenrError(
            f"The MATLAB engine cannot be imported: {error}. Install the release of matlabengine "
            "that matches your MATLAB, R2023b or later.",
            "noEngine",
        ) from None
    return matlab.engine


class Matlab(TaskEngine):
    """See `Engine`. It joins the shared `session`, or the only one shared, or starts MATLAB."""

    abilities = ABILITIES["matlab"]

    def __init__(self, session: str | None = None, must_join: bool = False) -> None:
        self._api = _module()
        shared = list(self._api.find_matlab())
        if session is None and len(shared) == 1:
            session = shared[0]
        # connect_matlab would start a new MATLAB where it finds none.
        if session not in shared and (session is not None or must_join):
            raise SenrError(
                f"There is no shared MATLAB session {session or 'that is the only one'}; shared "
                f"are: {', '.join(shared) or 'none'}. Call matlab.engine.shareEngine in MATLAB, "
                "and name the session.",
                "noSession",
            )
        self._name, self._session = session, None
        self.description = f"matlab, in the shared session {session}" if session else "matlab"

    def _connected(self) -> Any:
        if self._session is None:
            try:
                if self._name:
                    self._session = self._api.connect_matlab(self._name)
                else:
                    self._session = self._api.start_matlab()
            except self._api.EngineError as error:
                raise SenrError(
                    f"MATLAB did not start: {error}. Check its licence.", "engineFailed"
                ) from None
            if self._session is None:  # the engine takes Ctrl-C itself, and returns nothing
                raise KeyboardInterrupt
        return self._session

    def _run(self, tasks: Sequence[Task]) -> Generator[tuple[Path, str], None, None]:
        session, api = self._connected(), self._api
        for folder, _ in tasks:
            output = io.StringIO()
            quiet = {"nargout": 0, "stdout": output, "stderr": output}
            try:
                session.addpath(str(matlab_folder()), **quiet)
                call = session.feval("senr.task", str(folder), background=True, **quiet)
                try:
                    call.result()
                except KeyboardInterrupt:
                    call.cancel()
                    raise
                if call.cancelled():  # the engine takes Ctrl-C itself while it waits
                    raise KeyboardInterrupt
            except (api.MatlabExecutionError, api.RejectedExecutionError, api.EngineError) as error:
                output.write(str(error))
            except (api.CancelledError, api.InterruptedError):
                raise KeyboardInterrupt from None
            yield folder, output.getvalue()

    def push(self, file: Path) -> None:
        """Load a plan's variables into the session's base workspace."""
        list(self._replies([{"kind": "push", "file": str(file.absolute())}], {}))

    def close(self) -> None:
        """A shared session is the user's, and stays."""
        session, self._session = self._session, None
        if session is not None and not self._name:
            session.quit()
