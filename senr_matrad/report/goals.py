"""The user's goals and the default ones side by side, and what planning has to say about them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from ..model.solution import Solution
from .tables import goal_table
from .text import Table, plain

Records = Sequence[Mapping[str, Any]]


def table_of_all(
    plans: Sequence[str], goals: Sequence[Records], defaults: Sequence[Records]
) -> Table | None:
    """For each plan's records: the user's goals, and then ours with the priority "default"."""
    theirs, ours = goal_table(plans, goals), goal_table(plans, defaults)
    if theirs is None or ours is None:
        return theirs
    return replace(theirs, rows=[*theirs.rows, *([*row[:-1], "default"] for row in ours.rows)])


def notes_on(by_plan: Sequence[Records]) -> list[str]:
    """What the default goals are, and which voxels they leave out."""
    if not (defaults := [record for records in by_plan for record in records]):
        return []
    counts = {r["structure"]: count for r in defaults if (count := r.get("unreached_voxels"))}
    return [
        'Goals with the priority "default" are added by us. --no-default-goals drops them.',
        *(
            f"The default Min of {name} leaves out {count} voxel{'s' * (count > 1)} that no spot "
            "can reach."
            for name, count in counts.items()
        ),
    ]


def goals_as_text(name: str, plan: Solution) -> str:
    """The table of goals, those that planning did not finish, and what the limits cost."""
    if (table := table_of_all([name], [plan.goals], [plan.default_goals])) is None:
        return ""
    records = [*plan.goals, *plan.default_goals]
    lists = {
        "These mandatory limits are missed:": [
            f"{r['structure']} {r['goal']} ({r['under']})"
            + f", blocked by {'; '.join(r['blocked_by'])}" * bool(r["blocked_by"])
            for r in plan.goals
            if r.get("mandatory") and r["met"] is False
        ],
        "Planning stopped before these goals were reached:": [
            f"{r['structure']} {r['goal']} ({r['under']})"
            for r in records
            if r.get("checked", True) and not r.get("reached", True)
        ],
        "What the limits cost:": [cost["text"] for r in records for cost in r.get("costs", ())],
    }
    blocks = ["\n".join([str(table), *map(plain, notes_on([plan.default_goals]))])]
    blocks += ["\n  ".join([head, *map(plain, lines)]) for head, lines in lists.items() if lines]
    return "\n\n".join(blocks)
