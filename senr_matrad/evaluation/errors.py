"""The errors under which plans are scored, and the case's scenario for each, if it has one."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..model.case import Case, Scenario, error_label
from ..model.error_sets import NEGLIGIBLE, paper_errors, scenario_for
from ..runtime.arrays import Floats


@dataclass(frozen=True)
class Error:
    """A setup and range error. Its dose is an estimate unless `scenario` has a matrix for it.

    Among the errors of several CT phases it names its `phase`, counted from 1. A phase with no
    error counts as one too.
    """

    shift_mm: tuple[float, float, float] = (0.0, 0.0, 0.0)
    range_percent: float = 0.0
    range_mm: float = 0.0
    scenario: Scenario | None = field(default=None, repr=False, compare=False)
    phase: int | None = None

    @classmethod
    def of(cls, scenario: Scenario) -> "Error":
        return cls(scenario.shift_mm, scenario.range_percent, scenario.range_mm, scenario)

    @property
    def row(self) -> Floats:
        """(x mm, y mm, z mm, range %)."""
        return np.array([*self.shift_mm, self.range_percent])

    @property
    def label(self) -> str:
        if self.kind == "phase":
            return f"phase {self.phase}"
        sizes = self.shift_mm, self.range_percent, self.range_mm
        own = self.scenario.label if self.scenario else error_label(*sizes)
        return f"phase {self.phase}, {own}" if self.phase else own

    @property
    def kind(self) -> str:
        """ "phase", "setup", "range", or "other" for combined errors and those of unknown size."""
        if self.phase and self.scenario is None and not self.row.any():
            return "phase"
        shifted = np.abs(self.shift_mm).max() >= NEGLIGIBLE
        ranged = max(abs(self.range_percent), abs(self.range_mm)) >= NEGLIGIBLE
        return "other" if shifted == ranged else "setup" if shifted else "range"

    @property
    def estimated(self) -> bool:
        return self.scenario is None and self.kind != "phase"


def find(case: Case, row: Sequence[float] | Floats) -> Error:
    """The error (x mm, y mm, z mm, range %), with the case's scenario for it if there is one."""
    if scenario := scenario_for(case, np.asarray(row)):
        return Error.of(scenario)
    x, y, z, percent = (float(size) + 0.0 for size in row)
    return Error((x, y, z), percent)


def errors_to_score(
    case: Case, like: Case, setup_mm: float | None, range_percent: float | None
) -> list[Error]:
    """The case's scenarios. A size that is given, or a kind that is missing, adds the paper's.

    A case with no scenarios takes the errors of `like`, which is another of its phases.
    """
    known = [Error.of(scenario) for scenario in case.scenarios]
    if not known:
        others = [Error.of(scenario) for scenario in like.scenarios]
        known = [find(case, e.row) for e in others if e.row.any() and abs(e.range_mm) < NEGLIGIBLE]
    errors = []
    for kind, size, usual in (("range", range_percent, (0, 3)), ("setup", setup_mm, (3, 0))):
        own = [error for error in known if error.kind == kind]
        if size is not None or not own:
            rows = paper_errors(*usual) / 3 * (3 if size is None else size)
            own = [find(case, row) for row in rows]
        errors += own
    return errors + [error for error in known if error.kind == "other"]
