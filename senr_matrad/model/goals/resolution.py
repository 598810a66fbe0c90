"""From the names in a sheet to structures of the case, which are added where they are derived."""

import copy
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np

from ...errors import SenrError, warn
from ...runtime.arrays import Ints
from ..case import Case, Structure
from ..patient import Patient
from ..structures import Contoured
from .criterion import tidy
from .expressions import Drawn, Expression, Margin, Missing, leaves, mask_of, parsed, spelled
from .goal import Goal
from .names import not_contoured, side_of, twins
from .results import GoalResult

NOT_CHECKED = "not checked"
_PRV = re.compile(r"(.+?)([_ ]?PRV[_ ]?(\d\d?))", re.IGNORECASE)
Anatomy = TypeVar("Anatomy", Case, Patient)


@dataclass(frozen=True)
class Resolution(Generic[Anatomy]):
    """A sheet on a case, or on a patient who has no dose yet.

    Attributes
    ----------
    case
        With the derived structures after the drawn ones, in every CT phase.
    rows
        Every goal of the sheet. Each one that is not skipped names a structure of `case`.
    skipped
        The cause for each row that is not checked, by its place in `rows`.
    """

    case: Anatomy
    rows: tuple[Goal, ...]
    skipped: Mapping[int, str]

    @property
    def goals(self) -> tuple[Goal, ...]:
        """The rows that are checked."""
        return tuple(goal for k, goal in enumerate(self.rows) if k not in self.skipped)

    def every_row(self, checked: Sequence[GoalResult]) -> tuple[GoalResult, ...]:
        """A result for each row, given those of `goals`."""
        remaining = iter(checked)
        return tuple(
            GoalResult(goal, None, NOT_CHECKED, checked=False)
            if k in self.skipped
            else next(remaining)
            for k, goal in enumerate(self.rows)
        )


class _Absent(Exception):
    """The causes for which a structure of the sheet has no voxels."""


def resolve(
    case: Anatomy, goals: Sequence[Goal], mapping: Mapping[str, str], skip_missing: bool
) -> Resolution[Anatomy]:
    """Find or make each goal's structure. All that are missing or wrong are refused at once."""
    if not goals:
        return Resolution(case, (), {})
    structures, names = _Structures(case, mapping), dict[str, str]()
    absent, wrong = dict[str, tuple[str, ...]](), list[str]()
    for text in dict.fromkeys(goal.structure for goal in goals):
        try:
            names[text] = structures.name_for(text)
        except _Absent as error:
            absent[text] = error.args
        except SenrError as error:
            wrong.append(f"{next(g.place for g in goals if g.structure == text)}: {error}")
    skipped = {
        k: " ".join(absent[g.structure]) for k, g in enumerate(goals) if g.structure in absent
    }
    causes: dict[str, str] = {}
    for goal in goals:
        for cause in absent.get(goal.structure, ()):
            causes.setdefault(cause, f"{goal.place}: {cause}")
    if causes and (not skip_missing or len(skipped) == len(goals)):
        cure = "No goal is left to check." if skip_missing else "--skip-missing leaves rows out."
        wrong += [
            *causes.values(),
            "Draw what is missing, or give the patient's name for it, as in --structure "
            f"SHEET_NAME=PATIENT_NAME; `senr-matrad info` lists the names. {cure}",
        ]
    if wrong:
        raise SenrError("\n".join(wrong), "badGoal")
    for cause in causes:
        left_out = dict.fromkeys(str(g) for g in goals if cause in absent.get(g.structure, ()))
        warn(f"{cause[0].upper()}{cause[1:]} These goals are {NOT_CHECKED}: {'; '.join(left_out)}.")
    if unused := [name for name in mapping if tidy(name) not in structures.mapped]:
        warn(f"No goal names {', '.join(map(repr, unused))}, which the setting structures maps.")
    rows = tuple(_renamed(goal, names.get(goal.structure, goal.structure)) for goal in goals)
    case = _with_derived(case, structures)
    for k, goal in enumerate(rows):
        if k not in skipped and (cause := _too_small(case, goal)):
            warn(f"{goal.place}: {cause} So {goal.goal} is {NOT_CHECKED}.")
            skipped[k] = cause
    return Resolution(case, rows, skipped)


