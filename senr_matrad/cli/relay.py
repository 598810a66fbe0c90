"""Pass one call from MATLAB to the resident Python, and show its output as it comes.

MATLAB starts this light process for each call and waits for it. So it sees the environment and the
code that a new Python would have, and replaces a resident one that has others. The two talk
through files in a private folder, the home. `resident` is the other side.
"""

import json
import os
import subprocess
import sys
import time
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from ..runtime.processes import is_alive, is_stopped

# Exit statuses, as matlab/+senr/+python/callPython.m knows them.
_MISSING, _LOST = 74, 75
_INTERRUPTED = 130
_PATIENCE_SECONDS = 15  # for a resident Python to drop an abandoned call and take the next
_UNIMPORTANT = ("SENR_RUN_", "=", "PWD", "OLDPWD", "SHLVL", "LINES", "COLUMNS")


def main() -> None:
    """End with status 0 if the call has its reply."""
    try:
        folder, home = (Path(os.environ[f"SENR_RUN_{n}"]).absolute() for n in ("FOLDER", "HOME"))
        status = _relay(folder, home, int(os.environ["SENR_RUN_OWNER"]))
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        status = _INTERRUPTED
    except (OSError, psutil.Error):  # MATLAB then plans without a resident Python
        status = _LOST
    sys.exit(status)


def _relay(folder: Path, home: Path, owner: int) -> int:
    for private in (home, folder):
        private.chmod(0o700)
    stamp, deadline = _stamp(), time.monotonic() + _PATIENCE_SECONDS
    if not (found := _running(home, stamp)):
        if not _is_matlab(owner):
            return _LOST
        found, deadline = _started(home, owner, stamp), float("inf")
    resident, inbox = found
    (folder / "missing").unlink(missing_ok=True)
    (folder / "output").write_bytes(b"")
    _publish(inbox, {"folder": str(folder), "relay": os.getpid()})
    with (folder / "output").open(encoding="utf-8", errors="replace") as output:
        while (folder / "job.mat").exists():  # on Ctrl-C, MATLAB may leave us running
            alive = is_alive(resident) and not is_stopped(resident)
            status = _awaited(folder)
            print(output.read(), end="", file=sys.stderr, flush=True)
            if status is not None:
                return status
            if not alive or (time.monotonic() > deadline and inbox.exists()):
                inbox.unlink(missing_ok=True)
                resident.kill()
                return _LOST
    return _INTERRUPTED


def _awaited(folder: Path) -> int | None:
    """The call's status, if it ends within a tenth of a second."""
    signs = {str(folder / "reply.mat"): 0, str(folder / "missing"): _MISSING}
    for _ in range(10):
        for path, status in signs.items():
            if os.path.exists(path):
                return status
        time.sleep(0.01)
    return None


def _running(home: Path, stamp: list[int]) -> tuple[psutil.Process, Path] | None:
    """The resident Python and its inbox, if it has this stamp. One with another is ended."""
    with suppress(FileNotFoundError, psutil.NoSuchProcess, psutil.AccessDenied):
        record = json.loads((home / "resident").read_text())
        resident = psutil.Process(record["pid"])
        # Its command line tells it from another process that has been given its number since.
        if is_alive(resident) and (inbox := str(home / record["inbox"])) in resident.cmdline():
            if record["stamp"] == stamp:
                return resident, Path(inbox)
            resident.kill()
    return None


def _stamp() -> list[int]:
    """A checksum of the environment, libraries and our code, to tell when any has changed."""
    seen: list[Any] = [sys.executable, sys.version, sys.path]
    seen += sorted(
        p for p in os.environ.items() if p[0] != "_" and not p[0].startswith(_UNIMPORTANT)
    )
    for place in filter(os.path.isdir, sys.path):
        seen += sorted(name for name in os.listdir(place) if name.endswith("-info"))
    for place, folders, names in os.walk(Path(__file__).parents[1]):
        folders[:] = sorted(name for name in folders if name != "__pycache__")
        for name in sorted(names):
            if name.endswith(".py"):
                state = os.stat(os.path.join(place, name))
                seen.append((name, state.st_size, state.st_mtime_ns, state.st_ctime_ns))
    # A checksum, since the environment may hold secrets that belong in no file.
    text = ascii(seen).encode()
    return [len(text), zlib.crc32(text), zlib.adler32(text)]


def _is_matlab(pid: int) -> bool:
    """A Python in a container has other numbers for processes, and could not tell MATLAB's end."""
    if pid in (parent.pid for parent in psutil.Process().parents()):
        return True
    return "matlab" in psutil.Process(pid).name().lower()


def _started(home: Path, owner: int, stamp: list[int]) -> tuple[psutil.Process, Path]:
    """With no window, and out of the reach of the terminal's Ctrl-C."""
    inbox = home / f"call-{os.urandom(4).hex()}"
    flags = ("CREATE_NO_WINDOW", "CREATE_NEW_PROCESS_GROUP")
    code = "from senr_matrad.cli.resident import main; main()"
    resident = psutil.Popen(
        [sys.executable, "-P", "-c", code, str(inbox), str(owner)],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=os.name != "nt",
        creationflags=sum(getattr(subprocess, flag, 0) for flag in flags),
    )
    _publish(home / "resident", {"pid": resident.pid, "inbox": inbox.name, "stamp": stamp})
    return resident, inbox


def _publish(path: Path, record: dict[str, Any]) -> None:
    (partial := path.with_suffix(".partial")).write_text(json.dumps(record))
    partial.replace(path)
