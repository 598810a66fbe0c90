"""The study's results for all patients, as the paper's tables."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..evaluation.clinical import PASS_PERCENT
from ..evaluation.verdict import OUTCOMES
from ..report.case_csv import verdict_rows
from ..report.tables import number
from ..report.text import Cell, Table, plain
from ..runtime.arrays import Floats

CSV_HEAD = ("patient", "plan", "structure", "condition", "metric", "value", "estimated")
KINDS = ("range", "setup")
SCALED = "Scaled to the prescription"
_MIXED = "Min D98, Max D2 and any verdict are as saved; all other columns are scaled"
_BASES = {
    "rbe_model": "Scored with a variable RBE",
    "phases": "Scored under errors by the worst of several CT phases",
}


@dataclass(frozen=True)
class Cohort:
    """`results` holds what `patient.plan_and_score` and `patient.calculate` gave, by patient."""

    plans: tuple[str, ...]
    results: Mapping[str, dict[str, Any]]
    failures: Mapping[str, str]

    def entry(self, patient: str, plan: str) -> dict[str, Any]:
        return next(p for p in self.results[patient]["evaluation"]["plans"] if p["name"] == plan)

    def targets(self, patient: str, plan: str) -> list[dict[str, Any]]:
        return [s for s in self.entry(patient, plan)["structures"] if s["prescription_gy"]]

    def column(self, plan: str, name: str) -> Floats:
        """One headline figure for each patient."""
        entries = (self.entry(patient, plan) for patient in self.results)
        return np.array(
            [(e["summary"] | (e.get("clinical_test") or {})).get(name, np.nan) for e in entries],
            float,
        )

    def mean(self, plan: str, name: str) -> float:
        values = self.column(plan, name)
        return float(np.nanmean(values)) if np.isfinite(values).any() else np.nan

    def estimated(self, kind: str) -> bool:
        if kind == "clinical":
            tests = (r["evaluation"].get("clinical_test") for r in self.results.values())
            return any(test and test["estimated"] for test in tests)
        return any(r["evaluation"]["estimated"].get(kind, False) for r in self.results.values())

    @property
    def notes(self) -> list[str]:
        return [f"{name}: {note}" for name, r in self.results.items() for note in r["notes"]]

    def verdict(self) -> list[str]:
        total = len(self.results) + len(self.failures)
        lines = [f"{len(self.results)} of {total} patients were planned and evaluated."]
        if not self.results:
            return lines
        outcomes = "; ".join(f"{plan} has {self._outcomes(plan)}" for plan in self.plans)
        lines.append(f"The verdicts of their reports, on the plans as saved: {outcomes}.")
        if np.isfinite(self.mean(self.plans[0], "passed")):
            counts = [
                f"{plan} in {np.nansum(self.column(plan, 'passed')):g}" for plan in self.plans
            ]
            lines.append(
                f"Of these patients, every target's voxel-wise minimum D98 is {PASS_PERCENT:g}% or "
                f"more{', by estimate,' * self.estimated('clinical')} with {', '.join(counts)}."
            )
        pairs = [(plan, "Conv") for plan in ("SenR-PTV", "WC", "wc-warp")]
        for plan, other in [*pairs, ("SenR-PTV", "Control-matched")]:
            if {plan, other} <= set(self.plans):
                ranged, shifted = (self._change(plan, other, f"d95_{k}", 1) for k in KINDS)
                lines.append(
                    f"{plan} against {other}, both scaled: the lowest D95 changes by {ranged} "
                    f"points under range errors and {shifted} under setup errors, "
                    f"homogeneity by {self._change(plan, other, 'homogeneity', 3)}."
                )
        for key, words in _BASES.items():
            if names := [name for name, r in self.results.items() if key in r["evaluation"]]:
                lines.append(f"{words}: {', '.join(names)}.")
        return lines

    def outcome(self, patient: str, plan: str) -> str:
        return self.entry(patient, plan)["verdict"]["outcome"]

    def _outcomes(self, plan: str) -> str:
        found = [self.outcome(patient, plan) for patient in self.results]
        return ", ".join(f"{o.upper()} in {found.count(o)}" for o in OUTCOMES if o in found)

    def _change(self, plan: str, other: str, name: str, digits: int) -> str:
        mark = "~" * self.estimated(name.rpartition("_")[2])
        return f"{mark}{self.mean(plan, name) - self.mean(other, name):+.{digits}f}"

    def _clinical_columns(self) -> list[tuple[str, str, int, bool]]:
        mark = self.estimated("clinical")
        return [("Min D98 %", "min_d98_percent", 2, mark), ("Max D2 %", "max_d2_percent", 2, mark)]

    def headline(self) -> Table:
        """Means over patients of each patient's mean over targets."""
        columns = self._clinical_columns() + [
            (f"{metric.upper()} % {kind}", f"{metric}_{kind}", 2, self.estimated(kind))
            for kind in KINDS
            for metric in ("d95", "v95", "v100")
        ]
        columns += [("D95/D5", "homogeneity", 3, False), ("Organs Gy", "organ_mean_gy", 2, False)]
        rows = [
            [
                plan,
                *(number(self.mean(plan, key), digits, mark) for _, key, digits, mark in columns),
            ]
            for plan in self.plans
        ]
        return Table(["Plan", *(column[0] for column in columns)], rows, 1, _MIXED)

    def by_patient(self) -> Table:
        columns = self._clinical_columns()
        columns += [(f"D95 % {k}", f"d95_{k}", 2, self.estimated(k)) for k in KINDS]
        columns += [("D95/D5", "homogeneity", 4, False), ("Organs Gy", "organ_mean_gy", 2, False)]
        rows = list[list[str | Cell]]()
        for i, patient in enumerate(self.results):
            for plan in self.plans:
                outcome = self.outcome(patient, plan)
                cells = (number(self.column(plan, key)[i], n, mark) for _, key, n, mark in columns)
                rows.append([plan, patient, Cell(outcome.upper(), outcome), *cells])
        head = ["Plan", "Patient", "Verdict", *(column[0] for column in columns)]
        return Table(head, rows, 3, _MIXED)

    def times(self, clock: str) -> Table:
        """The paper's table II, in "seconds" or "cpu_seconds"."""
        stages = ["Nominal dose", "Error doses", "Sensitivities", *self.plans]
        values = np.array(
            [[self._times(p).get(stage, {}).get(clock) for stage in stages] for p in self.results],
            float,
        )
        rows = [
            [name, *(number(value, 2 if value < 10 else 1 if value < 100 else 0) for value in row)]
            for name, row in zip([*self.results, "Mean"], [*values, values.mean(0)], strict=True)
        ]
        return Table(["Patient", *stages], rows)

    def _times(self, patient: str) -> dict[str, dict[str, float]]:
        return self.results[patient]["dose_times"] | self.results[patient]["times"]

    @property
    def reference(self) -> str:
        """The plan with which organ doses are compared."""
        return next((plan for plan in ("WC", "wc-warp") if plan in self.plans), self.plans[0])

    def organ_changes(self, plan: str) -> Table:
        """The paper's tables III and IV: nominal Dmean / D2 of `plan` minus the reference's."""
        changes: dict[str, dict[str, list[float]]] = {}
        for patient in self.results:
            own, other = (self.entry(patient, p)["structures"] for p in (plan, self.reference))
            for ours, theirs in zip(own, other, strict=True):
                if ours["kind"] == "organ":
                    pair = [ours["nominal"][m] - theirs["nominal"][m] for m in ("mean_gy", "d2_gy")]
                    changes.setdefault(ours["name"], {})[patient] = pair

        def cell(pairs: list[list[float]]) -> str:
            return "{:+.2f} / {:+.2f}".format(*np.mean(pairs, axis=0)) if pairs else ""

        def row(name: str, organs: list[dict[str, list[float]]]) -> list[str]:
            each = [[organ[p] for organ in organs if p in organ] for p in self.results]
            return [name, *map(cell, each), cell([pair for pairs in each for pair in pairs])]

        rows = [row(name, [organ]) for name, organ in changes.items()]
        rows.append(row("Mean", list(changes.values())))
        return Table(["Organ", *self.results, "Mean"], rows, 1, SCALED)

    def text(self) -> str:
        failed = [f"{name} failed. {message}" for name, message in self.failures.items()]
        blocks = ["\n".join(map(plain, [*self.verdict(), *failed]))]
        if self.results:
            blocks += [str(self.headline()), f"Seconds\n{self.times('seconds')}"]
        return "\n\n".join(blocks)

    def as_dict(self) -> dict[str, Any]:
        patients = {
            name: {"evaluation": r["evaluation"], "times": self._times(name), "notes": r["notes"]}
            for name, r in self.results.items()
        }
        return {"format_version": 1, "patients": patients, "failures": dict(self.failures)}

    def csv_rows(self) -> Iterator[list[Any]]:
        for patient, result in self.results.items():
            estimated = result["evaluation"]["estimated"]
            for stage, clocks in self._times(patient).items():
                for clock, value in clocks.items():
                    yield [patient, stage, "", "time", clock, value, False]
            for plan in self.plans:
                entry = self.entry(patient, plan)
                yield from ([patient, plan, *row] for row in verdict_rows(entry))
                for structure in entry["structures"]:
                    for metric, value in structure.get("voxelwise", {}).items():
                        mark = result["evaluation"]["clinical_test"]["estimated"]
                        yield [patient, plan, structure["name"], "voxelwise", metric, value, mark]
                    for metric, value in structure.get("let", {}).items():
                        yield [patient, plan, structure["name"], "let", metric, value, False]
                    for kind in ("nominal", *estimated):
                        condition = kind if kind == "nominal" else f"worst {kind}"
                        start = [patient, plan, structure["name"], condition]
                        for metric, value in structure[kind].items():
                            yield [*start, metric, value, estimated.get(kind, False)]
                for point in entry["stress_test"]:
                    start = [patient, plan, "", f"stress {point['range_percent']:g}%"]
                    for metric in ("v100_percent", "d95_percent"):
                        yield [*start, metric, point[metric], point["estimated"]]
