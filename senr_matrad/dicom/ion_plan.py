"""The RT Ion Plan, by DICOM PS3.3, C.8.8.25.

For a patient who lies head first and supine, matRad's gantry and couch angles are those of
IEC 61217, and a beam's axes u and v are the X and Y of the IEC GANTRY system.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from pydicom import Dataset
from pydicom.uid import RTIonPlanStorage, RTStructureSetStorage

from ..errors import SenrError, warn
from ..matrad.plans.for_export import PlanToExport
from ..model.delivery import NOMINAL_MU, angles_of, paintings_of
from ..model.machine import Machine
from ..model.spots import Beam
from ..runtime.arrays import Floats
from .dose_references import add_dose_references
from .study import RESEARCH, instance, reference
from .values import decimal, decimals, fitted, item

# The mass number and the atomic number. The ions are fully stripped.
IONS = {"protons": (1, 1), "helium": (4, 2), "carbon": (12, 6), "oxygen": (16, 8)}
_UNKNOWN = -1e30  # stands for NaN where spots are sorted and grouped
# matRad's Monte Carlo engines assume this too. DICOM allows no value, but readers stop at that.
_USUAL_NOZZLE_MM = 500.0
_MOST_PAINTINGS = 1000  # more than this tells of a maximum in another unit


class _Layer(NamedTuple):
    """The spots that share one setting of the machine. What is not known is None."""

    energy_mev: float
    shifter_mm: float
    shifter_distance_mm: float | None
    focus: float | None
    fwhm_mm: float | None
    positions_mm: Floats
    mu: Floats


def ion_plan(
    plan: PlanToExport, study: Mapping[str, str], structure_set: str, name: str
) -> Dataset:
    """`structure_set` is that file's UID. Beams keep their numbers, if others have no weight."""
    beams = []
    for number, (beam, machine) in enumerate(zip(plan.beams, plan.machines, strict=True), start=1):
        if layers := _layers(beam, machine, plan.mu[beam.spots], plan.max_mu):
            beams.append(_beam(number, beam, machine, layers, plan.radiation_mode))
        else:
            warn(f"Beam {number} has no spot with weight, and is left out.")
    is_nominal = any("BeamDescription" in beam for beam in beams)
    made = instance(
        study,
        RTIonPlanStorage,
        "RTPLAN",
        RTPlanLabel="RESEARCH",
        RTPlanName=fitted("RTPlanName", name),
        RTPlanDescription=RESEARCH + f" {NOMINAL_MU}" * is_nominal,
        PlanIntent="RESEARCH",
        ApprovalStatus="UNAPPROVED",
        RTPlanGeometry="PATIENT",
        ReferencedStructureSetSequence=[reference(RTStructureSetStorage, structure_set)],
        PatientSetupSequence=[item(PatientSetupNumber=1, PatientPosition="HFS")],
        FractionGroupSequence=[_fraction_group(plan, beams)],
        IonBeamSequence=beams,
    )
    add_dose_references(made, plan)
    made.RTPlanDate, made.RTPlanTime = made.InstanceCreationDate, made.InstanceCreationTime
    return made


def require_expressible(plan: PlanToExport) -> None:
    """Refuse a plan that DICOM could only describe wrongly."""
    anew = (
        "To export it as a new patient who lies head first and supine, as matRad has planned it, "
        "remove the fields dicomInfo and dicomMeta from ct."
    )
    scan, cause = plan.imported, ""
    if scan and scan.position not in ("HFS", ""):
        cause = (
            f"The patient's position is {scan.position}, but matRad's gantry and couch angles "
            f"hold only for HFS. {anew}"
        )
    elif scan and not np.allclose(scan.orientation, (1, 0, 0, 0, 1, 0), atol=1e-5):
        cause = (
            "The scan's slices are tilted or mirrored, and matRad's importer does not keep the "
            f"coordinates of such slices. {anew}"
        )
    elif plan.radiation_mode not in IONS:
        cause = f"The ion {plan.radiation_mode!r} is not known. Plan with {', '.join(IONS)}."
    elif not 1 <= plan.fractions < 2**31 or plan.fractions % 1:
        cause = f"pln.numOfFractions is {plan.fractions:g}. Plan with a whole number of fractions."
    elif min(plan.grid.shape) < 2 or max(plan.grid.shape) >= 2**16:
        cause = "The CT needs 2 to 65,535 voxels along each axis. Plan on such a CT."
    for number, beam in enumerate(plan.beams, start=1):
        parts: Any = beam.isocenter_mm, beam.positions_mm, beam.energies_mev, beam.range_shifters_mm
        if beam.spots.size and not (
            0 < beam.source_distance_mm < np.inf and all(np.isfinite(p).all() for p in parts)
        ):
            cause = (
                f"Beam {number} has no source distance (SAD), or an isocentre or a spot that is "
                "not finite. Make stf with matRad, and plan again."
            )
    if cause:
        raise SenrError(cause, "unsupported")
    for number, beam in enumerate(plan.beams, start=1):
        _require_paintable(number, beam, plan)


