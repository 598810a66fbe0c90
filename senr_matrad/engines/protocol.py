"""What every dose engine offers."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from ..errors import SenrError
from ..model.error_sets import USUAL_SIZE, ErrorSet
from ..model.settings import Settings
from ..runtime.arrays import Floats

Variables = Mapping[str, Any]  # matRad's ct, cst, pln and perhaps stf


@dataclass(frozen=True)
class Wanted:
    """Which matrices an export is to hold, as for senr_exportCase.

    Spots are placed far enough out for errors of `reach` (mm, %); with None, as the engine would.
    """

    scenarios: bool = False
    setup_mm: float | None = None
    range_percent: float | None = None
    overwrite: bool = False
    error_set: str | None = None
    reach: tuple[float, float] | None = None

    def over(self, saved: Mapping[str, Any]) -> "Wanted":
        """A checked copy, with a pln's `saved` settings as defaults, as in askedErrors.m."""
        given = {name: getattr(self, name) for name in ("error_set", "setup_mm", "range_percent")}
        given = {name: saved.get(name) if v is None else v for name, v in given.items()}
        checked = Settings(**given)
        named = self.scenarios or any(value is not None for value in given.values())
        reach = np.array(
            [USUAL_SIZE if s is None else s for s in (checked.setup_mm, checked.range_percent)]
        )
        if self.scenarios and not reach.any():
            raise SenrError("setup_mm and range_percent are both 0. Give an error.", "badSetting")
        if listed := Settings(errors=saved.get("errors")).errors:
            own = ErrorSet.from_rows(listed)
            reach = np.maximum(reach * named, (own.largest_shift_mm, own.largest_range_percent))
        # By name, since asking the method itself would load numba beside the engine.
        asked = named or listed or "goals" in saved or saved.get("method") == "wc-warp"
        sizes = {name: getattr(checked, name) for name in given}
        return replace(self, **sizes, reach=tuple(reach.tolist()) if asked else None)


class Engine(Protocol):
    """Its iterators give one item as each piece of work ends; closing one stops the work."""

    description: str

    def prepare(self, patient: Variables, folder: Path, wanted: Wanted) -> list[int]:
        """Place the spots and write case.mat. Returns the matrices still missing; 1 is nominal."""

    def matrices(self, folder: Path, numbers: Sequence[int]) -> Iterator[Any]:
        """Calculate and write those matrices."""

    def forward(self, patient: Variables, weights: Floats, errors: ErrorSet) -> Iterator[Floats]:
        """In order, the physical dose per fraction under each error, as a CT cube (y, x, z)."""

    def close(self) -> None:
        """End what was started."""
