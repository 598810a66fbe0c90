"""A patient's spots one by one, as a Monte Carlo program takes them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ...errors import SenrError, warn
from ...matfile.values import fields, is_empty, number
from ...model.patient import Patient
from ...model.settings import Effort
from ...model.spots import Beam
from ..variables.patient import patient_from
from ..variables.stf import beams_of


def placed_beams(patient: Patient) -> list[Beam]:
    """The spots of the stf that came with a patient."""
    return [Beam(**keywords) for keywords in beams_of(patient.source["stf"])]


def require_simulable(patient: Patient, beams: Sequence[Beam]) -> None:
    """Refuse spots of which a simulation would have to guess something."""
    if not is_empty(fields(fields(patient.source["pln"]).get("propDoseCalc")).get("forceBDL")):
        warn("pln.propDoseCalc.forceBDL is not used. The beam model comes from matRad's machine.")
    for count, beam in enumerate(beams, start=1):
        thick_mm, places_mm = beam.range_shifters_mm, beam.shifter_places_mm
        if thick_mm is None or places_mm is None or beam.isocenter_mm is None:
            raise SenrError(
                f"stf({count}) has no spots or no isocentre. Make it with matRad_generateStf.",
                "noStf",
            )
        if not (places_mm[thick_mm > 0] > 0).all():
            raise SenrError(
                f"stf({count}) does not say where its range shifter is, and scatter depends on "
                "that. Set sourceRashiDistance in each ray's rangeShifter.",
                "unsupported",
            )


def with_table(patient: Patient, table: Any) -> Patient:
    """The patient under the HU table that matRad said it uses."""
    return replace(patient, phases=patient_from(patient.source, table).phases)


def for_engine(patient: Patient, engine: str, **settings: Any) -> Patient:
    """The patient with a pln that asks for one of matRad's dose engines, by its short name."""
    pln = fields(patient.source["pln"])
    options = fields(pln.get("propDoseCalc")) | {"engine": engine, **settings}
    return replace(patient, source={**patient.source, "pln": pln | {"propDoseCalc": options}})


def for_monte_carlo(patient: Patient, effort: Effort) -> Patient:
    """With the effort in pln, so that an export resumes only with the one it began with."""
    asked = {"numHistoriesPerBeamlet": effort.primaries, "senrNoisePercent": effort.noise_percent}
    return for_engine(patient, "MCsquare", **{name: v for name, v in asked.items() if v})


def primaries_per_spot(patient: Patient) -> int:
    """What pln asks of a Monte Carlo matrix, else matRad's default."""
    options = fields(fields(patient.source["pln"]).get("propDoseCalc"))
    name = "numHistoriesPerBeamlet"
    return int(number(options.get(name), f"pln.propDoseCalc.{name}", 20_000))
