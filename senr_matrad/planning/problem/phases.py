"""The voxels of several CT phases in one sorted list.

A *site* is a dose-grid voxel in one phase, numbered ``phase * grid.size + voxel``. In a case with
one phase, sites are plain voxels.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...influence.columns import Columns
from ...model.case import Case
from ...model.quantity import Quantity
from ...runtime.arrays import Floats, Ints


def sites_of(case: Case, phase: int, voxels: Ints) -> Ints:
    return voxels + phase * case.grid.size


def by_phase(case: Case, sites: Ints) -> Iterator[tuple[int, Ints, slice]]:
    """Each phase that has some of the sorted `sites`, its voxels, and where they are listed."""
    edges = sites.searchsorted(case.grid.size * np.arange(case.n_phases + 1))
    for phase in range(case.n_phases):
        at = slice(edges[phase], edges[phase + 1])
        if at.stop > at.start:
            yield phase, sites[at] - phase * case.grid.size, at


def quantity_at(case: Case, quantity: Quantity, sites: Ints) -> Quantity:
    """The quantity for arrays over `sites`, with each phase's own tissues."""
    if quantity.alpha_x is None:
        return quantity
    phases, voxels = np.divmod(sites, case.grid.size)
    alpha_x, beta_x = np.empty((2, sites.size))
    for phase in np.flatnonzero(np.bincount(phases)):
        its = case.in_phase(int(phase)).quantity_of(quantity.name).at(voxels[phases == phase])
        alpha_x[phases == phase], beta_x[phases == phase] = its.alpha_x, its.beta_x
    return replace(quantity, alpha_x=alpha_x, beta_x=beta_x)


def by_spot(case: Case, sites: Ints, values: Floats, squared: bool = False) -> Floats:
    """For each spot, the sum of `values` at `sites` times its nominal physical dose there."""
    total = np.zeros(case.n_spots)
    for phase, voxels, at in by_phase(case, sites):
        cube = np.zeros(case.grid.size)
        cube[voxels] = values[at]
        Columns(case.in_phase(phase).matrix).collect(cube, total, squared=squared)
    return total
