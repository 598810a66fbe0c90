"""Which files an evaluation judged, and when."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import NamedTuple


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
    """`plans` has the file of each plan that has one, by the plan's name."""

    judged: datetime = field(default_factory=lambda: datetime.now().astimezone())
    plans: Mapping[str, FileStamp] = field(default_factory=dict)
    cases: tuple[FileStamp, ...] = ()
    sheets: tuple[FileStamp, ...] = ()

    def with_files(
        self, plans: Mapping[str, Path], sheets: Iterable[Path] = (), cases: Iterable[Path] = ()
    ) -> "Record":
        return replace(
            self,
            plans={**self.plans, **{name: FileStamp.of(path) for name, path in plans.items()}},
            cases=_with_stamps(self.cases, cases),
            sheets=_with_stamps(self.sheets, sheets),
        )


def _with_stamps(stamps: tuple[FileStamp, ...], paths: Iterable[Path]) -> tuple[FileStamp, ...]:
    return tuple(dict.fromkeys([*stamps, *map(FileStamp.of, paths)]))
