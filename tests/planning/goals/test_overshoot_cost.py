"""A spot that runs far past the target is used only where a goal needs it."""

import numpy as np
import pytest
from scipy import sparse

import senr_matrad as sm

pytestmark = pytest.mark.filterwarnings("ignore::senr_matrad.SenrWarning")
GRID = sm.Grid((41, 1, 1), (5.0, 5.0, 5.0))
COVERAGE = sm.Goal("CTV", "Mean[Gy] >= 59", prescription=60)


def weights(direction, *goals):
    """Two spots dose the target alike. The first has a tail at low x, and the second at high x."""
    dose = np.zeros((GRID.size, 2))
    dose[20], dose[:5, 0], dose[-5:, 1] = 1, 0.2, 0.2
    structures = [sm.Structure("CTV", "target", [20]), sm.Structure("Cord", "oar", np.arange(5))]
    beams = [sm.Beam((direction, 0, 0), [0, 1])]
    case = sm.Case(sparse.csc_array(dose), GRID, structures, beams)
    plan = sm.optimize(case, goals=[COVERAGE, *goals], default_goals=False, progress=False)
    assert all(result.met for result in plan.results)
    return plan.weights / plan.weights.sum()


def test_the_spot_whose_tail_lies_past_the_target_is_dropped():
    assert weights(1) == pytest.approx([1, 0], abs=0.01)
    assert weights(-1) == pytest.approx([0, 1], abs=0.01)


def test_it_is_kept_as_far_as_a_limit_needs_it():
    assert weights(1, sm.Goal("Cord", "Mean[Gy] <= 3")) == pytest.approx([0.25, 0.75], abs=0.02)
