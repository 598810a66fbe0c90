"""Every figure of an evaluation, one a row."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..evaluation.metrics import METRICS
from ..evaluation.scores import Scores

CSV_HEAD = ("plan", "structure", "condition", "metric", "value", "estimated")
Rows = Iterator[list[Any]]


def csv_rows(result: Scores) -> Rows:
    """Under `CSV_HEAD`."""
    for i, plan in enumerate(result.plans):
        yield [plan, "", "nominal", "scale", result.scales[i], False]
        for rows in (_tests, _metrics, _coverage, _let):
            yield from ([plan, *row] for row in rows(result, i))
        for own in result.phases:
            for structure, condition, *rest in (*_tests(own, i), *_let(own, i)):
                yield [plan, structure, f"phase {own.phase}, {condition}", *rest]


def _tests(result: Scores, plan: int) -> Rows:
    for kind, goals in (("goal", result.goals), ("default goal", result.default_goals)):
        for record in goals[plan] if goals else ():
            start = [record["structure"], f"{kind} {record['goal']}, {record['under']}"]
            if not record.get("checked", True):
                yield [*start, "checked", 0.0, False]
            if record.get("mandatory"):
                yield [*start, "mandatory", 1.0, False]
            for name in ("value", "margin", "met", "share"):
                if record[name] is not None:
                    yield [*start, name, float(record[name]), record["estimated"]]
    if (test := result.clinical) is not None:
        for j, volume in enumerate(result.volumes):
            for name, value in test.figures(plan, j).items():
                yield [volume.name, "voxelwise", name, value, test.estimated]


def _metrics(result: Scores, plan: int) -> Rows:
    conditions = [("nominal", result.values[:, 0], False)]
    conditions += [(f"worst {k}", result.worst(k), result.estimated(k)) for k in result.kinds]
    conditions += [
        (error.label, result.values[:, scenario], error.estimated)
        for scenario, error in enumerate(result.errors, start=1)
    ]
    for j, volume in enumerate(result.volumes):
        for condition, values, mark in conditions:
            for name, value in zip(METRICS, values[plan, j], strict=True):
                if not np.isnan(value):
                    yield [volume.name, condition, name, value, mark]


def _coverage(result: Scores, plan: int) -> Rows:
    for j, target in enumerate(result.targets):
        if (stress := result.stress) is not None:
            for k, size in enumerate(stress.sizes_percent):
                start, mark = [target.name, f"stress {size:g}%"], bool(stress.estimated[k])
                yield [*start, "v100_percent", stress.v100_percent[plan, k, j], mark]
                yield [*start, "d95_percent", stress.d95_percent[plan, k, j], mark]
        if result.samples is not None:
            chance = result.samples.coverage_probability[plan, j]
            yield [target.name, "sampled", "coverage_probability", chance, True]


def _let(result: Scores, plan: int) -> Rows:
    if result.let is not None:
        for j, volume in enumerate(result.volumes):
            for name, value in result.let.figures(plan, j).items():
                yield [volume.name, "let", name, value, False]
