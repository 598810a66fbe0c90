"""A clinical goal: one row of a sheet."""

import copy
import difflib
import re
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, ClassVar

from ...errors import SenrError
from .criterion import Criterion, criterion_of, tidy
from .quantities import DOSE_UNIT, NUMBER, decimal, total_dose_gy

UNDER = ("nominal", "worst", "voxelwise")
EACH, ONE_OFF = "each", "one off"  # a goal on each beam's dose; one on the total, with a beam off
SUM, NEW = "sum", "new"  # a goal that counts a prior dose too; one that does not
# How a cell says whether its row is mandatory.
FLAGS = dict.fromkeys(("true", "yes", "y", "x", "1", "1.0", "mandatory", "hard"), True)
FLAGS |= dict.fromkeys(("false", "no", "n", "0", "0.0", "optimal", "optional", "soft", ""), False)


@dataclass(frozen=True)
class Goal:
    """One row of a goals sheet, such as ``Goal("CTV70", "D98%[Gy] >= 66.5", "voxelwise", 1)``.

    Parameters
    ----------
    goal
        A metric with a limit, or with "min" or "max" for as low or as high as possible. Doses
        are totals with RBE.
    under
        "nominal", "worst", "voxelwise", or a share of treatments such as "90%".
    priority
        The lower number comes first.
    prescription
        The dose in Gy that 100% stands for. By default the ``cst``'s objectives say.
    mandatory
        All mandatory limits come before all other goals, whatever their priorities.
    beam
        A beam's number from 1, or "each", for a goal on that dose alone. By default it is on the
        total.
    dose
        With a prior dose: "sum" to count that too, or "new". By default a target's goals are on
        the new dose, and all others on the sum.
    """

    structure: str
    goal: str
    under: str = "nominal"
    priority: float = 1
    prescription: float | None = None
    mandatory: bool = field(default=False, kw_only=True)
    beam: int | str | None = field(default=None, kw_only=True)
    dose: str | None = field(default=None, kw_only=True)
    # Where the user wrote it, for messages. Not a field, so it is neither compared nor saved.
    place = "A goal"
    # The place and the dose in Gy of each title of its sheet that has one. Nor is this a field.
    title_doses: ClassVar[tuple[tuple[str, float], ...]] = ()
    # For a goal that stands for a part of a row, such as one of its beams: that row.
    written: ClassVar["Goal | None"] = None
    # Whether it was read from a saved plan, which must open even if its sheet would now be refused.
    is_saved: ClassVar[bool] = False

    def __post_init__(self) -> None:
        readers: dict[str, Callable[[Any], Any]] = {
            "structure": _structure,
            "goal": lambda given: str(criterion_of(str(given))),
            "under": _under,
            "priority": _priority,
            "prescription": _prescription,
            "mandatory": _flag,
            "beam": _beam,
            "dose": _dose,
        }
        problems = []
        for name, reader in readers.items():
            try:
                object.__setattr__(self, name, reader(getattr(self, name)))
            except SenrError as error:
                problems.append(error)
        if problems:
            raise SenrError(" ".join(map(str, problems)), problems[0].code)
        if self.dose == SUM and not self.can_be_summed:
            raise SenrError(
                f"A goal on LET or on a single beam has no {SUM}. Give it the dose {NEW}.",
                "badGoal",
            )

    @cached_property
    def criterion(self) -> Criterion:
        return criterion_of(self.goal)

    @property
    def share(self) -> float | None:
        """The share of treatments, from 0 to 1, in which a probability goal is to hold."""
        return None if self.under in UNDER else float(self.under[:-1]) / 100

    @property
    def is_under_errors(self) -> bool:
        """Whether it must hold under a set of errors: it is worst or voxelwise. Private."""
        return self.under in UNDER[1:]

    @property
    def is_on_total(self) -> bool:
        """Whether it is on the dose of all beams together. Private."""
        return self.beam in (None, ONE_OFF)

    @property
    def can_be_summed(self) -> bool:
        """A prior dose has neither LET nor our beams. Private."""
        return self.is_on_total and self.criterion.quantity is None

    @property
    def condition(self) -> str:
        """`under`, and which beams and which dose it means. Private."""
        words = {None: "", EACH: ", each beam", ONE_OFF: ", one beam off"}
        beams = words.get(self.beam, f", beam {self.beam}")  # type: ignore[arg-type]
        return self.under + beams + {None: "", SUM: ", sum", NEW: ", new dose"}[self.dose]

    def on_dose(self, dose: str) -> "Goal":
        """This row with its column dose filled in. Private."""
        stated = copy.copy(self)
        vars(stated).update(dose=dose)
        return stated

    def for_beam(self, beam: int | str) -> "Goal":
        """A part of this row, which messages still name. Private."""
        part = copy.copy(self)
        vars(part).update(beam=beam, written=self)
        return part

    def as_saved(self) -> "Goal":
        """This goal as a saved plan's. Private."""
        saved = copy.copy(self)
        vars(saved).update(is_saved=True)
        return saved

    def __str__(self) -> str:
        return f"{self.structure} {self.goal} ({self.condition})"


