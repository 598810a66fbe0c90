"""Energy layers: which of a machine's energies a beam uses, with which focus, and how deep."""

from typing import NamedTuple

import numpy as np

from ..model.machine import Energy, Machine
from ..runtime.arrays import Bools, Floats, Ints

AIR = 0.0011  # its stopping power relative to water
PEAK_MM = 3.0  # about how far before its peak a spot still gives most of its dose
TOLERATED = 0.02  # the share of a target that a D98% leaves out
_CLOSEST = 0.9  # as in matRad, layers may lie a tenth closer than their spacing


class Layers(NamedTuple):
    """In order of depth: the place in the machine's energies, and whether a shifter is in."""

    energies: Ints
    shifted: Bools
    peaks_mm: Floats


def peaks_mm(machine: Machine) -> Floats:
    """The depth in water of each energy's Bragg peak."""
    return np.array([energy.peak_mm + energy.offset_mm for energy in machine.energies])


def air_mm(machine: Machine) -> float:
    """What the air from the nozzle to the isocentre takes from those depths."""
    return AIR * (machine.nozzle_distance_mm - machine.fitted_air_mm)


def usual_shifter_mm(machine: Machine) -> float:
    """matRad's range shifter, which is a quarter thicker than the least depth."""
    return float(np.floor(1.25 * peaks_mm(machine).min() + 0.5))


def focus_of(energy: Energy, machine: Machine, spot_spacing_mm: float) -> int:
    """The first focus that is wide enough for the spacing, else the last; counted from 0."""
    spacings_mm, widths_mm = machine.least_fwhm_mm
    least_mm = np.interp(spot_spacing_mm, spacings_mm, widths_mm, left=widths_mm[-1])
    wide = np.flatnonzero(energy.fwhm_mm > least_mm)
    return int(wide[0]) if wide.size else energy.fwhm_mm.size - 1


def thinned(machine: Machine, used: Ints, spacing_mm: float) -> Bools:
    """For each energy, whether a beam keeps it: from the least `used` one on, at the spacing."""
    peaks = peaks_mm(machine)
    by_mev = sorted((machine.energies[k] for k in np.unique(used)), key=lambda each: each.mev)
    # matRad leaves the offset out of these two bounds.
    kept = (peaks >= by_mev[0].peak_mm) & (peaks <= by_mev[-1].peak_mm)
    last_mm = np.inf
    for k in np.flatnonzero(kept):
        if abs(peaks[k] - last_mm) < spacing_mm - spacing_mm / 10:
            kept[k] = False
        else:
            last_mm = peaks[k]
    return kept


def continued(
    machine: Machine, energies: Ints, shifted: Bools, spacing_mm: float, shifter_mm: float
) -> tuple[Layers, Ints]:
    """The layers of some spots, continued over the machine's whole range; and each spot's layer.

    A range shifter of `shifter_mm`, if that is not 0, adds the depths that no energy has without.
    """
    bare = peaks_mm(machine)
    behind = bare - shifter_mm
    is_useful = (behind > 0) & (behind < bare.min())
    is_useful[energies[shifted]] = True
    peaks = np.concatenate([bare, behind[is_useful]])
    order = np.argsort(peaks, kind="stable")
    entries = np.concatenate([np.arange(bare.size), np.flatnonzero(is_useful)])
    every = Layers(entries[order], order >= bare.size, peaks[order])
    places = np.zeros((2, bare.size), int)
    places[every.shifted.astype(int), every.energies] = np.arange(order.size)
    of_spots = places[shifted.astype(int), energies]

    kept = np.zeros(order.size, bool)
    kept[of_spots] = True
    first = of_spots.min()
    for k in [*range(first, order.size), *range(first, -1, -1)]:
        if np.abs(every.peaks_mm[kept] - every.peaks_mm[k]).min() >= _CLOSEST * spacing_mm:
            kept[k] = True
    kept[[0, -1]] = True
    layers = Layers(every.energies[kept], every.shifted[kept], every.peaks_mm[kept])
    return layers, np.cumsum(kept)[of_spots] - 1
