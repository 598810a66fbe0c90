"""Progress on standard error: a bar on a terminal, and plain lines anywhere else."""

import os
import sys
import threading
from contextlib import suppress
from typing import Any

from tqdm import tqdm

_TICK_SECONDS = 0.5
# A log is promised a line every 15 seconds. The rest is slack for a busy machine.
_FIRST_SECONDS, _LONGEST_SECONDS = 2.0, 10.0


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
                self.refresh(lock_args=(True, _TICK_SECONDS))

    def close(self) -> None:
        self._closing.set()
        if self._ticker not in (None, threading.current_thread()):
            self._ticker.join()
        super().close()


class _Bar(_Ticking):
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


def bar(description: str, total: float | None, show: bool = True, **style: Any) -> tqdm:
    """Progress that appears once work has taken a while, and then at least every 15 seconds.

    SENR_PROGRESS=0 turns it off, and SENR_PROGRESS=lines gives plain lines on a terminal too.
    """
    choice = os.environ.get("SENR_PROGRESS")
    plain = choice == "lines" or os.environ.get("TERM") == "dumb"
    terminal = sys.stderr is not None and sys.stderr.isatty() and not plain
    return (_Bar if terminal else _Lines)(
        desc=description,
        total=total,
        disable=not show or sys.stderr is None or choice == "0",
        delay=0.5,
        leave=False,
        **style,
    )


def stage(description: str, show: bool = True) -> tqdm:
    """A `bar` for work that cannot be counted."""
    return bar(description, None, show, bar_format="{desc}: {elapsed}")
