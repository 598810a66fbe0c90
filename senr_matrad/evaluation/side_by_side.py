"""The scores of plans on several cases of one patient, as one."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import warn
from .errors import ScoredError
from .scores import Scores, Stress

_BY_PLAN = ("cases", "verdicts", "rbe_misses", "beams", "views", "cube_makers")


def side_by_side(parts: Sequence[Scores], plans: Sequence[str]) -> Scores:
    """`parts` have the same volumes, errors and DVH axis. `plans` gives the order of their plans.

    What one of them lacks, such as LET, is left out for all.
    """
    first = parts[0]
    owners = [next(k for k, part in enumerate(parts) if name in part.plans) for name in plans]
    rows = [parts[k].plans.index(name) for k, name in zip(owners, plans, strict=True)]

    def gathered(each: Sequence[Any]) -> list[Any]:
        return [each[k][row] for k, row in zip(owners, rows, strict=True)] if len(each[0]) else []

    def stacked(sections: Sequence[Any], *names: str, **further: Any) -> Any:
        if any(section is None for section in sections):
            return None
        arrays = {n: np.array(gathered([getattr(each, n) for each in sections])) for n in names}
        return replace(sections[0], **arrays, **further)

    def marked(errors: Sequence[Sequence[ScoredError]]) -> tuple[ScoredError, ...]:
        """An error counts as estimated if it is for any plan."""
        return tuple(
            replace(
                max(same, key=lambda error: error.estimated),
                calculated_for=frozenset(i for i, k in enumerate(owners) if not same[k].estimated),
            )
            for same in zip(*errors, strict=True)
        )

    if len({part.let is None for part in parts}) > 1:
        warn("Only some of the cases have LET, so the table of LET is left out.")
    return stacked(
        parts,
        *("scales", "values", "dvh_percent", "as_saved"),
        **{name: gathered([getattr(part, name) for part in parts]) for name in _BY_PLAN},
        plans=tuple(plans),
        errors=marked([part.errors for part in parts]),
        stress=stacked(
            Stress.at_shared_sizes([part.stress for part in parts]),
            *("estimated", "v100_percent", "d95_percent"),
        ),
        samples=stacked([part.samples for part in parts], "d95_percent"),
        let=stacked([part.let for part in parts], "values", "axes", "volume_percent"),
        phases=tuple(
            side_by_side([part.phases[k] for part in parts], plans)
            for k in range(len(first.phases))
        ),
        inputs=tuple(dict.fromkeys(path for part in parts for path in part.inputs)),
    )