def place_of(case: Contoured, goal: Goal) -> int:
    """The structure of that name; letter case counts only where it tells two apart."""
    names = [structure.name for structure in case.structures]
    places = [i for i, name in enumerate(names) if name == goal.structure]
    places = places or [i for i, name in enumerate(names) if tidy(name) == tidy(goal.structure)]
    if not places:
        cause = not_contoured(goal.structure, names)
    elif len(places) > 1:
        cause = f"{len(places)} structures are named {goal.structure!r}. Rename all but one."
    elif not case.structures[places[0]].voxels.size:
        cause = f"{goal.structure!r} has no voxels. Draw it, or remove the goal."
    else:
        return places[0]
    raise SenrError(f"{goal.place}: {cause}", "badGoal")


def _too_small(case: Contoured, goal: Goal) -> str:
    """Why the volume of a Dxcc does not exist, or an empty text."""
    criterion, voxels = goal.criterion, case.structures[place_of(case, goal)].voxels
    volume_cc = voxels.size * math.prod(case.ct_grid.spacing_mm) / 1000
    if criterion.kind == "D" and criterion.at_unit == "cc" and criterion.at > volume_cc + 1e-9:
        return f"{goal.structure!r} has only {volume_cc:.3g} cc. Give a smaller volume, or Max."
    return ""


def _with_derived(case: Anatomy, structures: "_Structures") -> Anatomy:
    listed = structures.listed()
    if listed == list(case.structures):
        return case
    first = 1 if isinstance(case, Case) else 0  # a case lists only its further phases
    phases = [
        replace(phase, voxels=structures.voxels_in(number))
        for number, phase in enumerate(case.phases, start=first)
    ]
    return replace(case, structures=listed, phases=phases)


def _renamed(goal: Goal, name: str) -> Goal:
    renamed = copy.copy(goal)  # unlike `replace`, this keeps the row that messages name
    object.__setattr__(renamed, "structure", name)
    return renamed


