"""A plan's own doses beside an engine's dose, as text."""

from collections.abc import Mapping, Sequence
from typing import Any

from ..evaluation.verification import SUMMARY, EstimateAndTruth
from ..model.goals.results import Comparison
from .goals import Results, notes_on, rows_of, table_of
from .tables import number
from .text import Table, plain
from .verdict import verified


def as_text(result: EstimateAndTruth) -> str:
    """What differs with no error; the verdict; the goals; the targets; and each error."""
    data, results = result.as_dict(), [("", result.verdict.goals, result.verdict.default_goals)]
    mark = result.is_estimate
    ours, theirs = ("estimated", "true") if mark else ("planned", "engine's")
    summary = [
        [
            *(row["target"], SUMMARY[row["figure"]]),
            *_cells(row["estimated_percent"], row["true_percent"], row["true_noise"], mark),
        ]
        for row in data["summary"]
    ]
    rows = [
        [
            *(row["target"], row["error"]),
            *_cells(
                row["estimated_d95_percent"], row["true_d95_percent"], row["true_d95_noise"], mark
            ),
            "" if row["rms_gy"] is None else f"{row['rms_gy']:.2f}",
        ]
        for row in data["rows"]
    ]
    head = ["Target", "Error", f"D95 % {ours}", f"D95 % {theirs}", "Difference", "rms Gy"]
    blocks = [
        result.nominal_note,
        result.beam_note,
        "\n".join(map(plain, verified(result))),
        _goals(results, ours.capitalize(), mark),
        "\n".join(map(plain, notes_on(results))),
        Table(["Target", "Figure", f"% {ours}", f"% {theirs}", "Difference"], summary, labels=2),
        Table(head, rows, labels=2),
        "Doses are in % of prescription, for the plan as saved. The row with no error shows how "
        "the engine's forward dose differs from the plan's own." + _noise(result.runs),
    ]
    return "\n\n".join(str(block) for block in blocks if block)


def _goals(results: Results, title: str, mark: bool) -> Table | None:
    if (table := table_of(ordered := rows_of(results))) is None:
        return None
    comparisons = [row.result.comparison or Comparison() for row in ordered]
    is_noisy, rows = any(each.noise for each in comparisons), []
    for each, row in zip(comparisons, table.rows, strict=True):
        guess = "" if each.estimated_value is None else number(each.estimated_value, 2, mark)
        noise = f"{each.noise:.2f}" if each.noise else ""
        rows.append([*row[1:], noise, guess] if is_noisy else [*row[1:], guess])
    further = ["Noise", title] if is_noisy else [title]
    return Table([*table.head[1:], *further], rows, table.labels - 1)


def _cells(guess: float | None, true: float, noise: float, mark: bool) -> list[str]:
    measured = f"{true:.2f} +/- {noise:.2f}" if noise else f"{true:.2f}"
    if guess is None:
        return ["", measured, ""]
    return [number(guess, 2, mark), measured, f"{guess - true:+.2f}"]


def _noise(runs: Sequence[Mapping[str, Any]]) -> str:
    if not runs:
        return ""
    return (
        f" {sum(run['primaries'] for run in runs):,} protons in {len(runs)} runs left up to "
        f"{max(run['noise_percent'] for run in runs):.2g}% noise in a voxel. What that adds to a "
        "figure on average is taken out, and +/- is about one standard error."
    )
