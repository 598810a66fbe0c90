"""What a pass has reached, for a problem that differs only in where it watches for hot spots."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from .hot_spots import is_watched_in_part
from .limits import Aim, Forces, Limit
from .priorities import Priorities


class Reached(NamedTuple):
    """Goals are known by their place among the problem's limits, and constraints by their name."""

    steps: int
    held: Mapping[int, Aim]
    forces: Mapping[int, Sequence[Forces]]
    rates: Mapping[int, Mapping[int | str, float]]
    pressed: Mapping[int, Sequence[Forces]]

    @classmethod
    def of(cls, found: Priorities) -> "Reached":
        """Nothing is held if a limit on hot spots had to give way, since its voxels will change."""
        limits = found.solver.problem.limits
        place: dict[Limit | str, int] = {limit: k for k, limit in enumerate(limits)}
        changing = [each for each in limits if each.is_default and is_watched_in_part(each.metric)]
        if any(each not in found.held or found.held[each].relief for each in changing):
            return cls(found.solver.steps, {}, {}, {}, {})
        return cls(
            found.solver.steps,
            {place[limit]: aim for limit, aim in found.held.items()},
            {place[k]: forces for k, forces in found.best.forces.items() if k not in changing},
            {
                place[limit]: {k if isinstance(k, str) else place[k]: r for k, r in rates.items()}
                for limit, rates in found.rates.items()
            },
            {place[limit]: forces for limit, forces in found.pressed.items()},
        )

    def resume(self, anew: Priorities) -> None:
        limits = anew.solver.problem.limits
        anew.rates |= {
            limits[place]: {k if isinstance(k, str) else limits[k]: r for k, r in rates.items()}
            for place, rates in self.rates.items()
        }
        anew.pressed |= {limits[place]: forces for place, forces in self.pressed.items()}
        anew.take_as_held(
            {limits[place]: aim for place, aim in self.held.items()},
            {limits[place]: forces for place, forces in self.forces.items()},
        )
