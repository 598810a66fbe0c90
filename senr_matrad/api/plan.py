"""The plan that `plan`, `optimize` and `refine` return."""

from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..matrad.plans.write import write_plan
from ..model.goals.results import as_dicts
from ..model.solution import Solution
from ..runtime.arrays import Floats

if TYPE_CHECKING:
    from ..evaluation.verdict import Verdict


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan(Solution):
    """Optimised spot weights with their convergence record; see `Solution` for the fields."""

    verdict: "Verdict | None" = field(default=None, repr=False)  # private; None without goals

    @property
    def goals(self) -> tuple[dict[str, Any], ...]:
        """For each of the user's goals: its value, whether it is met, and what holds it back."""
        return tuple(as_dicts(self.results))

    @property
    def default_goals(self) -> tuple[dict[str, Any], ...]:
        """The same for the goals that were added to the user's."""
        return tuple(as_dicts(self.default_results))

    def dose_gy(self) -> Floats:
        """The nominal dose of all fractions, RBE included, as a cube on ``case.grid``.

        With several CT phases it is that of the first.
        """
        from ..influence.columns import dose_of

        case = self.case
        quantity = case.weighted_dose
        doses = [dose_of(case.part(name), self.weights) for name in quantity.parts]
        if self.refinement:
            (physical,) = doses
            doses = [(physical + self.refinement.correction).clip(0)]
        return quantity.total(doses).reshape(case.grid.shape)

    def save(self, path: str | PathLike[str]) -> None:
        """Write a .mat file for matRad. A failed write leaves an earlier file intact."""
        write_plan(self, Path(path))
