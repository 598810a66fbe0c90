"""Read an RT Ion Plan: its beams and fractions, and its spots."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from pydicom import Dataset

from ..errors import SenrError, warn
from ..matrad.for_engines.from_dicom import Field, Spot
from ..model.delivery import NOMINAL_MU, PARTICLES_A_WEIGHT
from ..model.machine import Energy, Machine
from .ion_plan import IONS

_WITHOUT_PLAN = "To plan without it, add --name pln=none, and give the beams and fractions."
_TILTS = ("GantryPitchAngle", "TableTopPitchAngle", "TableTopRollAngle", "TableTopEccentricAngle")
_DEVICES = ("Wedges", "Compensators", "Boli", "Blocks", "RangeModulators")


class IonPlan(NamedTuple):
    """`metersets` are each beam's MU in one fraction; None where the plan has none."""

    ion: str
    machine: str
    fractions: int | None
    beams: list[Dataset]
    metersets: list[float | None]


def ion_plan_of(plan: Dataset) -> IonPlan:
    """Beams for setup and imaging are left out."""
    groups = plan.get("FractionGroupSequence") or [Dataset()]
    if len(groups) > 1:
        raise _refusal(f"has {len(groups)} fraction groups")
    if others := {each.get("PatientPosition") for each in plan.get("PatientSetupSequence", [])} - {
        "HFS"
    }:
        raise _refusal(f"is for the position {others.pop()}, and only HFS is handled")
    metersets = {
        each.ReferencedBeamNumber: each.get("BeamMeterset")
        for each in groups[0].get("ReferencedBeamSequence", [])
    }
    beams = [
        beam
        for beam in plan.get("IonBeamSequence", [])
        if (beam.get("TreatmentDeliveryType") or "TREATMENT") == "TREATMENT"
        and (beam.BeamNumber in metersets or not metersets)
    ]
    ions = {_ion(beam) for beam in beams}
    if len(ions) != 1:
        raise _refusal("has no treatment beam, or beams of several ions")
    return IonPlan(
        ions.pop(),
        str(beams[0].get("TreatmentMachineName") or ""),
        groups[0].get("NumberOfFractionsPlanned"),
        beams,
        [metersets.get(beam.BeamNumber) for beam in beams],
    )


def _refusal(cause: str) -> SenrError:
    return SenrError(f"The RT Ion Plan {cause}. {_WITHOUT_PLAN}", "unsupported")


def _ion(beam: Dataset) -> str:
    numbers = beam.get("RadiationMassNumber"), beam.get("RadiationAtomicNumber")
    if beam.RadiationType == "PROTON":
        return "protons"
    for name, known in IONS.items():
        if known == numbers:
            return name
    raise _refusal(f"has a beam of none of {', '.join(IONS)}")


def field_of(beam: Dataset) -> Field:
    """Later control points repeat only what changes."""
    first, *later = beam.IonControlPointSequence
    for name in ("GantryAngle", "PatientSupportAngle", "IsocenterPosition"):
        if any(point.get(name) not in (None, first[name].value) for point in later):
            raise _refusal(f"changes its {name} during beam {beam.BeamNumber}")
    for name in _TILTS:
        if float(first.get(name) or 0) % 360:
            raise _refusal(f"has a {name} in beam {beam.BeamNumber}")
    isocentre_mm = np.array(first.IsocenterPosition, float).reshape(3)
    return Field(float(first.GantryAngle), float(first.PatientSupportAngle), isocentre_mm)


def spots_of(plan: IonPlan, machine: Machine) -> list[dict[Spot, float]]:
    """Each beam's spots, with their weights in one fraction. Paintings are added up."""
    found = []
    for beam, meterset in zip(plan.beams, plan.metersets, strict=True):
        _require_plain(beam, meterset, plan.machine)
        distances_mm = np.array(beam.VirtualSourceAxisDistances, float)
        if not np.allclose(distances_mm, machine.source_distance_mm, rtol=0.01):
            warn(
                f"Beam {beam.BeamNumber} has its sources at {distances_mm.tolist()} mm, but is "
                f"calculated with the machine's one source at {machine.source_distance_mm:g} mm."
            )
        mu_per_unit = float(meterset or 0) / float(beam.FinalCumulativeMetersetWeight)
        weights: dict[Spot, float] = {}
        for spot, amount in _listed_spots(beam, machine):
            particles = amount * mu_per_unit * _particles_per_mu(spot.energy, beam, machine)
            weights[spot] = weights.get(spot, 0.0) + particles / PARTICLES_A_WEIGHT
        found.append(dict(sorted(weights.items(), key=lambda pair: pair[0].position_mm)))
    return found


