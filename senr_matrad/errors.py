"""The errors and warnings that users see."""

import errno
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_records: ContextVar[tuple[list[str], ...]] = ContextVar("notes", default=())
_doubts: ContextVar[list[str] | None] = ContextVar("doubts", default=None)
_withheld: ContextVar[list[str] | None] = ContextVar("withheld", default=None)
SIZE_LIMIT_CURE = (
    "Raise the limit on a file's size (`ulimit -f`), or use a disk that takes larger files."
)


class SenrError(Exception):
    """Something the user can put right. The message names the cause and the cure.

    `code` is one lowerCamelCase word; MATLAB raises the error as ``senr:<code>``.
    """

    def __init__(self, message: str, code: str = "badInput") -> None:
        super().__init__(message)
        self.code = code

    def __reduce__(self) -> tuple[type, tuple[str, str]]:
        return type(self), (str(self), self.code)


class InfeasibleError(SenrError):
    """No plan was found that meets the hard constraints. The message names those at odds."""

    def __init__(self, message: str, code: str = "infeasible") -> None:
        super().__init__(message, code)


class Interrupted(KeyboardInterrupt):
    """Planning to goals was interrupted. `plan` is the best plan so far."""

    def __init__(self, plan: Any) -> None:
        super().__init__("Planning was interrupted. The attribute plan holds the best plan so far.")
        self.plan = plan

    def __reduce__(self) -> tuple[type, tuple[Any]]:
        return type(self), (self.plan,)


class SenrWarning(UserWarning):
    """The work goes on, but the result may not be what the user expects."""


class OfVerdict(SenrWarning):
    """A warning that the summary of a plan repeats."""


def as_senr_error(error: SenrError | MemoryError | OSError) -> SenrError:
    """What the system refuses, in words for the user."""
    if isinstance(error, MemoryError):
        cure = "Close other programs, or use a coarser dose grid, fewer spots or fewer scenarios."
        return SenrError(f"Memory ran out. {cure}", "outOfMemory")
    if isinstance(error, OSError):
        cure = write_cure(error, "Check the path, its permissions and the free space.")
        return SenrError(f"{error}. {cure}", "system")
    return error


def write_cure(error: OSError, usual: str) -> str:
    """The `usual` cure, unless the file was too large, which free space does not cure."""
    return SIZE_LIMIT_CURE if error.errno == errno.EFBIG else usual


def warn(message: str, category: type[SenrWarning] = SenrWarning) -> None:
    """Tell the user; the shell and MATLAB front ends pass each such warning on."""
    if (held := _withheld.get()) is not None:
        held.append(message)
        return
    for notes in _records.get():
        notes.append(message)
    warnings.warn(message, category, stacklevel=3)


def doubt(message: str) -> None:
    """Warn of what may make a case's doses wrong. No plan on a case that is read so can pass."""
    if (found := _doubts.get()) is not None:
        found.append(message)
    warn(message)


@contextmanager
def doubting() -> Iterator[list[str]]:
    """Keep the doubts of a block in a list, even where its warnings are withheld."""
    found: list[str] = []
    token = _doubts.set(found)
    try:
        yield found
    finally:
        _doubts.reset(token)


@contextmanager
def recording() -> Iterator[list[str]]:
    """Also keep the warnings of a block in a list, whatever the user's warning filters are."""
    notes: list[str] = []
    token = _records.set((*_records.get(), notes))
    try:
        yield notes
    finally:
        _records.reset(token)


@contextmanager
def muted() -> Iterator[list[str]]:
    """Withhold the warnings of a block, such as one whose result is only a step on the way."""
    held: list[str] = []
    token = _withheld.set(held)
    try:
        yield held
    finally:
        _withheld.reset(token)