def _require_paintable(number: int, beam: Beam, plan: PlanToExport) -> None:
    mu = plan.mu[beam.spots]
    paintings = paintings_of(beam, mu, plan.max_mu)
    if paintings.max(initial=0) > _MOST_PAINTINGS:
        raise SenrError(
            f"Beam {number} has a spot of {mu[paintings.argmax()]:.4g} MU, which would be painted "
            f"over {_MOST_PAINTINGS} times. Raise max_mu, or correct the machine's maxMU.",
            "badSetting",
        )
    least = np.maximum(0.0 if beam.min_mu is None else beam.min_mu, plan.min_mu or 0.0)
    too_light = (paintings > 1) & (mu < paintings * least * (1 - 1e-6))
    if too_light.any():
        raise SenrError(
            f"Beam {number} has a spot of {mu[too_light][0]:.4g} MU, which is above the maximum, "
            "but whose paintings would be below the minimum. Make max_mu and the machine's maxMU "
            "at least twice min_mu and the machine's minMU.",
            "badSetting",
        )


def _layers(beam: Beam, machine: Machine | None, mu: Floats, max_mu: float | None) -> list[_Layer]:
    """By range shifter, so that it moves least, and then from the highest energy down.

    A spot is listed once for each painting. NumberOfPaintings holds for a whole layer, and would
    take its light spots below the minimum.
    """
    paintings = paintings_of(beam, mu, max_mu)
    mu = (mu / paintings.clip(1)).astype(np.float32)  # as the file holds them, so that the sums fit
    if not (used := np.flatnonzero(mu > 0)).size:
        return []
    thick, energies, positions = map(
        np.asarray, (beam.range_shifters_mm, beam.energies_mev, beam.positions_mm)
    )
    places_mm = np.asarray(beam.shifter_places_mm)
    distances = np.where(thick > 0, beam.source_distance_mm - places_mm, np.nan)
    # Sizes that came with the spots may be another machine's.
    sizes = np.asarray(machine.spot_sizes_mm(beam) if machine else beam.fwhm_mm)
    settings = np.column_stack([thick, distances, -energies, np.asarray(beam.foci), sizes])[used]
    distinct, owners = np.unique(np.nan_to_num(settings, nan=_UNKNOWN), return_inverse=True, axis=0)
    layers = []
    for k, (shifter_mm, distance_mm, minus_mev, *rest) in enumerate(distinct.tolist()):
        spots = used[owners.ravel() == k]
        x, y = positions[spots].T
        # Row by row, there and back, which keeps the path of the scan short.
        rows = np.unique(y, return_inverse=True)[1]
        spots = spots[np.lexsort((np.where(rows % 2, -x, x), rows))]
        passes = range(paintings[spots].max())
        spots = np.concatenate([spots[paintings[spots] > done] for done in passes])
        distance_mm, focus, fwhm_mm = (None if v == _UNKNOWN else v for v in (distance_mm, *rest))
        layers.append(
            _Layer(-minus_mev, shifter_mm, distance_mm, focus, fwhm_mm, positions[spots], mu[spots])
        )
    return layers


def _beam(
    number: int, beam: Beam, machine: Machine | None, layers: Sequence[_Layer], ion: str
) -> Dataset:
    shifters = sorted({layer.shifter_mm for layer in layers} - {0})
    points = _control_points(layers, shifters)
    nozzle_mm = machine.nozzle_distance_mm if machine else np.nan
    points[0].update(_geometry(beam, nozzle_mm))
    made = item(
        BeamNumber=number,
        BeamName=f"Beam {number}",
        BeamType="STATIC",
        RadiationType="PROTON" if ion == "protons" else "ION",
        ScanMode="MODULATED",
        SnoutSequence=[item(SnoutID="Nozzle")],  # matRad's machines name none
        TreatmentMachineName=fitted("TreatmentMachineName", beam.machine),
        TreatmentDeliveryType="TREATMENT",
        PrimaryDosimeterUnit="MU",
        VirtualSourceAxisDistances=[beam.source_distance_mm] * 2,
        ReferencedPatientSetupNumber=1,
        PatientSupportType="TABLE",
        NumberOfWedges=0,
        NumberOfCompensators=0,
        NumberOfBoli=0,
        NumberOfBlocks=0,
        NumberOfRangeModulators=0,
        NumberOfRangeShifters=len(shifters),
        # Some readers take the source distances from the scanning magnets alone.
        NumberOfLateralSpreadingDevices=2,
        LateralSpreadingDeviceSequence=[
            item(
                LateralSpreadingDeviceNumber=k,
                LateralSpreadingDeviceID=f"Magnet {axis}",
                LateralSpreadingDeviceType="MAGNET",
            )
            for k, axis in enumerate("XY", start=1)
        ],
        FinalCumulativeMetersetWeight=points[-1].CumulativeMetersetWeight,
        NumberOfControlPoints=len(points),
        IonControlPointSequence=points,
    )
    if ion != "protons":
        made.RadiationMassNumber, made.RadiationAtomicNumber = IONS[ion]
        made.RadiationChargeState = IONS[ion][1]
    if shifters:
        made.RangeShifterSequence = [
            item(RangeShifterNumber=k, RangeShifterID=f"WET {mm:.5g} mm", RangeShifterType="BINARY")
            for k, mm in enumerate(shifters, start=1)
        ]
    if beam.particles_per_mu is None:
        made.BeamDescription = NOMINAL_MU
        warn(NOMINAL_MU)
    if np.isnan(nozzle_mm):
        sizes = "" if layers[0].fwhm_mm else "no spot sizes and "
        warn(
            f"No file of the machine {beam.machine!r} was found that has the plan's energies and "
            f"a nozzle's distance, so the plan has {sizes}an assumed snout position of "
            f"{_USUAL_NOZZLE_MM:g} mm. Put that file in a folder `machines` beside the plan, or "
            "set MATRAD_ROOT."
        )
    return made


