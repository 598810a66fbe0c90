"""How a correction follows the errors."""

from dataclasses import replace

import numpy as np
import pytest

import senr_matrad as sm
from senr_matrad.model.correction import Correction
from senr_matrad.model.error_sets import ErrorSet
from senr_matrad.model.structures import interior


def test_a_third_moves_with_the_beams(water):
    everywhere, slopes = np.arange(water.grid.size), np.array([1.0, 2.0, 4.0])
    values = water.grid.positions_mm(everywhere) @ slopes
    middle = np.array([np.ravel_multi_index(np.array(water.grid.shape) // 2, water.grid.shape)])
    errors = ErrorSet.from_rows([[0, 0, 0, 0], [0, 0, 0, 3], [3, 0, 0, 0], [1.5, -2, 0.7, -3]])
    found = Correction(water, values).under(middle, errors)[:, 0]
    assert found == pytest.approx(values[middle] - errors.shifts_mm @ slopes / 3, abs=1e-4)


def test_what_fills_the_skin_stays_there(water):
    body = np.flatnonzero(np.abs(water.grid.positions_mm(np.arange(water.grid.size))).max(1) < 14)
    case = replace(water, structures=[sm.Structure("Body", "oar", body)])
    values = np.where(interior(case), 0.02, 1.0)
    found = Correction(case, values).under(body, ErrorSet.from_rows([[3.0, -1, 2, 0]]))[0]
    assert np.ptp(values[body]) > 0.9 and found == pytest.approx(values[body], abs=1e-6)
