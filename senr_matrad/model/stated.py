"""What the user states about a patient, in the place of what its files say."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from os import PathLike
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Stated:
    """Keywords of `calculate_dose`, which describes them. None keeps what the patient has."""

    beams: Sequence[float | Sequence[float]] | None = None
    fractions: int | None = None
    machine: str | PathLike[str] | None = None
    grid_mm: float | None = None
    spot_mm: float | None = None
    range_shifter: str | None = None
    field_mm: Sequence[float] | None = None
    override: Mapping[str, float] | None = None
    hu_table: str | PathLike[str] | None = None
    rbe: float | None = None
    beams_from: str | PathLike[str] | None = None
    shift_mm: Sequence[float] | None = None
    repeat_structures: Mapping[str, str] | None = None
    names: Mapping[str, str] | None = None

    @classmethod
    def among(cls, keywords: Mapping[str, Any]) -> "Stated":
        """From those `keywords` that are its fields."""
        return cls(**{name: keywords[name] for name in STATED if name in keywords})

    @property
    def machine_files(self) -> list[Path]:
        """The machine's file, if it is given by a path and not by its name."""
        if self.machine is None:
            return []
        path = Path(str(self.machine))
        is_file = isinstance(self.machine, PathLike) or path.suffix.lower() == ".mat"
        return [path.expanduser().absolute()] if is_file or len(path.parts) > 1 else []

    @property
    def has_physics(self) -> bool:
        """Whether it has any of the keywords that `evaluate` and `info` take too."""
        return bool(self.override) or self.hu_table is not None or self.machine is not None


STATED = tuple(each.name for each in fields(Stated))
UNSTATED = Stated()
