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

from ..runtime.processes import is_alive

# Exit statuses, as matlab/+senr/callPython.m knows them.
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
    home.chmod(0o700)
    stamp, resident, deadline = _stamp(), None, time.monotonic() + _PATIENCE_SECONDS
    with suppress(FileNotFoundError, psutil.NoSuchProcess):
        record = json.loads((home / "resident").read_text())
        found = psutil.Process(record["pid"])
        if found.create_time() == record["created"] and is_alive(found):
            resident = found
    if resident and record["stamp"] != stamp:
        resident.kill()
        resident = None
    if not resident:
        if not _is_matlab(owner):
            return _LOST
        resident, deadline = _started(home, owner, stamp), float("inf")

    for name in ("missing", "output"):
        (folder / name).unlink(missing_ok=True)
    (folder / "output").touch()
    _publish(home / "call", {"folder": str(folder), "relay": os.getpid()})
    with (folder / "output").open(encoding="utf-8", errors="replace") as output:
        while True:
            alive = is_alive(resident) and resident.status() != psutil.STATUS_STOPPED
            answered, missing = (folder / "reply.mat").exists(), (folder / "missing").exists()
            print(output.read(), end="", file=sys.stderr, flush=True)
            if answered or missing:
                return 0 if answered else _MISSING
            if not alive or (time.monotonic() > deadline and (home / "call").exists()):
                (home / "call").unlink(missing_ok=True)
                resident.kill()
                return _LOST
            time.sleep(0.005)


def _stamp() -> list[Any]:
    """What a Python that started now would differ in: its variables, libraries and our code."""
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


def _started(home: Path, owner: int, stamp: list[Any]) -> psutil.Process:
    """With no window, and out of the reach of the terminal's Ctrl-C."""
    (home / "call").unlink(missing_ok=True)
    flags = ("CREATE_NO_WINDOW", "CREATE_NEW_PROCESS_GROUP")
    code = "from senr_matrad.cli.resident import main; main()"
    resident = psutil.Popen(
        [sys.executable, "-P", "-c", code, str(home), str(owner)],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=os.name != "nt",
        creationflags=sum(getattr(subprocess, flag, 0) for flag in flags),
    )
    record = {"pid": resident.pid, "created": resident.create_time(), "stamp": stamp}
    _publish(home / "resident", record)
    return resident


def _publish(path: Path, record: dict[str, Any]) -> None:
    (partial := path.with_suffix(".partial")).write_text(json.dumps(record))
    partial.replace(path)
