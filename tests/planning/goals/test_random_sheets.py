"""Seeded sheets with unreachable and contradictory goals among them."""

import warnings

import numpy as np
import pytest
from synthetic import FRACTIONS, RBE, small_case

import senr_matrad as sm

TOP_GY = 60


def random_sheet(rng):
    def pick(*choices):
        return choices[rng.integers(len(choices))]

    def row():
        under = pick("nominal", "nominal", "worst", "voxelwise")
        organ, low, high = pick("organ", "body"), rng.integers(70, 135), rng.integers(80, 119)
        goal = pick(
            ("target", f"{pick('D95%', 'Min', 'Mean')}[%] >= {low}"),
            ("target", f"{pick('D5%', 'Max', 'Mean')}[%] <= {high}"),
            ("target", f"V{low}%[%] >= 95"),
            (organ, f"{pick('Mean', 'Max', 'D10%')}[Gy] <= {rng.integers(1, 50)}"),
            (organ, f"V20Gy[%] <= {rng.integers(0, 60)}"),
            (organ, f"{pick('Mean[Gy]', 'Max[Gy]', 'V20Gy[%]')} min"),
        )
        return (*goal, under, int(rng.integers(1, 5)))

    return [row() for _ in range(rng.integers(3, 7))]


def planned(case, rows, method=None):
    errors = [(*each.shift_mm, 0) for each in case.scenarios]
    robust = method == "wc" or any(row[2] != "nominal" for row in rows)
    with warnings.catch_warnings(action="ignore", category=sm.SenrWarning):
        return sm.optimize(
            case, method, goals=rows, errors=errors if robust else None, tolerance=0.005
        )


def check(seed):
    case, rows = small_case(seed % 3), random_sheet(np.random.default_rng(seed))
    plan = planned(case, rows)
    # The ceiling lies 15 points above the highest lower limit, and at 120% at least.
    lower = [sm.Goal(*row).criterion for row in rows if ">=" in row[1]]
    ceiling = max([120, *((each.at if each.counts else each.limit) + 15 for each in lower)]) / 100
    assert FRACTIONS * RBE * (case.matrix @ plan.weights).max() <= ceiling * TOP_GY * (1 + 1e-6)
    assert plan.converged == (plan.gap <= 0.02) and plan.converged
    # Without the last priority, no goal before it fares much better.
    last = max(row[3] for row in rows)
    kept = [k for k, row in enumerate(rows) if row[3] < last]
    robust = {(row[0], row[2] != "nominal") for row in rows if ">=" in row[1]}
    if kept and robust == {
        (rows[k][0], rows[k][2] != "nominal") for k in kept if ">=" in rows[k][1]
    }:
        # The default method follows the rows, and another method has another objective.
        alone = planned(case, [rows[k] for k in kept], plan.settings.method)
        first = min(rows[k][3] for k in kept)
        for k, theirs in zip(kept, alone.goals, strict=True):
            if theirs["met"] and rows[k][3] == first:
                assert plan.goals[k]["met"]
    return plan


@pytest.mark.parametrize("seed", range(8))
def test_no_hot_spot_broken_priority_or_stall(seed):
    check(seed)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8, 80))
def test_more_of_them(seed):
    check(seed)
