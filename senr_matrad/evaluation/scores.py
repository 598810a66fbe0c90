"""What an evaluation found."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..model.case import Case
from ..model.goals.results import as_dicts
from ..runtime.arrays import Bools, Floats
from .clinical import PASS_PERCENT, ClinicalTest
from .cubes import CubeMaker, Cubes
from .errors import ScoredError
from .let import LetScores
from .metrics import AS_SAVED, METRICS, Volume
from .rbe_check import RbeMiss
from .rbe_models import OF_THE_CASE
from .record import Record
from .verdict import Verdict, ranks_of
from .views import Views

COVERED_PERCENT = 95.0
KINDS = ("phase", "range", "setup", "other")
# The parts of `as_dict` that are of the scaled plans: those of a plan, and those of a structure.
_SCALED = ("summary", "stress_test", "nominal", *KINDS, "let", "sampled")


@dataclass(frozen=True, eq=False)
class Stress:
    """The worse of plus and minus each range error. Arrays are (plans, sizes, targets)."""

    sizes_percent: Floats
    estimated: Bools  # (plans, sizes)
    v100_percent: Floats
    d95_percent: Floats

    @staticmethod
    def at_shared_sizes(tests: "Sequence[Stress | None]") -> "Sequence[Stress | None]":
        """Each test at the sizes that all have, unless some test is missing."""
        if len(known := [test for test in tests if test]) < len(tests):
            return tests
        sizes = sorted(set.intersection(*(set(test.sizes_percent) for test in known)))
        shared = [(test, np.isin(test.sizes_percent, sizes)) for test in known]
        return [
            Stress(np.array(sizes), t.estimated[:, at], t.v100_percent[:, at], t.d95_percent[:, at])
            for t, at in shared
        ]


@dataclass(frozen=True, eq=False)
class Samples:
    """Estimated D95 in % of prescription under random errors, shape (plans, samples, targets)."""

    setup_sd_mm: float
    range_sd_percent: float
    d95_percent: Floats

    @property
    def coverage_probability(self) -> Floats:
        """Shape (plans, targets)."""
        return (self.d95_percent >= COVERED_PERCENT).mean(axis=1)


class CaseLabel(NamedTuple):
    """What a report says of a plan's case."""

    name: str
    fractions: float
    dose_grid_mm: Sequence[float]  # along x, y and z

    @classmethod
    def of(cls, case: Case) -> "CaseLabel":
        paths, grid = case.source.paths if case.source else (), case.grid
        sides_mm = [grid.spacing_mm[grid.axes.index(axis)] for axis in "xyz"]
        return cls(paths[0].absolute().name if paths else "Case", case.fractions, sides_mm)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Scores:
    """Dose metrics of plans for one patient, nominal and under errors.

    `values`, the DVHs, `stress`, `samples` and `let` are of the plans times `scales`. The rest is
    of the plans as saved.

    Of a case with several CT phases, `phases` holds each one's own scores. The rest is then the
    worst over them, and the nominal dose is that of `phase`, which is counted from 1.
    """

    unit: str
    plans: tuple[str, ...]
    cases: Sequence[CaseLabel]  # one for each plan
    normalized: bool
    scales: Floats
    volumes: tuple[Volume, ...]
    errors: tuple[ScoredError, ...]
    values: Floats  # (plans, nominal and errors, volumes, METRICS)
    dvh_axis_gy: Floats
    dvh_percent: Floats  # (plans, nominal and errors, volumes, bins)
    as_saved: Floats  # (plans, volumes, AS_SAVED), with no error
    verdicts: Sequence[Verdict] = ()  # by plan, as all further sequences but `phases`
    rbe_misses: Sequence[Sequence[RbeMiss] | None] = ()  # None where that was not checked
    beams: Sequence[Sequence[dict[str, Any]]] = ()
    stress: Stress | None = None
    samples: Samples | None = None
    views: Sequence[Views] = ()
    cube_makers: Sequence[tuple[CubeMaker, int]] = ()  # with the plan's place in its maker
    let: LetScores | None = None
    variable_rbe: bool = False
    rbe_model: str | None = None  # if it is not the one that the case plans with
    phase: int | None = None
    phases: tuple["Scores", ...] = ()
    notes: tuple[str, ...] = ()
    inputs: tuple[Path, ...] = ()
    record: Record = field(default_factory=Record)

    @property
    def title(self) -> str:
        return ", ".join(dict.fromkeys(case.name for case in self.cases))

    @property
    def cubes(self) -> Cubes | None:
        """What the viewer shows; None without pictures. The first use calculates it."""
        if not self.cube_makers:
            return None
        case, tested = self.cube_makers[0][0].case, bool(self.tests)
        derived = {each.name: each for maker, _ in self.cube_makers for each in maker.derived}
        further = tuple(derived.values())
        plans = [maker.cubes(place, tested, further) for maker, place in self.cube_makers]
        errors = " or ".join(dict.fromkeys(v.uncertainty.in_words for v in self.verdicts))
        return Cubes(case.ct_grid, case.ct_hu, errors if tested else "", plans, further)

    @property
    def tests(self) -> list[ClinicalTest]:
        """Each plan's clinical test; none, unless it could be run for all."""
        tests = [verdict.clinical for verdict in self.verdicts if verdict.clinical]
        return tests if len(tests) == len(self.plans) else []

    @property
    def errors_in_words(self) -> str:
        """Those of the verdicts."""
        return " or ".join(dict.fromkeys(verdict.errors_in_words for verdict in self.verdicts))

    @property
    def has_sheet(self) -> bool:
        return any(verdict.goals for verdict in self.verdicts)

    @property
    def targets(self) -> list[Volume]:
        """The prescribed targets; they lead `volumes`."""
        return [volume for volume in self.volumes if volume.prescription_gy is not None]

    @property
    def kinds(self) -> list[str]:
        """The kinds of error that were scored."""
        return [kind for kind in KINDS if any(error.kind == kind for error in self.errors)]

    def scenarios(self, kind: str) -> list[int]:
        """The places along the second axis of `values` that `kind` spans, with no error too."""
        kinds = () if kind == "nominal" else (kind, "phase")
        return [0, *(i for i, error in enumerate(self.errors, start=1) if error.kind in kinds)]

    def estimated(self, kind: str, plan: int | None = None) -> bool:
        """Whether any figure of this kind of error rests on the warp; by default, for any plan."""
        return any(error.estimated_for(plan) for error in self.errors if error.kind == kind)

    def worst(self, kind: str) -> Floats:
        """Shape (plans, volumes, METRICS): the highest, but the lowest of a target's coverage."""
        values = self.values[:, self.scenarios(kind)]
        is_target = np.array([volume.is_target for volume in self.volumes])
        lowest = is_target[:, None] & ~np.isin(METRICS, ("d2_gy", "max_gy"))
        return np.where(lowest, values.min(axis=1), values.max(axis=1))

    def summary(self) -> dict[str, dict[str, float]]:
        """Each plan's headline figures.

        `d95_nominal`, `d95_range` and `d95_setup` are in % of prescription, and like `v95_...`
        and `v100_...` they are means over the targets. `homogeneity` is the highest target's
        nominal D95/D5, and `organ_mean_gy` the mean over organs of their nominal mean dose.
        """
        count = len(self.targets)
        prescribed = np.array([target.prescription_gy for target in self.targets])
        columns = {"homogeneity": self.values[:, 0, 0, METRICS.index("homogeneity")]}
        for kind in ("nominal", *self.kinds):
            worst = self.worst(kind)[:, :count]
            d95_percent = 100 * worst[..., METRICS.index("d95_gy")] / prescribed
            columns[f"d95_{kind}"] = d95_percent.mean(1)
            for name in ("v95", "v100"):
                columns[f"{name}_{kind}"] = worst[..., METRICS.index(f"{name}_percent")].mean(1)
        if organs := [i for i, v in enumerate(self.volumes) if not (v.is_target or v.is_body)]:
            columns["organ_mean_gy"] = self.values[:, 0, organs, METRICS.index("mean_gy")].mean(1)
        return {
            plan: {name: float(column[i]) for name, column in columns.items()}
            for i, plan in enumerate(self.plans)
        }

    def as_dict(self) -> dict[str, Any]:
        """Every figure, in types that JSON can hold. It needs the verdicts."""
        summary = self.summary()
        worst = {kind: self.worst(kind) for kind in ("nominal", *self.kinds)}
        ranks = ranks_of(self.verdicts)
        found: dict[str, Any] = {
            "format_version": 1,
            "dose_unit": self.unit,
            "normalized_to": self.targets[0].name if self.normalized else None,
            "scaled": list(_SCALED) if self.normalized else [],
            "clinical_test": self._test_conditions(),
            "errors": _listed(self.errors),
            "estimated": {kind: self.estimated(kind) for kind in self.kinds},
            "plans": [
                {
                    "name": plan,
                    "verdict": verdict.as_dict() | {"rank": ranks[i]},
                    "extremes": list(map(asdict, verdict.extremes)),
                    "clinical_test": _test_result(verdict),
                    "goals": as_dicts(verdict.goals),
                    "goals_met": verdict.goals_met,
                    "default_goals": as_dicts(verdict.default_goals),
                    "scale": float(self.scales[i]),
                    "summary": summary[plan],
                    "structures": [self._structure(i, j, worst) for j in range(len(self.volumes))],
                    "stress_test": self._stress(i),
                    "estimated": {kind: self.estimated(kind, i) for kind in self.kinds},
                    "case": self.cases[i]._asdict(),
                    "beams": list(self.beams[i]) if self.beams else [],
                    "missed_with_mcnamara": self._rbe_misses(i),
                }
                for i, (plan, verdict) in enumerate(zip(self.plans, self.verdicts, strict=True))
            ],
            "notes": list(self.notes),
        }
        if self.variable_rbe:
            found["rbe_model"] = self.rbe_model or OF_THE_CASE
        if self.let is not None:
            found["letd_above_gy"] = self.let.above_gy
        if self.phases:
            found["nominal_phase"] = self.phase
            found["phases"] = [
                {"phase": p.phase, "plans": p.as_dict()["plans"]} for p in self.phases
            ]
        return found

    def _test_conditions(self) -> dict[str, Any] | None:
        """Those of the first plan."""
        if not (tests := self.tests):
            return None
        uncertainty = self.verdicts[0].uncertainty
        return {
            "error_set": uncertainty.name,
            "setup_mm": uncertainty.setup_mm,
            "range_percent": uncertainty.range_percent,
            "pass_percent": PASS_PERCENT,
            "estimated": any(test.estimated for test in tests),
            "errors": _listed(tests[0].errors),
        }

    def _structure(self, plan: int, place: int, worst: Mapping[str, Floats]) -> dict[str, Any]:
        volume = self.volumes[place]
        entry: dict[str, Any] = {
            "name": volume.name,
            "kind": "target" if volume.is_target else "body" if volume.is_body else "organ",
            "prescription_gy": volume.prescription_gy,
            "as_saved": dict(zip(AS_SAVED, self.as_saved[plan, place].tolist(), strict=True)),
        }
        for kind, values in worst.items():
            pairs = zip(METRICS, values[plan, place].tolist(), strict=True)
            entry[kind] = {name: value for name, value in pairs if not np.isnan(value)}
        if (test := self.verdicts[plan].clinical) and (figures := test.figures(place)):
            entry["voxelwise"] = figures
        if self.let is not None:
            entry["let"] = self.let.figures(plan, place)
        if self.samples is not None and volume.prescription_gy is not None:
            entry["sampled"] = {
                "estimated": True,
                "samples": self.samples.d95_percent.shape[1],
                "coverage_probability": float(self.samples.coverage_probability[plan, place]),
            }
        return entry

    def _rbe_misses(self, plan: int) -> list[dict[str, Any]] | None:
        misses = self.rbe_misses[plan] if self.rbe_misses else None
        return None if misses is None else [miss.as_dict() for miss in misses]

    def _stress(self, plan: int) -> list[dict[str, Any]]:
        if (stress := self.stress) is None:
            return []
        return [
            {
                "range_percent": float(size),
                "estimated": bool(stress.estimated[plan, i]),
                "v100_percent": float(stress.v100_percent[plan, i].mean()),
                "d95_percent": float(stress.d95_percent[plan, i].mean()),
            }
            for i, size in enumerate(stress.sizes_percent)
        ]


def _listed(errors: Sequence[ScoredError]) -> list[dict[str, Any]]:
    return [{"label": e.label, "kind": e.kind, "estimated": e.estimated} for e in errors]


def _test_result(verdict: Verdict) -> dict[str, Any] | None:
    if (test := verdict.clinical) is None:
        return None
    return {
        "passed": bool(test.covered.all()),
        "whole_set": verdict.uncertainty.is_clinical,
        "min_d98_percent": float(test.in_percent(test.min_d98_gy).min()),
        "max_d2_percent": float(test.in_percent(test.max_d2_gy)[0]),
        "estimated": test.estimated,
    }
