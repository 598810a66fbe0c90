"""Progress on standard error: a bar on a terminal, and plain lines anywhere else."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from tqdm import tqdm

_TICK_SECONDS = 0.5
# A log is promised a line every 15 seconds. The rest is slack for a busy machine.
_FIRST_SECONDS, _LONGEST_SECONDS, _SILENT_SECONDS = 2.0, 10.0, 12.0


class _Ticking(tqdm):
    """A thread redraws it until it is closed, so that it also moves during one long step."""

    monitor_interval = 0  # tqdm's own thread would have nothing to add

    def __init__(self, **options: Any) -> None:
        self._closing, self._ticker = threading.Event(), None
        super().__init__(**options)
        if not self.disable:
            self._ticker = threading.Thread(target=self._tick, name="progress", daemon=True)
            self._ticker.start()

    def _tick(self) -> None:
        with suppress(OSError, ValueError):  # the stream has been closed
            while not self._closing.wait(_TICK_SECONDS):
                # An interrupt can leave tqdm's lock taken, and `close` waits for this thread.
                self.refresh(nolock=True)

    def close(self) -> None:
        self._closing.set()
        if self._ticker not in (None, threading.current_thread()):
            self._ticker.join()
        super().close()


class _Bar(_Ticking):
    last_print_t: float

    def display(self, msg: str | None = None, pos: int | None = None) -> bool:
        if msg is None:
            if self.format_dict["elapsed"] < self.delay:
                return False
            # tqdm wipes a bar on closing only if this time says that it has been drawn.
            self.last_print_t = max(self.last_print_t, self.start_t + self.delay)
        return bool(super().display(msg, pos))


class _Lines(_Ticking):
    """For a log or MATLAB's window. The wait for a line doubles, up to the longest."""

    _due = _FIRST_SECONDS

    def display(self, msg: str | None = None, pos: int | None = None) -> bool:
        elapsed = self.format_dict["elapsed"]
        if msg is None and elapsed >= self._due:
            self._due = elapsed + min(elapsed, _LONGEST_SECONDS)
            for each in tuple(_heartbeats):
                each._due = each.format_dict["elapsed"] + _SILENT_SECONDS
            words = ", ".join(filter(None, [self._done(), self.postfix, f"after {elapsed:.0f} s"]))
            line = f"{self.desc}: {words}\n"
            encoding = getattr(self.fp, "encoding", None) or "utf-8"
            self.fp.write(line.encode(encoding, "backslashreplace").decode(encoding))
            self.fp.flush()
        return False  # nothing is left on the line to be wiped

    def _done(self) -> str:
        if not self.total:
            return f"{self.n:g}" if self.n else "at work"
        is_share = self.total == 1 and "{percentage" in (self.bar_format or "")
        return f"{self.n:.0%}" if is_share else f"{self.n:g} of {self.total:g}"

    def clear(self, nolock: bool = False) -> None:
        """Every line is finished."""


class _Heartbeat(_Lines):
    _due = _SILENT_SECONDS


_heartbeats: list[_Lines] = []


def bar(description: str, total: float | None, show: bool = True, **style: Any) -> tqdm:
    """Progress that appears once work has taken a while, and then at least every 15 seconds.

    SENR_PROGRESS=0 turns it off, and SENR_PROGRESS=lines gives plain lines on a terminal too.
    """
    kind = _Bar if _on_terminal() else _Lines
    return kind(desc=description, total=total, **_options(show), **style)


@contextmanager
def heartbeat(description: str, show: bool = True) -> Iterator[None]:
    """Give a log a line whenever the bars inside this block have long been silent."""
    with _Heartbeat(desc=description, **_options(show and not _on_terminal())) as shown:
        if not shown.disable:
            _heartbeats.append(shown)
        try:
            yield
        finally:  # tqdm's bars are equal if they have the same place on the screen
            _heartbeats[:] = [each for each in _heartbeats if each is not shown]


def _options(show: bool) -> dict[str, Any]:
    hidden = not show or sys.stderr is None or os.environ.get("SENR_PROGRESS") == "0"
    return {"disable": hidden, "delay": 0.5, "leave": False}


def _on_terminal() -> bool:
    plain = os.environ.get("SENR_PROGRESS") == "lines" or os.environ.get("TERM") == "dumb"
    return sys.stderr is not None and sys.stderr.isatty() and not plain
