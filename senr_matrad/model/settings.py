"""The choices that make a plan. Each value is checked here, for all three front ends."""

import math
import numbers
import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, fields, replace
from typing import TYPE_CHECKING, Any

from ..errors import SenrError
from .goals.criterion import tidy
from .goals.goal import Goal

if TYPE_CHECKING:  # it loads NumPy, which --help must not wait for
    from .prior import PriorDose

SOLVERS = ("newton", "fista", "chambolle-pock")
OUTSIDE_PENCIL_BEAMS = ("matlab", "octave", "pyradplan")
PENCIL_BEAMS = ("builtin", *OUTSIDE_PENCIL_BEAMS)
ENGINES = (*PENCIL_BEAMS, "fine-sampling", "mcsquare")
ERROR_SETS = ("axes", "combined")
SHIFTER_USES = ("auto", "always", "never")
SENSITIVITIES = ("gradient", "neighbour", "uniform")
# Goals under errors use these with any method.
FOR_GOALS = ("error_set", "setup_mm", "range_percent", "errors")
# The largest field of a usual nozzle, in IEC X and Y at the isocentre.
FIELD_MM = (300.0, 400.0)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The keywords of `optimize`. None stands for the method's default.

    Parameters
    ----------
    margin
        Millimetres by which targets grow before overlap priorities apply.
    lambda_b, lambda_u, lambda_v
        Weights of the sensitivities along and across the beam.
    raw_lambda
        Take the lambdas as the paper's plain factors, not as normalised ones.
    sensitivity
        "gradient" is the paper's; "neighbour" compares neighbouring spots; "uniform" gives every
        spot the same penalty, as a control.
    goals
        Clinical goals. `sheets.settings` reads them from a sheet, rows or dicts.
    default_goals
        Whether the default goals are added to them.
    skip_missing
        Whether goals on structures that are not contoured are listed as not checked, or refused.
    structures
        The patient's name, or an expression, for each name in the goals that differs.
    ignore_column
        The heading, or the headings, of the sheet's columns to leave out as it is read.
    prior_dose
        The file of an earlier course, which goals on the sum count: a saved plan or an RT Dose.
    time_limit
        For goals: the seconds after which the best plan so far is returned.
    error_set
        "axes" for the paper's eight errors, or "combined" for the clinic's 28.
    setup_mm, range_percent
        The sizes of those errors.
    random_setup_mm
        For probability goals: the standard deviation of each fraction's own shift along each axis.
    beam_error_mm
        How far each beam alone may be off along any axis; by default 3.
    field_mm
        The nozzle's largest field, in IEC X and Y at the isocentre. Spots outside it get no weight.
    sfo
        Whether each beam gives an even share of each target that it can reach.
    errors
        For "wc-warp", in place of those: rows of (x mm, y mm, z mm, range %).
    min_weight
        Each spot's weight is zero or at least this.
    min_mu
        Each spot has no weight, or at least this many monitor units in one fraction. By default a
        plan to goals takes the machine's own minimum, and any other has none.
    max_mu
        The most monitor units of a spot in one painting; by default the machine's own maximum.
    max_layers
        The most energy layers that have weight, in all beams together.
    tolerance
        The distance from the optimum at which the solver stops, as a share of the objective.
    """

    method: str = "senr"
    margin: float = 0.0
    lambda_b: float | None = None
    lambda_u: float | None = None
    lambda_v: float | None = None
    raw_lambda: bool = False
    sensitivity: str = "gradient"
    setup_mm: float | None = None
    range_percent: float | None = None
    errors: Sequence[Sequence[float]] | None = None
    error_set: str | None = None
    goals: Sequence[Goal] | None = None
    default_goals: bool = True
    skip_missing: bool = False
    structures: Mapping[str, str] | None = None
    ignore_column: str | Sequence[str] | None = None
    prior_dose: "str | os.PathLike[str] | PriorDose | None" = None
    time_limit: float | None = None
    random_setup_mm: float | None = None
    beam_error_mm: float | None = None
    field_mm: tuple[float, float] = FIELD_MM
    sfo: bool = False
    min_weight: float = 0.0
    min_mu: float | None = None
    max_mu: float | None = None
    max_layers: int | None = None
    solver: str = "newton"
    tolerance: float | None = None
    max_iterations: int | None = None
    threads: int | None = None

    @classmethod
    def of(cls, **keywords: Any) -> "Settings":
        """Settings from a user's keywords; an unknown one is refused by name."""
        known = [spec.name for spec in fields(cls)]
        if unknown := sorted(set(keywords) - set(known)):
            raise SenrError(
                f"Unknown setting {', '.join(unknown)}. The settings are {', '.join(known)}.",
                "badSetting",
            )
        given = {name: value for name, value in keywords.items() if value is not None}
        if "goals" in given:
            given.setdefault("method", "")  # the goals and the case decide
        return cls(**given)

    def __post_init__(self) -> None:
        choices: dict[str, Sequence[str]] = {
            "solver": SOLVERS,
            "sensitivity": SENSITIVITIES,
        }
        if self.error_set is not None:
            choices["error_set"] = ERROR_SETS
        for name, allowed in choices.items():
            self._require(name, getattr(self, name) in allowed, f"one of {', '.join(allowed)}")
        for name in ("raw_lambda", "default_goals", "skip_missing", "sfo"):
            value = getattr(self, name)
            self._require(name, getattr(value, "size", 1) == 1 and value in (0, 1), "true or false")
            object.__setattr__(self, name, bool(value))
        lambdas = ("lambda_b", "lambda_u", "lambda_v")
        for name in (
            "margin",
            *lambdas,
            "setup_mm",
            "range_percent",
            "random_setup_mm",
            "beam_error_mm",
            "min_weight",
            "min_mu",
        ):
            self._number(name, float, 0, math.inf, "a finite number, 0 or more")
        self._number("range_percent", float, 0, 100, "a percentage below 100")
        self._number("tolerance", float, 1e-9, 1, "a number between 1e-9 and 1")
        for name in ("max_layers", "max_iterations", "threads"):
            self._number(name, int, 1, math.inf, "a whole number, 1 or more")
        self._number("max_mu", float, math.ulp(0), math.inf, "a finite number above 0")
        is_named = isinstance(self.prior_dose, str | os.PathLike | None)
        is_prior = is_named or hasattr(self.prior_dose, "courses")
        self._require("prior_dose", is_prior, "the file of a saved plan, or of an RT Dose")
        self._check_field()
        self._check_errors()
        self._check_structures()
        self._check_ignore_column()
        self._check_random_setup()
        self._check_time_limit()
        if self.raw_lambda:
            for name in lambdas[:2]:
                self._require(name, getattr(self, name) is not None, "a value with raw_lambda")

    def as_dict(self) -> dict[str, Any]:
        """In plain values, with a prior dose by its file's name. Private."""
        name = None if self.prior_dose is None else str(self.prior_dose)
        return asdict(replace(self, prior_dose=name))

    def with_goals(self, goals: Sequence[Goal]) -> "Settings":
        """For those of its goals that are checked on a case. Private."""
        random_mm = self.random_setup_mm if any(goal.share for goal in goals) else None
        if self.goals and not goals:  # only the cst's objectives are left to plan for
            method = self.method or "conv"
            return replace(self, goals=None, method=method, time_limit=None, random_setup_mm=None)
        return replace(self, goals=goals or None, random_setup_mm=random_mm)

    def _require(self, name: str, valid: bool, wanted: str) -> None:
        if not valid:
            raise SenrError(f"{name} is {getattr(self, name)!r}. Give {wanted}.", "badSetting")

    def _number(self, name: str, kind: type, low: float, high: float, wanted: str) -> None:
        if (value := getattr(self, name)) is not None:
            in_range = isinstance(value, numbers.Real) and low <= float(value) < high
            self._require(name, in_range and kind(value) == value, wanted)
            object.__setattr__(self, name, kind(value))

    def _check_field(self) -> None:
        given: Any = self.field_mm
        try:
            (row,) = given if len(given) == 1 else [given]  # MATLAB gives a matrix of one row
            sizes = () if isinstance(row, str) else tuple(float(size) for size in row)
        except (TypeError, ValueError):
            sizes = ()
        valid = len(sizes) == 2 and all(0 < size < math.inf for size in sizes)
        self._require("field_mm", valid, "two sizes in mm above 0, X and Y, such as 300,400")
        object.__setattr__(self, "field_mm", sizes)

    def _check_errors(self) -> None:
        if self.errors is None:
            return
        try:
            rows = tuple(tuple(float(size) for size in row) for row in self.errors)
        except (TypeError, ValueError):
            rows = ()
        valid = all(len(r) == 4 and all(map(math.isfinite, r)) and abs(r[3]) < 100 for r in rows)
        self._require("errors", bool(rows) and valid, "rows of (x mm, y mm, z mm, range %)")
        for name in ("error_set", "setup_mm", "range_percent"):
            self._require(name, getattr(self, name) is None, "either this or errors, not both")
        object.__setattr__(self, "errors", rows)

    def _check_structures(self) -> None:
        """A mapping, or a list of pairs or of texts such as "A=B"."""
        given: Any = [self.structures] if isinstance(self.structures, str) else self.structures
        if given is None:
            return
        try:
            rows = list(given.items() if isinstance(given, Mapping) else given)
            split = [row.split("=", 1) if isinstance(row, str) else row for row in rows]
            pairs = [(ours.strip(), theirs.strip()) for ours, theirs in split]
        except (TypeError, ValueError, AttributeError):
            pairs = [("", "")]
        wanted = "the sheet's name and the patient's, as in Parotid_L=LeftParotid"
        self._require("structures", all(map(all, pairs)), wanted)
        once = len({tidy(ours) for ours, _ in pairs}) == len(set(pairs))
        self._require("structures", once, "each of the sheet's names once")
        object.__setattr__(self, "structures", dict(pairs) or None)

    def _check_ignore_column(self) -> None:
        given = [self.ignore_column] if isinstance(self.ignore_column, str) else self.ignore_column
        if given is not None:
            valid = isinstance(given, list | tuple) and all(isinstance(n, str) for n in given)
            self._require("ignore_column", valid, "a column's heading, or a list of them")
            object.__setattr__(self, "ignore_column", tuple(given))

    def _check_time_limit(self) -> None:
        self._number("time_limit", float, math.ulp(0), math.inf, "a number of seconds above 0")
        if self.time_limit is not None and not self.goals:
            raise SenrError(
                "time_limit acts only on plans to goals. Leave it out, give goals, or use "
                "max_iterations.",
                "badSetting",
            )

    def _check_random_setup(self) -> None:
        if self.random_setup_mm and not any(goal.share for goal in self.goals or ()):
            raise SenrError(
                "random_setup_mm acts only on goals with a share of treatments, such as 90%. "
                "Leave it out, or give such a goal.",
                "badSetting",
            )


def errors_over(saved: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """Settings on top of saved ones. A list of errors replaces a saved set, and a set a list."""
    of_a_set = {*FOR_GOALS} - {"errors"}
    replaced = of_a_set if "errors" in given else {"errors"} if of_a_set & given.keys() else ()
    return {name: value for name, value in saved.items() if name not in replaced} | dict(given)


@dataclass(frozen=True)
class Effort:
    """How long Monte Carlo simulates each dose: to a noise level, or a count of protons."""

    noise_percent: float | None = None
    primaries: int | None = None

    def __post_init__(self) -> None:
        if self.noise_percent is not None and self.primaries is not None:
            raise SenrError("Give either noise_percent or primaries, not both.", "badSetting")
        for name, kind, low, high, wanted in (
            ("noise_percent", float, 0.05, 20, "a percentage from 0.05 to 20"),
            ("primaries", int, 1000, 1e11, "a whole number from 1000 to 1e11"),
        ):
            if (value := getattr(self, name)) is not None:
                in_range = isinstance(value, numbers.Real) and low <= float(value) <= high
                if not in_range or kind(value) != value:
                    raise SenrError(f"{name} is {value!r}. Give {wanted}.", "badSetting")
                object.__setattr__(self, name, kind(value))
