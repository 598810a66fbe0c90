"""The water phantom with LET, two tissues and a second CT phase, all exact under any error."""

from dataclasses import replace
from functools import cache

import numpy as np
import water_phantom
from scipy import sparse
from water_phantom import GRID

import senr_matrad as sm

BETA_X = 0.05


def alpha_x(case):
    """The target has an alpha/beta of 10 Gy, and all else of 2 Gy."""
    return np.where(np.isin(np.arange(GRID.size), case.structures[1].voxels), 0.5, 0.1)


@cache
def matrix(error):
    return water_phantom.matrix(error)


def parts(dose, alpha):
    """By McNamara's model, spot by spot. LET is highest in each spot's peak."""
    let, ratio = 1 + 400 * dose.data, alpha[dose.indices] / BETA_X
    factors = {
        "alpha_dose": alpha[dose.indices] * (0.999064 + 0.35605 * let / ratio),
        "sqrt_beta_dose": BETA_X**0.5 * (1.1012 - 0.0038703 * ratio**0.5 * let),
        "let_dose": let,
    }
    return {
        name: sparse.csc_array((dose.data * factor, dose.indices, dose.indptr), dose.shape, "f4")
        for name, factor in factors.items()
    }


def with_parts(water, quantity="dose"):
    alpha = alpha_x(water)
    return replace(
        water,
        quantity=quantity,
        rbe=water.rbe if quantity == "dose" else 1.0,
        parts=parts(water.matrix, alpha),
        scenarios=[replace(s, parts=parts(s.matrix, alpha)) for s in water.scenarios],
        alpha_x=alpha,
        beta_x=BETA_X,
    )


def weighted_gy(water, weights, error=(0, 0, 0, 0)):
    """The total RBE-weighted dose, written out as matRad_calcCubes has it."""
    alpha = alpha_x(water)
    own = parts(matrix(tuple(error)), alpha)
    effect = own["alpha_dose"] @ weights + (own["sqrt_beta_dose"] @ weights) ** 2
    return 30 * (np.sqrt(alpha**2 + 4 * BETA_X * effect) - alpha) / (2 * BETA_X)


def moving(water, **keywords):
    """In a second phase the organs lie one voxel further along x, and the beams go 2% less far."""
    step = GRID.shape[1] * GRID.shape[2]
    voxels = [s.voxels + step * (s.name != "Body") for s in water.structures]
    cubes = {"ct_hu": water.ct_hu, "density": 1.02 * water.density}
    return replace(water, phases=[sm.Phase(matrix((0, 0, 0, 2)), voxels, **cubes)], **keywords)