class _Structures:
    """A case's drawn structures, and those that have been derived from them so far."""

    def __init__(self, case: Case | Patient, mapping: Mapping[str, str]) -> None:
        self._grid = case.ct_grid
        phases = case.all_phases if isinstance(case, Case) else case.phases
        self._mapping = {tidy(ours): theirs for ours, theirs in mapping.items()}
        kept = [k for k, each in enumerate(case.structures) if each.derived_from is None]
        self._drawn = [case.structures[k] for k in kept]
        self._names = [each.name for each in self._drawn]
        self._voxels = [[phase.voxels[k] for k in kept] for phase in phases]
        self._made: dict[str, tuple[Structure, list[Ints]]] = {}
        self._notes: list[str] = []
        self.mapped: set[str] = set()

    def listed(self) -> list[Structure]:
        """The drawn structures, and then the derived ones."""
        return [*self._drawn, *(structure for structure, _ in self._made.values())]

    def voxels_in(self, phase: int) -> list[Ints]:
        """Those of each of `listed`."""
        return [*self._voxels[phase], *(voxels[phase] for _, voxels in self._made.values())]

    def name_for(self, text: str) -> str:
        """The name in the case of what a sheet calls `text`."""
        self._notes.clear()
        expression = parsed(text, self._look_up)
        if causes := [cause for leaf in leaves(expression) if (cause := self._lack(leaf))]:
            raise _Absent(*dict.fromkeys(causes))
        for note in self._notes:
            warn(note)
        if isinstance(expression, Drawn):
            return text if tidy(text) == tidy(expression.name) else expression.name
        as_written = all(tidy(leaf.name) in tidy(text) for leaf in leaves(expression))
        is_mapped = any(ours in tidy(text) for ours in self._mapping)
        name = text if as_written and not is_mapped else spelled(expression)
        while tidy(name) in map(tidy, self._names):  # a drawn structure keeps its name to itself
            name = f"({name})"
        if name not in self._made:
            self._made[name] = self._derived(name, expression)
        return name

    def _look_up(self, name: str) -> Expression | None:
        if (theirs := self._mapping.get(tidy(name))) is None:
            return self._own(name, mapped=True)
        self.mapped.add(tidy(name))
        if {side_of(name), side_of(theirs)} == {"left", "right"}:
            self._notes.append(f"{name!r} is mapped to {theirs!r}, which is on the other side.")
        return parsed(theirs, self._own)

    def _own(self, name: str, mapped: bool = False) -> Expression | None:
        """A drawn structure or its PRV. With `mapped`, the PRV's organ may be a mapped name."""
        if found := self._named(name):
            return found
        if not (prv := _PRV.fullmatch(name)):
            return None
        organ = self._look_up(prv[1]) if mapped else self._named(prv[1])
        if organ is None:
            return None
        drawn = self._named(organ.name + prv[2]) if isinstance(organ, Drawn) else None
        return drawn or Margin(organ, float(prv[3]))

    def _named(self, name: str) -> Drawn | None:
        """Letter case counts only where it tells two structures apart."""
        same = [own for own in self._names if own == name]
        same = same or [own for own in self._names if tidy(own) == tidy(name)]
        if len(same) > 1:
            raise SenrError(f"{len(same)} structures are named {name!r}. Rename all but one.")
        is_whole = name.count("(") == name.count(")") and not name.startswith("(")
        if not same and is_whole and (same := twins(name, self._names)):
            if len(same) > 1:
                raise SenrError(
                    f"{name!r} could be {' or '.join(map(repr, same))}. Choose one, as in "
                    f'--structure "{name}={same[0]}".'
                )
            self._notes.append(f"The goals' {name!r} is taken to be the structure {same[0]!r}.")
        return Drawn(self._names.index(same[0]), same[0]) if same else None

    def _lack(self, leaf: Drawn | Missing) -> str:
        if isinstance(leaf, Drawn):
            empty = not self._voxels[0][leaf.place].size
            return f"{leaf.name!r} has no voxels, so it is not contoured." * empty
        return not_contoured(leaf.name, self._names)

    def _derived(self, name: str, expression: Expression) -> tuple[Structure, list[Ints]]:
        """It ends where the drawn contours do, because matRad calculates no dose beyond them."""
        grid, by_phase = self._grid, list[Ints]()
        for k, drawn in enumerate(self._voxels):
            where = f" in phase {k + 1}" if len(self._voxels) > 1 else ""
            mask, contoured = mask_of(expression, drawn, grid), np.zeros(grid.size, bool)
            for voxels in drawn:
                contoured[voxels] = True
            by_phase.append(np.flatnonzero(mask & contoured))
            if not by_phase[-1].size:
                raise _Absent(f"{name!r} has no voxels{where}: nothing contoured is left of it.")
            if not k and (beyond := 1 - by_phase[0].size / np.count_nonzero(mask)):
                warn(
                    f"{100 * beyond:.2g}% of {name!r} lies outside all drawn contours, where no "
                    "dose is calculated. That part is left out of it."
                )
        bases = [self._drawn[e.place] for e in leaves(expression, False) if isinstance(e, Drawn)]
        mask = np.zeros(grid.size, bool)
        mask[by_phase[0]] = True
        shared = {s.name: np.count_nonzero(mask[s.voxels]) for s in bases if s.kind == "target"}
        around = [target for target, count in shared.items() if count == by_phase[0].size]
        structure = Structure(
            name,
            "oar",
            by_phase[0],
            priority=max(each.priority for each in self._drawn) + 1,
            alpha_x=bases[0].alpha_x,
            beta_x=bases[0].beta_x,
            derived_from=tuple(around or (target for target, count in shared.items() if count)),
        )
        return structure, by_phase
