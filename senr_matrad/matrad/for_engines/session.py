"""Spots for a matRad session, with the machine, HU table and defaults that its dose will have."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import SenrError
from ...matfile.read import MatFile
from ...matfile.values import fields
from ..machines import read_machine
from ..variables.patient import patient_from
from ..variables.stf import beams_of
from .export import kept_reach
from .placing import placed_stf
from .site import site_of

_PLACES = (
    *("direction", "lateral", "isocenter_mm", "source_distance_mm", "positions_mm"),
    *("energies_mev", "foci", "range_shifters_mm", "shifter_places_mm"),
)


def spots_for(
    variables: Mapping[str, Any],
    session: MatFile,
    reach: Sequence[float] | None,
    resumed: Path | None,
) -> dict[str, Any]:
    """stf and placedFor, as prepareExport.m takes them.

    `session` holds what fromSession.m found. An export that is `resumed` keeps its spots.
    """
    settings = {name: session.read(name) for name in ("propStf", "propDoseCalc")}
    table = session.read("hlut")
    completed = {**variables, "pln": fields(variables["pln"]) | settings, **site_of([], table)}
    patient = patient_from(completed, table)
    if resumed:
        reach = kept_reach(resumed, reach)
    stf = placed_stf(patient, read_machine(session.path, patient.machine, patient.ion), reach)
    if resumed and (resumed / "case.mat").exists():
        # The matrices' fingerprint counts every field of stf, and the last digits of its numbers.
        earlier = MatFile(resumed / "case.mat").read("stf")
        if _same_spots(earlier, stf):
            stf = earlier
    return {"stf": stf, "placedFor": reach}


def _same_spots(first: Any, second: Any) -> bool:
    try:
        pairs = list(zip(beams_of(first), beams_of(second), strict=True))
    except (SenrError, ValueError):
        return False
    return all(
        ours.get("machine") == theirs["machine"]
        and np.shape(ours.get(name, [])) == np.shape(theirs[name])
        and np.allclose(ours[name], theirs[name], rtol=0, atol=1e-6)
        for ours, theirs in pairs
        for name in _PLACES
    )
