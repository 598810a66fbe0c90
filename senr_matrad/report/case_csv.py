"""Every figure of an evaluation, one a row."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ..evaluation.metrics import AS_SAVED, METRICS
from ..evaluation.scores import Scores
from ..evaluation.verdict import OUTCOMES
from .text import VERSION_COLUMN

CSV_HEAD = (
    *("plan", "structure", "condition", "metric", "value", "estimated"),
    *(VERSION_COLUMN, "scaled"),
)
Rows = Iterator[list[Any]]


def csv_rows(result: Scores) -> Rows:
    """Under `CSV_HEAD`, without the version."""
    scaled = result.normalized
    for i, entry in enumerate(result.as_dict()["plans"]):
        plan = entry["name"]
        yield [plan, "", "nominal", "scale", result.scales[i], False, False]
        for rows in (verdict_rows(entry), _tests(result, i), _rbe(entry), _as_saved(result, i)):
            yield from ([plan, *row, False] for row in rows)
        for rows in (_metrics(result, i), _coverage(result, i), _let(result, i)):
            yield from ([plan, *row, scaled] for row in rows)
        for own in result.phases:
            for rows, mark in ((_tests(own, i), False), (_let(own, i), scaled)):
                for structure, condition, *rest in rows:
                    yield [plan, structure, f"phase {own.phase}, {condition}", *rest, mark]


def verdict_rows(entry: Mapping[str, Any]) -> Rows:
    """The verdict and the hot and cold spots, from one plan's part of `as_dict`."""
    verdict, test = entry["verdict"], entry["clinical_test"]
    judged = [*entry["goals"], *entry["default_goals"], *([test] if test else [])]
    estimated = any(each["estimated"] for each in judged)
    figures = {outcome: verdict["outcome"] == outcome for outcome in OUTCOMES}
    figures["rank"] = verdict["rank"]
    for kind in ("mandatory", "other", "default"):
        figures |= {f"{kind}_{name}": count for name, count in verdict[kind].items()}
    if test:
        figures["clinical_test_passed"] = test["passed"]
    yield from (["", "verdict", name, float(value), estimated] for name, value in figures.items())
    for spot in entry["extremes"]:
        figures = {name: spot[name] for name in ("dose_gy", "percent", "phase") if name in spot}
        for name, value in (figures | _place(spot["position_mm"])).items():
            if value is not None:
                condition = f"{spot['kind']}, {spot['under']}"
                yield [spot["structure"], condition, name, float(value), spot["estimated"]]


def _rbe(entry: Mapping[str, Any]) -> Rows:
    for miss in entry["missed_with_mcnamara"] or ():
        start = [miss["structure"], f"goal {miss['goal']}, {miss['under']}"]
        yield [*start, "mcnamara_value", miss["mcnamara_value"], miss["estimated"]]


def _place(position_mm: Sequence[float] | None) -> dict[str, float]:
    return {f"{axis}_mm": mm for axis, mm in zip("xyz", position_mm or (), strict=False)}


def _as_saved(result: Scores, plan: int) -> Rows:
    for volume, values in zip(result.volumes, result.as_saved[plan], strict=True):
        for name, value in zip(AS_SAVED, values, strict=True):
            yield [volume.name, "as saved", name, value, False]
    for number, beam in enumerate(result.beams[plan] if result.beams else (), start=1):
        figures = dict(beam)
        for share in figures.pop("targets"):
            for name in ("mean_percent", "d98_percent", "d2_percent"):
                yield [share["name"], f"beam {number}", name, share[name], False]
        end = {f"end_{name}": mm for name, mm in _place(figures.pop("end_mm")).items()}
        for name, value in (figures | end).items():
            if value is not None:
                yield ["", f"beam {number}", name, float(value), name == "seconds"]


def _tests(result: Scores, plan: int) -> Rows:
    verdict = result.verdicts[plan]
    for kind, results in (("goal", verdict.goals), ("default goal", verdict.default_goals)):
        for each in results:
            start = [each.goal.structure, f"{kind} {each.goal.goal}, {each.goal.under}"]
            if not each.checked:
                yield [*start, "checked", 0.0, False]
            if each.goal.mandatory:
                yield [*start, "mandatory", 1.0, False]
            figures = dict(value=each.value, margin=each.margin, met=each.met, share=each.share)
            if each.met is False:
                figures |= _place(each.position_mm)
            for name, value in figures.items():
                if value is not None:
                    yield [*start, name, float(value), each.estimated]
    if test := verdict.clinical:
        for j, volume in enumerate(result.volumes):
            for name, value in test.figures(j).items():
                yield [volume.name, "voxelwise", name, value, test.estimated]


def _metrics(result: Scores, plan: int) -> Rows:
    conditions = [("nominal", result.values[:, 0], False)]
    conditions += [(f"worst {k}", result.worst(k), result.estimated(k, plan)) for k in result.kinds]
    conditions += [
        (error.label, result.values[:, scenario], error.estimated_for(plan))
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
                start, mark = [target.name, f"stress {size:g}%"], bool(stress.estimated[plan, k])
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
