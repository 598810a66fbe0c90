"""The targets' doses in an RT Ion Plan, by which a record system adds up what has been given.

See DICOM PS3.3, C.8.8.10 and C.8.8.14.7.
"""

from pydicom import Dataset

from ..matrad.plans.for_export import PlanToExport
from .study import uid_for
from .values import decimal, fitted, item

# An objective that is further than this share from the target's dose is not what was planned for.
_PRESCRIPTION_TOLERANCE = 0.1


def add_dose_references(made: Dataset, plan: PlanToExport) -> None:
    """One for each target, from the hottest down. Beams and layers share its mean dose by MU."""
    dose = (plan.physical_dose if plan.weighted_dose is None else plan.weighted_dose).reshape(-1)
    targets = [
        (float(dose[each.voxels].mean(dtype=float)), each.name)
        for each in plan.structures
        if each.kind == "target" and dose[each.voxels].any()
    ]
    if not targets:
        return
    targets.sort(reverse=True)
    made.DoseReferenceSequence = []
    for number, (fraction_gy, name) in enumerate(targets, start=1):
        reference = item(
            DoseReferenceNumber=number,
            DoseReferenceUID=uid_for(made.SOPInstanceUID, str(number)),
            DoseReferenceStructureType="SITE",
            DoseReferenceDescription=fitted("DoseReferenceDescription", name),
            DoseReferenceType="TARGET",
        )
        asked_gy = plan.prescriptions_gy[name]
        if abs(plan.fractions * fraction_gy - asked_gy) < _PRESCRIPTION_TOLERANCE * asked_gy:
            reference.TargetPrescriptionDose = decimal(asked_gy)
        made.DoseReferenceSequence.append(reference)

    (group,), hottest_gy = made.FractionGroupSequence, targets[0][0]
    group.BeamDoseMeaning = "FRACTION_LEVEL"  # shared out, and not each beam's own
    total_mu = sum(entry.BeamMeterset for entry in group.ReferencedBeamSequence)
    for entry, beam in zip(group.ReferencedBeamSequence, made.IonBeamSequence, strict=True):
        entry.ReferencedDoseReferenceUID = made.DoseReferenceSequence[0].DoseReferenceUID
        entry.BeamDose = decimal(hottest_gy * entry.BeamMeterset / total_mu)
        entry.BeamDoseType = "PHYSICAL" if plan.weighted_dose is None else "EFFECTIVE"
        for point in beam.IonControlPointSequence:
            share = point.CumulativeMetersetWeight / entry.BeamMeterset
            point.ReferencedDoseReferenceSequence = [
                item(
                    ReferencedDoseReferenceNumber=number,
                    CumulativeDoseReferenceCoefficient=decimal(share * fraction_gy / hottest_gy),
                )
                for number, (fraction_gy, _) in enumerate(targets, start=1)
            ]
