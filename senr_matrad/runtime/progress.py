"""Progress on standard error: a bar on a terminal, and a few plain lines anywhere else."""

import os
import sys
from typing import Any

from tqdm import tqdm

_FIRST_SECONDS, _LONGEST_SECONDS = 2.0, 600.0


class _Lines(tqdm):
    """For a log or MATLAB's window. Each line comes after twice the wait of the one before."""

    _due = _FIRST_SECONDS

    def display(self, msg: str | None = None, pos: int | None = None) -> bool:
        elapsed = self.format_dict["elapsed"]
        if msg is None and self.n and elapsed >= self._due:
            self._due = elapsed + min(elapsed, _LONGEST_SECONDS)
            done = f"{self.n:g} of {self.total:g}" if self.total else f"{self.n:g}"
            phrases = [f"{self.n:.0%}" if self.total == 1 else done, self.postfix]
            words = ", ".join(filter(None, phrases))
            print(f"{self.desc}: {words}, after {elapsed:.0f} s", file=self.fp, flush=True)
        return False  # nothing is left on the line to be wiped

    def clear(self, nolock: bool = False) -> None:
        """Every line is finished."""


def bar(description: str, total: float | None, show: bool = True, **style: Any) -> tqdm:
    """Progress that appears once work has taken a while. SENR_PROGRESS=0 turns it off."""
    terminal = sys.stderr is not None and sys.stderr.isatty()
    return (tqdm if terminal else _Lines)(
        desc=description,
        total=total,
        disable=not show or sys.stderr is None or os.environ.get("SENR_PROGRESS") == "0",
        delay=0.5,
        leave=False,
        **style,
    )
