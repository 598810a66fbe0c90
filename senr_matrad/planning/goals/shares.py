"""A cost on beams that do not give their share of the targets' dose.

The shares are a ramp where fields meet and, with sfo, even among the beams of one isocentre.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...model.beam_shares import by_isocentre, ramps, reaches
from ...model.case import Case
from ...model.resample import nearest_voxels
from ...model.settings import Settings
from ...runtime.arrays import Floats, Ints
from ...terms.limits import RowLimits, Springs


class Shares(NamedTuple):
    """Each of the `groups` of beams is to give its line of `shares` of the dose in `voxels`."""

    voxels: Ints
    groups: Sequence[Sequence[int]]
    shares: Floats


def shares_in(case: Case, prescribed: Mapping[int, float], settings: Settings) -> Shares | None:
    """For one phase. None if the beams may share the dose as they like."""
    groups = by_isocentre(case.beams)
    if len(groups) < 2 and not settings.sfo:
        return None
    drawn = np.concatenate([case.structures[place].voxels for place in prescribed])
    voxels = nearest_voxels(drawn, case.ct_grid, case.grid)
    ramp = ramps(case, voxels, settings.field_mm)
    if not settings.sfo:
        return None if ramp is None else _where_given(voxels, groups, ramp)
    beams, reached = [k for group in groups for k in group], reaches(case, voxels)
    if ramp is None:
        groups, ramp = [beams], np.ones((1, voxels.size))
    shares = [
        share * reached[group] / np.maximum(reached[group].sum(axis=0), 1)
        for group, share in zip(groups, ramp, strict=True)
    ]
    return _where_given(voxels, [[k] for k in beams], np.vstack(shares))


def _where_given(voxels: Ints, groups: Sequence[Sequence[int]], shares: Floats) -> Shares | None:
    given = shares.sum(axis=0) > 0.5
    return Shares(voxels[given], groups, shares[:, given]) if given.any() else None


def shares_term(
    wanted: Shares, columns: Mapping[int, Ints], size: int, penalty: float
) -> RowLimits:
    """The mean squared excess of each group over its share; what one exceeds, another lacks.

    `columns` says where each beam's dose is seen, among `size` values.
    """
    count, blocks = wanted.voxels.size, []
    lines = np.tile(np.arange(count), len(columns))
    for group, share in zip(wanted.groups, wanted.shares, strict=True):
        values = np.concatenate([(beam in group) - share for beam in columns])
        places = lines, np.concatenate(list(columns.values()))
        blocks.append(sparse.csr_array((values, places), (count, size)))
    rows = sparse.vstack(blocks, format="csr")
    zeros = np.zeros(rows.shape[0])
    return RowLimits(rows, zeros, None, Springs(zeros, zeros + 2 * penalty / count, zeros + np.inf))