# A field of `Goal`, with its reader in `__post_init__`, is all that a column of a sheet needs.
COLUMNS = tuple(spec.name for spec in fields(Goal))
# The columns that hold for every limit of a row, and what an empty cell of each stands for.
ROW_DEFAULTS = {
    spec.name: "" if spec.default is None else str(spec.default)
    for spec in fields(Goal)
    if spec.name not in ("structure", "goal", "mandatory")
}


def _structure(given: Any) -> str:
    if given is None or not (name := str(given).strip()):
        raise SenrError("The structure is missing. Give its name in the cst.", "badGoal")
    return name


def _prescription(given: Any) -> float | None:
    if not (spelled := tidy("" if given is None else str(given))):
        return None
    if not (dose := re.fullmatch(rf"({NUMBER}) ?({DOSE_UNIT})?", spelled)):
        raise SenrError(f"The prescription is {given!r}. Give one dose, such as 60 Gy.", "badGoal")
    dose_gy = total_dose_gy(dose[1], dose[2] if isinstance(given, str) else "gy", spelled)
    if dose_gy == 0:
        raise SenrError("The prescription is 0. Give it in Gy, or leave it out.", "badGoal")
    return dose_gy


def _beam(given: Any) -> int | str | None:
    spelled = re.sub(r"^beam ?| beam$|\.0$", "", tidy("" if given is None else str(given)))
    if spelled in ("", "total", "sum"):
        return None
    if spelled in (EACH, ONE_OFF):
        return spelled
    if not re.fullmatch("[1-9][0-9]{0,2}", spelled):
        raise SenrError(
            f"beam is {given!r}. Give a beam's number, counted from 1, or {EACH}; or leave it "
            "empty for the total dose.",
            "badGoal",
        )
    return int(spelled)


def _dose(given: Any) -> str | None:
    spelled = tidy("" if given is None else str(given))
    if spelled not in ("", SUM, NEW):
        raise SenrError(f"dose is {given!r}. Give {SUM} or {NEW}, or leave it empty.", "badGoal")
    return spelled or None


def _flag(given: Any) -> bool:
    if (flag := FLAGS.get(tidy("" if given is None else str(given)))) is None:
        raise SenrError(f"mandatory is {given!r}. Give yes or no.", "badGoal")
    return flag


def _under(given: Any) -> str:
    spelled = re.sub(r"[-_ ]", "", tidy("" if given is None else str(given)))
    spelled = {"": "nominal", "worstcase": "worst"}.get(spelled, spelled)
    if spelled in UNDER:
        return spelled
    if share := re.fullmatch(rf"({NUMBER}) ?(%?)", tidy(str(given))):
        # A spreadsheet keeps a typed 90% as 0.9.
        percent = decimal(share[1], spelled, "%") * (1 if share[2] else 100)
        if 0 < percent < 100:
            return f"{percent:.10g}%"
    near = difflib.get_close_matches(spelled, UNDER, 1)
    raise SenrError(
        f"under is {given!r}. {f'The nearest right spelling is {near[0]!r}. ' if near else ''}"
        f"Give {', '.join(UNDER)}, or a share of treatments below 100%, such as 90%.",
        "badGoal",
    )


def _priority(given: Any) -> float:
    spelled = tidy("" if given is None else str(given)) or "1"
    if not re.fullmatch(NUMBER, spelled):
        raise SenrError(f"The priority is {given!r}. Give a number, 0 or more.", "badGoal")
    return decimal(spelled, spelled, "")
