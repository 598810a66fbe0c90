"""Take Monte Carlo noise out of a dose, or out of its difference from another.

The cube is split into bands from fine to coarse. Each band is kept, place by place, by the share of
its power that is not noise, as in a Wiener filter. So a streak behind an edge stays sharp, while a
flat dose is smoothed widely. The noise in a band is measured, from how the batches differ.
"""

import numpy as np
from scipy import ndimage

from ..model.forward_dose import ForwardDose
from ..runtime.arrays import Floats

_WIDTHS = (0.8, 1.6, 3.2)  # in voxels, of the Gaussians that part the bands
_WINDOW = 1.2  # powers are averaged over a Gaussian this much wider than their band's
_DOUBT = 1.3  # noise is overrated by this factor, since its local power scatters
_TISSUE = 0.1  # a voxel of lower density counts by its mass


def denoised(dose: ForwardDose, known: Floats) -> Floats:
    """The dose minus `known`, both flat on the dose's grid."""
    values = dose.flat() - known
    if not (dose.noisy and dose.batches.size):
        return values
    assert dose.density is not None
    mass = dose.flat(np.minimum(dose.density / _TISSUE, 1)).reshape(dose.grid.shape)
    box = ndimage.find_objects((mass > 0).astype(np.uint8))[0]
    cubes = [values, *map(dose.flat, dose.noises())]
    first: Floats = np.array([cube.reshape(mass.shape)[box] for cube in cubes], np.float32)
    mass = mass[box].astype(np.float32)

    def blurred(stack: Floats, width: float) -> Floats:
        parts = stack * mass, mass
        top, bottom = (
            ndimage.gaussian_filter(p, width, truncate=3, axes=(-3, -2, -1)) for p in parts
        )
        return top / np.maximum(bottom, 1e-20)

    kept, finer = np.zeros(mass.shape), first
    for width in _WIDTHS:
        coarser = blurred(first, width)
        band = finer - coarser
        powers = np.array([band[0] ** 2, np.mean(band[1:] ** 2, axis=0)])
        total, noise = blurred(powers, _WINDOW + width)
        share = np.maximum(1 - _DOUBT * noise / np.maximum(total, 1e-30), 0)
        kept += band[0] * share * (mass if finer is first else 1)
        finer = coarser
    whole = values.reshape(dose.grid.shape)
    whole[box] = np.where(mass > 0, kept + finer[0], whole[box])
    return values
