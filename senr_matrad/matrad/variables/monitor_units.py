"""Each spot's particles per MU and limits of MU, from the rays of stf or else from dij."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import SenrError, warn
from ...matfile.values import is_empty, numbers
from ...model.delivery import PARTICLES_A_WEIGHT
from ...model.spots import Beam
from ...runtime.arrays import Floats

# For each field of `Beam`: matRad's name, and what it writes for a machine without MU data.
_FIELDS = {"particles_per_mu": ("numParticlesPerMU", PARTICLES_A_WEIGHT), "min_mu": ("minMU", 0.0)}
# An export has no dij, so the maximum that the report counts with must come from stf as well.
_RAY_FIELDS = _FIELDS | {"max_mu": ("maxMU", np.inf)}


def from_rays(rays: Sequence[Mapping[str, Any]], name: str) -> dict[str, Floats]:
    """The keywords of a `Beam`, for those fields that hold a machine's own data."""
    found = {}
    for ours, (theirs, nominal) in _RAY_FIELDS.items():
        label = f"{name}.ray.{theirs}"
        listed = [
            numbers(nominal if is_empty(ray.get(theirs)) else ray[theirs], label) for ray in rays
        ]
        if listed and (np.concatenate(listed) != nominal).any():
            energies = [numbers(ray["energy"], label) for ray in rays]
            found[ours] = _by_energy(energies, listed, label)
    return found


def _by_energy(energies: Sequence[Floats], listed: Sequence[Floats], label: str) -> Floats:
    """Where matRad drops a ray's spots, it leaves their MU data, which then no longer line up.

    The data depend on the energy alone, so the rays that are whole tell what the others need.
    """
    known: dict[float, float] = {}
    for own, values in zip(energies, listed, strict=True):
        if values.size == own.size or (values == values[0]).all():
            known.update(zip(own, np.resize(values, own.size), strict=True))
    found, doubtful = [], 0
    for own, values in zip(energies, listed, strict=True):
        for energy, value in zip(own, np.resize(values, own.size), strict=True):
            found.append(value if values.size == own.size else known.get(energy, value))
            doubtful += energy not in known
    if doubtful:
        warn(
            f"{label} does not line up with the rays' energies, as when matRad drops spots. So "
            f"{doubtful} spots may have the MU of another energy, as they do in matRad. Make stf "
            "with senr_generateStf, or set that field from the machine's data.MUdata."
        )
    return np.array(found)


def machine_mu_in(dij: Mapping[str, Any], n_spots: int) -> dict[str, Floats]:
    """For each spot, what dij holds of the fields of `Beam`."""
    found = {}
    for ours, (theirs, _) in _FIELDS.items():
        with suppress(SenrError, ValueError):  # missing, or left as it was by matRad's spot removal
            found[ours] = np.broadcast_to(numbers(dij.get(theirs), theirs), n_spots)
    return found


def with_dijs(beams: Sequence[Beam], dij: Mapping[str, Any], n_spots: int) -> list[Beam]:
    """Beams with the MU data of dij, where stf has none."""
    made = list(beams)
    for ours, values in machine_mu_in(dij, n_spots).items():
        theirs, nominal = _FIELDS[ours]
        for k, beam in enumerate(made):
            own, given = values[beam.spots], getattr(beam, ours)
            if (own == nominal).all():
                continue
            if given is None:
                changes: dict[str, Any] = {ours: own}
                made[k] = replace(beam, **changes)
            elif not np.allclose(own, given, rtol=1e-4):
                warn(f"dij.{theirs} differs from that of stf({k + 1}), which is used.")
    return made
