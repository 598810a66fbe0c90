"""What the machine and the spots' spacing put out of any plan's reach."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ..errors import SenrError
from ..matrad.machines import Machines
from ..matrad.read import Saved
from ..model.case import Case
from ..model.error_sets import ErrorSet
from ..model.machine import Machine
from ..model.spots import Beam
from ..pencil_beam.layers import PEAK_MM, peaks_mm
from ..runtime.arrays import Floats, Ints
from ..warp.anatomy import Anatomy
from ..warp.view import View

SHIFTER, ENERGY, SPACING = "the lack of a range shifter", "the highest energy", "the spots' spacing"
_WIDEST_LAYERS_MM = 8.0  # Bragg peaks that lie further apart leave troughs between them


class Lack(NamedTuple):
    """A cause by name, the dose-grid voxels that it affects, and its size and cure in words."""

    name: str
    voxels: Ints
    words: str


def lacks_in(case: Case, voxels: Ints, errors: ErrorSet) -> list[Lack]:
    """For some dose-grid voxels of one CT phase. Nothing is known without the machine's file."""
    beams = [beam for beam in case.beams if beam.spots.size]
    source = case.source
    if not (isinstance(source, Saved) and beams and voxels.size):
        return []
    if any(beam.energies_mev is None or beam.positions_mm is None for beam in beams):
        return []
    machine = Machines(source.paths).find(beams[0].machine, source.radiation_mode, beams)
    if machine is None:
        return []
    return [*_depths(case, machine, beams, voxels, errors), *_spacing(machine, beams, voxels)]


def causes_in(case: Case, voxels: Ints, errors: ErrorSet) -> str:
    """Each of `lacks_in` as a sentence with its cure; empty if there is none."""
    return " ".join(f"One cause is {x.name}: {x.words}" for x in lacks_in(case, voxels, errors))


def _depths(
    case: Case, machine: Machine, beams: list[Beam], voxels: Ints, errors: ErrorSet
) -> Iterator[Lack]:
    try:
        anatomy = Anatomy(case)
    except SenrError:  # with no CT there are no depths
        return
    depths = np.array([View(anatomy, beam, voxels, 1.0).depth_mm[voxels] for beam in beams])
    peaks = peaks_mm(machine)
    shifters = [np.zeros(1) if b.range_shifters_mm is None else b.range_shifters_mm for b in beams]
    least_mm = peaks.min() - np.array([[each.max()] for each in shifters])
    most_mm = peaks.max() - np.array([[each.min()] for each in shifters])
    deepest = depths * (1 + errors.largest_range_percent / 100)
    shallow, deep = depths < least_mm - PEAK_MM, deepest > most_mm
    unreached = (shallow | deep).all(axis=0)
    if (found := unreached & shallow.any(axis=0)).any():
        cure = "Give `dose` --range-shifter always, or set pln.propStf.useRangeShifter = true"
        if any(beam.is_shifted for beam in beams):
            cure = "Give a thicker range shifter in pln.propStf.rangeShifterEqD"
        yield Lack(
            SHIFTER,
            voxels[found],
            f"{found.mean():.0%} of the target lies too shallow for every beam, from "
            f"{depths[shallow & found].min():.0f} mm of water on, while the lowest energy peaks at "
            f"{least_mm.min():.0f} mm. {cure}, and place the spots again.",
        )
    if (found := unreached & deep.any(axis=0)).any():
        cure = "Choose a beam with a shorter path."
        if most_mm.min() < peaks.max():
            cure += (
                f" A range shifter that stays in leaves {most_mm.min():.0f} mm of that: give a "
                "thinner pln.propStf.rangeShifterEqD, or let it move with useRangeShifter."
            )
        yield Lack(
            ENERGY,
            voxels[found],
            f"{found.mean():.0%} of the target lies too deep for every beam, at up to "
            f"{deepest[deep & found].max():.0f} mm of water, while the machine's highest energy, "
            f"{max(each.mev for each in machine.energies):.0f} MeV, peaks at {peaks.max():.0f} mm. "
            + cure,
        )


def _spacing(machine: Machine, beams: list[Beam], voxels: Ints) -> Iterator[Lack]:
    """Spots that are further apart than they are wide do not add up to an even dose."""
    rays_mm = np.array([_pitch_mm(np.asarray(beam.positions_mm)) for beam in beams])
    sizes = [machine.spot_sizes_mm(beam) for beam in beams]
    widths_mm = np.array([np.inf if each is None else np.median(each) for each in sizes])
    if (rays_mm > widths_mm).all():
        yield Lack(
            SPACING,
            voxels,
            f"the spots are {rays_mm.min():.0f} mm apart, but only {widths_mm.max():.0f} mm wide. "
            f"Set pln.propStf.bixelWidth to {widths_mm.min() / 2:.0f} or less, and place them "
            "again.",
        )
    peak_at = dict(zip((each.mev for each in machine.energies), peaks_mm(machine), strict=True))
    layers_mm = min(
        _pitch_mm(
            np.interp(np.asarray(b.energies_mev), *zip(*sorted(peak_at.items()), strict=True))
        )
        for b in beams
    )
    if layers_mm > _WIDEST_LAYERS_MM:
        yield Lack(
            SPACING,
            voxels,
            f"the energy layers are {layers_mm:.0f} mm apart. Lower "
            "pln.propStf.longitudinalSpotSpacing, and place the spots again.",
        )


def _pitch_mm(points_mm: Floats) -> float:
    """The usual distance from each distinct point to the next; 0 if there is only one."""
    points = np.unique(points_mm.reshape(len(points_mm), -1).round(1), axis=0)
    if len(points) < 2:
        return 0.0
    return float(np.median(cKDTree(points).query(points, [2])[0]))
