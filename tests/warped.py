"""A warp's doses as an array (scenarios, voxels), and as an influence."""

from senr_matrad.influence.operator import Influence
from senr_matrad.warp.warping import Warping


def influence_of(case, *arguments, make=Warping, **keywords):
    return Influence([make(case, *arguments, **keywords).of(case.matrix)])


def warped(case, weights, voxels, *arguments, **keywords):
    influence = influence_of(case, voxels, *arguments, **keywords)
    return influence.forward(weights).reshape(-1, voxels.size)
