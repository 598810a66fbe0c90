"""A treatment machine."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..runtime.arrays import Floats
from .spots import Beam

_SAME_MEV = 1e-3


class Gaussians(NamedTuple):
    """A spot's spread in water: each Gaussian's sigma and share, of shape (depths, Gaussians)."""

    sigmas_mm: Floats
    shares: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class BaseData:
    """What a pencil beam needs to know of one energy.

    Attributes
    ----------
    depths_mm, offset_mm
        The depths of the tables, and what is added to them for the depth in water.
    peak_mm, range_mm
        The depth of the Bragg peak, also without the offset; and the range, NaN if not stated.
    dose
        The depth dose, in MeV cm^2 / g for one particle.
    gaussians
        By the name of each lateral model that the machine has: "single", "double" or "multi".
    air_distances_mm, air_sigmas_mm
        For each focus, the spot's sigma in air at some distances from the source.
    let
        In keV/um at each depth.
    z_star
        The saturation-corrected mean specific energy of the model MKM, in Gy at each depth.
    tissues, alpha, beta
        The photon (alpha, beta) of some tissues, and the ion's, of shape (depths, tissues).
    """

    depths_mm: Floats
    offset_mm: float
    peak_mm: float
    range_mm: float
    dose: Floats
    gaussians: Mapping[str, Gaussians]
    air_distances_mm: Floats
    air_sigmas_mm: Floats
    let: Floats | None = None
    z_star: Floats | None = None
    tissues: Floats | None = None
    alpha: Floats | None = None
    beta: Floats | None = None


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
    peak_mm, offset_mm
        As in `BaseData`, for placing spots also where there is none. NaN if the peak is not known.
    base_data
        None if the machine file has none that our pencil beam can use.
    """

    mev: float
    fwhm_mm: Floats
    particles_per_mu: float | None = None
    min_mu: float = 0.0
    max_mu: float = np.inf
    peak_mm: float = np.nan
    offset_mm: float = 0.0
    base_data: BaseData | None = field(default=None, repr=False)


@dataclass(frozen=True, eq=False)
class Machine:
    """Distances count from the isocentre, and are NaN where the machine does not state them.

    `fitted_air_mm` is the air between nozzle and water that the base data includes already.
    `least_fwhm_mm` has two rows: some spot spacings, and the size that a spot must exceed at each.
    """

    name: str
    ion: str
    source_distance_mm: float
    nozzle_distance_mm: float
    energies: Sequence[Energy] = field(repr=False)
    fitted_air_mm: float = 0.0
    least_fwhm_mm: Floats = field(default_factory=lambda: np.zeros((2, 0)), repr=False)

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