def _control_points(layers: Sequence[_Layer], shifters: Sequence[float]) -> list[Dataset]:
    """Two for each layer: the first has its spots' MU, and the second has zeros."""
    points: list[Dataset] = []
    given = 0.0
    places_mm = {layer.shifter_mm: layer.shifter_distance_mm for layer in reversed(layers)}
    places_mm = {thick_mm: places_mm[thick_mm] for thick_mm in shifters}
    for layer in layers:
        for mu in (layer.mu, np.zeros_like(layer.mu)):
            point = item(
                ControlPointIndex=len(points),
                NominalBeamEnergy=decimal(layer.energy_mev),
                CumulativeMetersetWeight=decimal(given),
                ScanSpotTuneID=f"{layer.focus or 1:g}",
                NumberOfScanSpotPositions=mu.size,
                ScanSpotPositionMap=layer.positions_mm.ravel().tolist(),
                ScanSpotMetersetWeights=mu.tolist(),
                NumberOfPaintings=1,
            )
            if layer.fwhm_mm:
                point.ScanningSpotSize = [layer.fwhm_mm] * 2
            if shifters:
                point.RangeShifterSettingsSequence = _shifter_settings(layer, places_mm)
            points.append(point)
            given += mu.sum(dtype=float)
    return points


def _shifter_settings(layer: _Layer, places_mm: Mapping[float, float | None]) -> list[Dataset]:
    """`places_mm` says where each shifter, by its thickness, waits while it is out.

    Some readers see only the first, and not its setting. matRad's importer is one of them.
    """
    settings = []
    for number, (thick_mm, place_mm) in enumerate(places_mm.items(), start=1):
        is_in = thick_mm == layer.shifter_mm
        setting = item(
            ReferencedRangeShifterNumber=number,
            RangeShifterSetting="IN" if is_in else "OUT",
            RangeShifterWaterEquivalentThickness=thick_mm * is_in,
        )
        if (distance_mm := layer.shifter_distance_mm if is_in else place_mm) is not None:
            setting.IsocenterToRangeShifterDistance = distance_mm
        settings.append(setting)
    return sorted(settings, key=lambda setting: setting.RangeShifterSetting != "IN")


def _geometry(beam: Beam, nozzle_mm: float) -> Dataset:
    """What stays the same throughout a beam, for its first control point."""
    gantry, couch = (decimal(round(angle, 6) % 360) for angle in angles_of(beam))
    turning = ["Gantry", "GantryPitch", "BeamLimitingDevice"]
    turning += ["PatientSupport", "TableTopPitch", "TableTopRoll"]
    return item(
        GantryAngle=gantry,
        PatientSupportAngle=couch,
        IsocenterPosition=decimals(np.asarray(beam.isocenter_mm)),
        GantryPitchAngle=0.0,
        BeamLimitingDeviceAngle=0,
        TableTopPitchAngle=0.0,
        TableTopRollAngle=0.0,
        **{f"{part}RotationDirection": "NONE" for part in turning},
        TableTopVerticalPosition=None,
        TableTopLongitudinalPosition=None,
        TableTopLateralPosition=None,
        SnoutPosition=_USUAL_NOZZLE_MM if np.isnan(nozzle_mm) else nozzle_mm,
        LateralSpreadingDeviceSettingsSequence=[
            item(
                ReferencedLateralSpreadingDeviceNumber=number,
                LateralSpreadingDeviceSetting="IN",
                IsocenterToLateralSpreadingDeviceDistance=beam.source_distance_mm,
            )
            for number in (1, 2)
        ],
    )


def _fraction_group(plan: PlanToExport, beams: Sequence[Dataset]) -> Dataset:
    return item(
        FractionGroupNumber=1,
        NumberOfFractionsPlanned=int(plan.fractions),
        NumberOfBeams=len(beams),
        NumberOfBrachyApplicationSetups=0,
        ReferencedBeamSequence=[
            item(ReferencedBeamNumber=b.BeamNumber, BeamMeterset=b.FinalCumulativeMetersetWeight)
            for b in beams
        ],
    )
