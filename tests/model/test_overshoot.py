"""The distance past the targets, against geometry that is worked out by hand."""

import numpy as np
import pytest
from scipy import sparse

import senr_matrad as sm
from senr_matrad.model.overshoot import past_targets_mm

GRID = sm.Grid((81, 81, 5), (2.0, 2.0, 2.0), (-80.0, -80.0, -4.0))
POINTS = GRID.positions_mm(np.arange(GRID.size))


def past(beam, centres, *points):
    """Targets are rods of 10 mm radius along z."""
    rods = [np.flatnonzero(np.hypot(*(POINTS[:, :2] - centre).T) <= 10) for centre in centres]
    structures = [sm.Structure(f"T{k}", "target", rod) for k, rod in enumerate(rods)]
    case = sm.Case(sparse.csc_array(np.ones((GRID.size, 1))), GRID, structures, [beam])
    voxels = np.array([np.abs(POINTS - (*point, 0)).sum(axis=1).argmin() for point in points])
    return past_targets_mm(case, range(len(rods)), beam, voxels)


def test_it_counts_along_the_beam_from_the_last_target_on_each_ray():
    found = past(sm.Beam((1, 0, 0), [0]), [(0, 0), (40, 0), (-40, 50)], (70, 0), (20, 0), (0, 50))
    assert found == pytest.approx([20, -30, 30])


def test_an_oblique_beam_and_a_ray_that_misses_the_target():
    found = past(sm.Beam((-3, 4, 0), [0]), [(0, 0)], (-30, 40), (30, -40), (-6, 58))
    assert found[:2] == pytest.approx([40, -60], abs=0.5)
    assert 40 < found[2] <= 50


def test_rays_diverge():
    beam = sm.Beam((1, 0, 0), [0], isocenter_mm=np.zeros(3), source_distance_mm=100)
    # The ray through (-50, 20) reaches (60, 64), where a parallel one would meet the other rod.
    assert past(beam, [(-50, 20), (-20, 70)], (60, 64)) == pytest.approx([100], abs=1)