def _cannot_judge(beam: Dataset, cause: str, cure: str = "") -> SenrError:
    cure = cure or "Plan the patient anew with `senr-matrad plan`."
    return SenrError(
        f"Beam {beam.BeamNumber} of the RT Ion Plan {cause}, so its dose cannot be calculated. "
        + cure,
        "unsupported",
    )


def _require_plain(beam: Dataset, meterset: float | None, machine: str) -> None:
    lacks = {
        "is not of scanned spots": beam.get("ScanMode") not in ("MODULATED", "MODULATED_SPEC")
        or beam.get("ModulatedScanModeType") not in (None, "STATIONARY", "LEAPING"),
        "has no meterset in MU": not meterset or beam.get("PrimaryDosimeterUnit") != "MU",
        "is on another machine than the first": beam.get("TreatmentMachineName") != machine,
        "has a collimator": beam.get("IonBeamLimitingDeviceSequence"),
        **{f"has {name}": beam.get(f"NumberOf{name}") for name in _DEVICES},
    }
    for cause, holds in lacks.items():
        if holds:
            raise _cannot_judge(beam, cause)


def _listed_spots(beam: Dataset, machine: Machine) -> Iterator[tuple[Spot, float]]:
    """Those with weight, in the units of the beam's cumulative meterset weight."""
    mev, total, shifters = np.nan, 0.0, dict[int, Dataset]()
    for point in beam.IonControlPointSequence:
        mev = float(point.get("NominalBeamEnergy") or mev)
        for setting in point.get("RangeShifterSettingsSequence", []):
            shifters.setdefault(setting.ReferencedRangeShifterNumber, Dataset()).update(setting)
        amounts = np.array(point.get("ScanSpotMetersetWeights") or 0, float).ravel()
        if not amounts.any():
            continue
        if (energy := machine.energy_at(mev)) is None:
            raise _cannot_judge(
                beam,
                f"has {mev:g} MeV, which is not in the file of {machine.name!r}",
                "Add that energy.",
            )
        settings = energy, _focus(point, energy, beam), *_shifter(shifters, beam, machine)
        positions = np.array(point.ScanSpotPositionMap, float).reshape(-1, 2).tolist()
        for (x, y), amount in zip(positions, amounts.tolist(), strict=True):
            if amount > 0:
                total += amount
                yield Spot((x, y), *settings), amount
    if not np.isclose(total, float(beam.FinalCumulativeMetersetWeight), rtol=1e-3):
        raise _cannot_judge(
            beam, "has spots that do not add up to its meterset", "Export it again."
        )


def _focus(point: Dataset, energy: Energy, beam: Dataset) -> int:
    if energy.fwhm_mm.size == 1:
        return 1
    if not point.get("ScanningSpotSize"):
        raise _cannot_judge(beam, "states no spot size, and the machine has several")
    return int(np.abs(energy.fwhm_mm - np.mean(point.ScanningSpotSize)).argmin()) + 1


def _shifter(settings: dict[int, Dataset], beam: Dataset, machine: Machine) -> tuple[float, float]:
    """The water-equivalent thickness of what is in the beam, and its distance from the source."""
    if len(settings) < (beam.get("NumberOfRangeShifters") or 0):
        raise _cannot_judge(beam, "does not say whether its range shifter is in")
    used = [each for each in settings.values() if each.RangeShifterSetting != "OUT"]
    if not used:
        return 0.0, 0.0
    thick_mm = [each.get("RangeShifterWaterEquivalentThickness") for each in used]
    distances_mm = [each.get("IsocenterToRangeShifterDistance") for each in used]
    if None in thick_mm or None in distances_mm:
        raise _cannot_judge(beam, "does not state its range shifter's thickness and distance")
    return float(sum(thick_mm)), machine.source_distance_mm - float(min(distances_mm))


def _particles_per_mu(energy: Energy, beam: Dataset, machine: Machine) -> float:
    if beam.get("BeamDescription") == NOMINAL_MU:
        return PARTICLES_A_WEIGHT
    if energy.particles_per_mu is None:
        cause = f"is in MU, of which the machine {machine.name!r} has no data"
        raise _cannot_judge(beam, cause, "Add data.MUdata to its file.")
    return energy.particles_per_mu
