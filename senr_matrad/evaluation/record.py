"""Which files an evaluation judged, and when."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from ..model.settings import Settings


class FileStamp(NamedTuple):
    """A file or a folder as it was when it was read. `changed` is None if it was gone by then."""

    path: Path
    changed: datetime | None

    @classmethod
    def of(cls, path: Path) -> "FileStamp":
        path = path.expanduser().absolute()
        if not path.exists():
            return cls(path, None)
        return cls(path, datetime.fromtimestamp(path.stat().st_mtime).astimezone())


@dataclass(frozen=True)
class Record:
    """`plans` has the file of each plan that has one, by the plan's name.

    `further` says what else the doses rest on, and where it is, such as a repeat CT.
    """

    judged: datetime = field(default_factory=lambda: datetime.now().astimezone())
    plans: Mapping[str, FileStamp] = field(default_factory=dict)
    cases: tuple[FileStamp, ...] = ()
    sheets: tuple[FileStamp, ...] = ()
    further: tuple[tuple[str, str], ...] = ()

    def with_files(
        self, plans: Mapping[str, Path], sheets: Iterable[Path] = (), cases: Iterable[Path] = ()
    ) -> "Record":
        return replace(
            self,
            plans={**self.plans, **{name: FileStamp.of(path) for name, path in plans.items()}},
            cases=_with_stamps(self.cases, cases),
            sheets=_with_stamps(self.sheets, sheets),
        )


def prior_doses(settings: Iterable[Settings]) -> tuple[tuple[str, str], ...]:
    """For `Record.further`. A plan may carry its prior dose, so the file need not be there."""
    names = (str(each.prior_dose) for each in settings if each.prior_dose is not None)
    return tuple(("Prior dose", name) for name in dict.fromkeys(names))


def _with_stamps(stamps: tuple[FileStamp, ...], paths: Iterable[Path]) -> tuple[FileStamp, ...]:
    return tuple(dict.fromkeys([*stamps, *map(FileStamp.of, paths)]))
