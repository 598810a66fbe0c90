"""What a machine has to deliver for one fraction: layers, spots, monitor units and time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..runtime.arrays import Floats, Ints
from .spots import Beam

# A weight counts millions of particles, as in matRad. Without MU data, that is one MU.
PARTICLES_A_WEIGHT = 1e6
NOMINAL_MU = "The machine has no MU data, so one MU stands for a million particles, as in matRad."

# The time model of van de Water et al., who try 0.1 to 5 s for a change of energy.
BEAM_SECONDS, LAYER_SECONDS, SPOT_SECONDS, PROTONS_A_MINUTE = 30.0, 1.0, 0.01, 400e9
TIME_MODEL = (
    f"The time is an estimate for a generic proton machine: {BEAM_SECONDS:g} s for each beam, "
    f"{LAYER_SECONDS:g} s for each change of energy, {1000 * SPOT_SECONDS:g} ms for each spot, and "
    f"{PROTONS_A_MINUTE / 1e9:g} billion protons a minute (van de Water et al., 2015)."
)


class BeamDelivery(NamedTuple):
    """One beam in one fraction.

    Attributes
    ----------
    layers, spots
        How many have weight, with each painting of a spot counted. The layers are None where
        energies are unknown.
    mu, lightest_mu
        Of all spots together, and of the lightest painting; None if no spot has weight.
    is_nominal_mu
        Whether `NOMINAL_MU` applies.
    seconds
        By `TIME_MODEL`. None where the layers are unknown, and for other ions than protons.
    """

    gantry_degrees: float
    couch_degrees: float
    layers: int | None
    spots: int
    mu: float
    lightest_mu: float | None
    is_nominal_mu: bool
    seconds: float | None


def delivery_of(
    beams: Sequence[Beam], weights: Floats, protons: bool = True, max_mu: float | None = None
) -> list[BeamDelivery]:
    """A record for each beam. `protons` is false for a plan with other ions."""
    records = []
    for beam in beams:
        own = weights[beam.spots]
        mu = own / weights_per_mu([beam], weights.size)[beam.spots]
        paintings = paintings_of(beam, mu, max_mu)
        spots = int(paintings.sum())
        layers = seconds = None
        if beam.energies_mev is not None:
            layers = np.unique(_layers_in(beam)[own > 0]).size
        if layers is not None and protons:
            beam_on = 60 * PARTICLES_A_WEIGHT * float(own.sum()) / PROTONS_A_MINUTE
            waits = BEAM_SECONDS + LAYER_SECONDS * (layers - 1) + SPOT_SECONDS * spots
            seconds = beam_on + waits if layers else 0.0
        lightest = float((mu[mu > 0] / paintings[mu > 0]).min()) if spots else None
        (gantry, couch), is_nominal = angles_of(beam), beam.particles_per_mu is None
        total = float(mu.sum())
        records.append(
            BeamDelivery(gantry, couch, layers, spots, total, lightest, is_nominal, seconds)
        )
    return records


def paintings_of(beam: Beam, mu: Floats, max_mu: float | None = None) -> Ints:
    """How often each of the beam's spots is painted, to stay within `max_mu` and the machine's.

    The paintings of a spot share its `mu` equally and are as few as possible, so no other split
    keeps the lightest of them heavier.
    """
    most = np.minimum(np.inf if beam.max_mu is None else beam.max_mu, max_mu or np.inf)
    needed = np.ceil(mu / most * (1 - 1e-9))  # a spot at the maximum stays whole
    return np.where(mu > 0, needed.clip(1, 2**31), 0).astype(np.int64)


def angles_of(beam: Beam) -> tuple[float, float]:
    """The gantry and couch angles in degrees, as matRad counts them, from 0 to 360.

    Two pairs of angles give each direction. The beam's lateral axis tells them apart, if a gantry
    can have it; otherwise the couch turns by at most 90 degrees.
    """
    (x, y, z), _, axis = beam.frame
    if abs(axis[1]) < 1e-9:
        couch = np.arctan2(axis[0], axis[2])
    else:
        couch = np.arctan(-z / x) if abs(x) > 1e-9 else np.pi / 2 * (abs(z) > 1e-9)
    gantry = np.arctan2(z * np.sin(couch) - x * np.cos(couch), y)
    return round(float(np.degrees(gantry)), 9) % 360, round(float(np.degrees(couch)), 9) % 360


def weights_per_mu(beams: Sequence[Beam], n_spots: int) -> Floats:
    """The weight of one MU, for each spot. A spot's MU are its weight over this."""
    found = np.ones(n_spots)
    for beam in beams:
        if beam.particles_per_mu is not None:
            found[beam.spots] = beam.particles_per_mu / PARTICLES_A_WEIGHT
    return found


def machine_min_mu(beams: Sequence[Beam], n_spots: int) -> Floats:
    """The least MU that the machine delivers, for each spot; zero where it states none."""
    found = np.zeros(n_spots)
    for beam in beams:
        if beam.min_mu is not None:
            found[beam.spots] = beam.min_mu
    return found


def layers_of(beams: Sequence[Beam], n_spots: int) -> Ints | None:
    """Each spot's energy layer, counted through all beams; None where energies are unknown."""
    found, count = np.zeros(n_spots, np.int64), 0
    for beam in beams:
        if beam.energies_mev is not None:
            own = _layers_in(beam)
            found[beam.spots], count = count + own, count + own.max(initial=-1) + 1
        elif beam.spots.size:
            return None
    return found if beams else None


def _layers_in(beam: Beam) -> Ints:
    """A layer is one setting of the machine: range shifter and its place, energy and spot size.

    They are numbered in that order.
    """
    given = (
        beam.range_shifters_mm,
        beam.shifter_places_mm,
        beam.energies_mev,
        beam.foci,
        beam.fwhm_mm,
    )
    settings = np.zeros((beam.spots.size, len(given)))
    for column, values in enumerate(given):
        if values is not None:
            settings[:, column] = np.nan_to_num(values)
    settings[settings[:, 0] == 0, 1] = 0  # a shifter that is out has no place
    return np.unique(settings, return_inverse=True, axis=0)[1].ravel()
