"""Whether a range shifter stays in for a whole field, and which energies are left behind it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..model.machine import Machine
from ..runtime.arrays import Floats
from .layers import PEAK_MM, TOLERATED, air_mm, peaks_mm
from .shifters import passes


def behind_shifter(machine: Machine, thick_mm: float) -> Machine:
    """The machine as a patient meets it: the energies that get through, with their peaks there."""
    energies = [
        replace(energy, peak_mm=energy.peak_mm - thick_mm)
        for energy, peak_mm in zip(machine.energies, peaks_mm(machine), strict=True)
        if peak_mm > thick_mm and passes(machine.ion, energy, thick_mm)
    ]
    return replace(machine, energies=energies)


def is_needed(machine: Machine, thick_mm: float, targets_mm: Sequence[Floats]) -> bool:
    """Whether a target lies too shallow for the bare beam, by the depths of each target's voxels.

    A shifter that stays in also takes the deepest layers away, so it must win more than it loses.
    """
    if not (shifted := behind_shifter(machine, thick_mm)).energies:
        return False
    too_shallow = [
        depths < peaks_mm(machine).min() - air_mm(machine) - PEAK_MM for depths in targets_mm
    ]
    if not any(found.sum() > TOLERATED * found.size for found in too_shallow):
        return False
    depths_mm = np.concatenate(targets_mm)
    return _reached(shifted, depths_mm) > _reached(machine, depths_mm)


def _reached(machine: Machine, depths_mm: Floats) -> int:
    peaks = peaks_mm(machine) - air_mm(machine)
    return int(np.sum((depths_mm >= peaks.min() - PEAK_MM) & (depths_mm <= peaks.max())))
