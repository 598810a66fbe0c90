"""A patient's spots one by one, as a Monte Carlo program takes them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ...errors import SenrError, warn
from ...matfile.values import fields, is_empty, number, records
from ...model.case import Beam
from ...model.settings import Effort
from ...runtime.arrays import Floats
from ..variables.density import cubes_of
from ..variables.stf import beams_of
from .steering import Anatomy, anatomy_of


class Delivery(NamedTuple):
    """A beam, its angles in degrees, and how far each spot's range shifter is from the source."""

    beam: Beam
    gantry: float
    couch: float
    shifter_places_mm: Floats


def deliveries_of(patient: Mapping[str, Any]) -> list[Delivery]:
    if not is_empty(fields(fields(patient["pln"]).get("propDoseCalc")).get("forceBDL")):
        warn("pln.propDoseCalc.forceBDL is not used. The beam model comes from matRad's machine.")
    found = []
    stf = patient["stf"]
    for count, (record, keywords) in enumerate(zip(records(stf), beams_of(stf), strict=True), 1):
        beam, places = Beam(**keywords), []
        if beam.range_shifters_mm is None or beam.isocenter_mm is None:
            raise SenrError(
                f"stf({count}) has no spots or no isocentre. Make it with matRad_generateStf.",
                "noStf",
            )
        for ray in records(record["ray"]):
            size = np.size(ray["energy"])
            own = [
                number(shifter.get("sourceRashiDistance"), "sourceRashiDistance", 0.0)
                for shifter in records(ray.get("rangeShifter"))
            ]
            places += (own + [0.0] * size)[:size]
        if ((beam.range_shifters_mm > 0) & (np.array(places) <= 0)).any():
            raise SenrError(
                f"stf({count}) does not say where its range shifter is, and scatter depends on "
                "that. Set sourceRashiDistance in each ray's rangeShifter.",
                "unsupported",
            )
        gantry, couch = (number(record[name], name) for name in ("gantryAngle", "couchAngle"))
        found.append(Delivery(beam, gantry, couch, np.array(places)))
    return found


def anatomy_with(patient: Mapping[str, Any], table: Any) -> Anatomy:
    """The anatomy under the HU table that matRad said it uses."""
    anatomy = anatomy_of(patient)
    ct, pln = fields(patient["ct"]), fields(patient["pln"])
    density = cubes_of(ct, pln, anatomy.ct_grid, anatomy.structures, table)[1]
    assert density is not None
    return anatomy._replace(density=density)


def for_engine(patient: Mapping[str, Any], engine: str, **settings: Any) -> dict[str, Any]:
    """The patient with a pln that asks for one of matRad's dose engines, by its short name."""
    pln = fields(patient["pln"])
    options = fields(pln.get("propDoseCalc")) | {"engine": engine, **settings}
    return {**patient, "pln": pln | {"propDoseCalc": options}}


def for_monte_carlo(patient: Mapping[str, Any], effort: Effort) -> dict[str, Any]:
    """With the effort in pln, so that an export resumes only with the one it began with."""
    asked = {"numHistoriesPerBeamlet": effort.primaries, "senrNoisePercent": effort.noise_percent}
    return for_engine(patient, "MCsquare", **{name: v for name, v in asked.items() if v})


def primaries_per_spot(patient: Mapping[str, Any]) -> int:
    """What pln asks of a Monte Carlo matrix, else matRad's default."""
    options = fields(fields(patient["pln"]).get("propDoseCalc"))
    name = "numHistoriesPerBeamlet"
    return int(number(options.get(name), f"pln.propDoseCalc.{name}", 20_000))
