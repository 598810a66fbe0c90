"""A treatment machine."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..runtime.arrays import Floats
from .spots import Beam

_SAME_MEV = 1e-3


@dataclass(frozen=True, eq=False)
class Energy:
    """What a machine delivers at one energy.

    Attributes
    ----------
    fwhm_mm
        For each focus, the spot's size in air at the isocentre.
    particles_per_mu
        None if the machine has no MU data.
    min_mu, max_mu
        The limits of one spot in one fraction.
    """

    mev: float
    fwhm_mm: Floats
    particles_per_mu: float | None = None
    min_mu: float = 0.0
    max_mu: float = np.inf


@dataclass(frozen=True, eq=False)
class Machine:
    """Distances count from the isocentre, and are NaN where the machine does not state them."""

    name: str
    ion: str
    source_distance_mm: float
    nozzle_distance_mm: float
    energies: Sequence[Energy] = field(repr=False)

    def energy_at(self, mev: float) -> Energy | None:
        return next((each for each in self.energies if abs(each.mev - mev) < _SAME_MEV), None)

    def spot_sizes_mm(self, beam: Beam) -> Floats | None:
        """Each spot's FWHM; None if the machine lacks one of the beam's energies or foci."""
        if beam.energies_mev is None or beam.foci is None:
            return None
        sizes = np.zeros(beam.spots.size)
        for mev, focus in set(zip(beam.energies_mev, beam.foci, strict=True)):
            energy = self.energy_at(mev)
            if energy is None or not 1 <= focus <= energy.fwhm_mm.size:
                return None
            alike = (beam.energies_mev == mev) & (beam.foci == focus)
            sizes[alike] = energy.fwhm_mm[int(focus) - 1]
        return sizes
