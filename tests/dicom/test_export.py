"""What an export holds, what is refused, and what is left after a failure."""

import errno
import json
import subprocess
import sys
from itertools import pairwise

import dicom_files as files
import numpy as np
import pydicom
import pytest
from dicom_files import AXES, FORMATS, SPOTS
from workspaces import goal

import senr_matrad as sm
from senr_matrad.cli import main
from senr_matrad.engines.mcsquare.files import plan_text
from senr_matrad.matfile.values import cell, records
from senr_matrad.matrad.variables.stf import beams_of, stf_of, struct_array
from senr_matrad.model.resample import to_ct_grid

pytestmark = pytest.mark.filterwarnings("ignore::senr_matrad.SenrWarning")


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    home = tmp_path_factory.mktemp("dicom")
    result = sm.export_dicom(files.saved(home), home / "out")
    assert (result["spots"], result["beams"], result["is_nominal_mu"]) == (7, 2, False)
    return home / "out"


def exported(tmp_path, variables, name="out"):
    sm.export_dicom(files.saved(tmp_path, variables), tmp_path / name)
    return tmp_path / name


def with_beams(variables, **changes):
    variables["stf"] = struct_array([beam | changes for beam in records(variables["stf"])])


def test_every_spot_with_weight_has_its_place_energy_shifter_and_mu(out):
    used = SPOTS[SPOTS[:, 7] > 0]
    distances_mm = (2000 - used[:, 5]) * (used[:, 4] > 0)
    wanted = np.column_stack([used[:, :5], distances_mm, 1e6 * used[:, 7] / used[:, 6]])
    assert files.by_mu(files.spots_in(out / "RN.dcm")) == pytest.approx(files.by_mu(wanted))


def test_a_shifter_that_is_out_keeps_its_place_and_an_unknown_place_is_not_made_up(out, tmp_path):
    def places_mm(folder):
        points = pydicom.dcmread(folder / "RN.dcm").IonBeamSequence[1].IonControlPointSequence
        settings = [each for point in points for each in point.RangeShifterSettingsSequence]
        return {each.get("IsocenterToRangeShifterDistance") for each in settings}

    variables = files.variables()
    for ray in records(records(variables["stf"])[1]["ray"]):
        ray["rangeShifter"]["sourceRashiDistance"].fill(np.empty((0, 0)))  # as imported
    assert places_mm(out) == {300, 310} and places_mm(exported(tmp_path, variables)) == {None}


def test_the_plan_has_its_geometry_and_is_marked_as_research(out):
    plan = pydicom.dcmread(out / "RN.dcm")
    assert (plan.PlanIntent, plan.ApprovalStatus) == ("RESEARCH", "UNAPPROVED")
    assert plan.FractionGroupSequence[0].NumberOfFractionsPlanned == 30
    for beam, angles in zip(plan.IonBeamSequence, [(325, 20), (200, 270)], strict=True):
        first = beam.IonControlPointSequence[0]
        assert (first.GantryAngle, first.PatientSupportAngle) == angles
        assert tuple(first.IsocenterPosition) == files.ISOCENTRE
        assert (beam.VirtualSourceAxisDistances, first.SnoutPosition) == ([2000, 2000], 450)
        for point in beam.IonControlPointSequence:
            assert point.ScanningSpotSize == pytest.approx([900 / point.NominalBeamEnergy] * 2)
    assert "million" not in plan.RTPlanDescription


def test_dose_ct_and_structures_lie_where_matrad_has_them(out):
    given = files.variables()
    for kind, name in (("physical", "physicalDose"), ("effective", "RBExDose")):
        points, dose = files.dose_in(out / f"RD.{kind}.dcm")
        cube = 30 * given["resultGUI"][name]
        assert dose == pytest.approx(files.at(points, cube, AXES), abs=1e-3)
        assert dose.sum() == pytest.approx(cube.sum(), rel=1e-4)
        assert pydicom.dcmread(out / f"RD.{kind}.dcm").DoseType == kind.upper()
    for k, z_mm in enumerate(AXES["z"]):
        image = pydicom.dcmread(out / f"CT.{k + 1:04d}.dcm")
        assert (image.ImagePositionPatient, image.PixelSpacing) == ([-31, 105, z_mm], [3, 2])
        assert np.array_equal(image.pixel_array, given["ct"]["cubeHU"][0, 0][..., k])
    drawn = pydicom.dcmread(out / "RS.dcm")
    for roi, row in zip(drawn.ROIContourSequence, given["cst"], strict=True):
        mask = np.isin(np.arange(cube.size) + 1, row[3][0, 0]).reshape(cube.shape, order="F")
        found = files.inside(roi, points)
        assert np.array_equal(found, files.at(points, mask, AXES)) and found.sum() == mask.sum()
    kinds = [each.RTROIInterpretedType for each in drawn.RTROIObservationsSequence]
    assert kinds == ["CTV", "EXTERNAL", "ORGAN"]


def test_the_files_refer_to_each_other(out):
    plan, drawn, dose = (pydicom.dcmread(out / f"{n}.dcm") for n in ("RN", "RS", "RD.physical"))
    assert dose.ReferencedRTPlanSequence[0].ReferencedSOPInstanceUID == plan.SOPInstanceUID
    assert plan.ReferencedStructureSetSequence[0].ReferencedSOPInstanceUID == drawn.SOPInstanceUID
    images = map(pydicom.dcmread, out.glob("CT*"))
    heights = {image.SOPInstanceUID: image.ImagePositionPatient[2] for image in images}
    for contour in drawn.ROIContourSequence[0].ContourSequence:
        uid = contour.ContourImageSequence[0].ReferencedSOPInstanceUID
        assert heights[uid] == contour.ContourData[2]
    files.require_valid(out)


def test_plans_on_one_ct_share_it_and_another_ct_is_another_patient(out, tmp_path):
    again = exported(tmp_path, variables := files.variables())
    assert (again / "CT.0002.dcm").read_bytes() == (out / "CT.0002.dcm").read_bytes()
    variables["ct"]["cubeHU"][0, 0][0, 0, 0] += 1
    other = exported(tmp_path, variables, "other")
    plans = [pydicom.dcmread(folder / "RN.dcm") for folder in (out, again, other)]
    assert len({plan.SOPInstanceUID for plan in plans}) == 3
    assert plans[0].PatientID == plans[1].PatientID != plans[2].PatientID
    assert plans[0].FrameOfReferenceUID != plans[2].FrameOfReferenceUID


@pytest.mark.parametrize("name", ["1/plan", "1.1.0/goal_plan", "1.1.0/refined_plan"])
def test_plans_of_earlier_releases_export(name, tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("MATRAD_ROOT", str(tmp_path))
    assert main(["dicom", str(FORMATS / f"{name}.mat"), "-o", str(tmp_path), "--json"]) == 0
    result, given = json.loads(capsys.readouterr().out), files.load(FORMATS / f"{name}.mat")
    weights = given["resultGUI"]["w"]
    assert np.sort(files.spots_in(tmp_path / "RN.dcm")[:, -1]) == pytest.approx(
        np.sort(weights[weights > 0])
    )
    points, dose = files.dose_in(tmp_path / "RD.effective.dcm")
    cube = 30 * given["resultGUI"]["RBExDose"]
    assert dose == pytest.approx(files.at(points, cube, given["ct"]), abs=1e-3)
    comment = pydicom.dcmread(tmp_path / "RD.effective.dcm").DoseComment
    assert "RBE 1.1" in comment and ("fine-sampling" in comment) == ("refined" in name)
    assert result["is_nominal_mu"] and any("no spot sizes" in w for w in result["warnings"])
    plan = pydicom.dcmread(tmp_path / "RN.dcm")
    assert "million particles" in plan.RTPlanDescription
    assert plan.IonBeamSequence[0].IonControlPointSequence[0].SnoutPosition == 500


def test_a_carbon_plan_in_memory_has_its_ion_and_its_variable_rbe(tmp_path):
    case = sm.load(FORMATS / "1.1.0" / "carbon")
    plan = sm.optimize(case, "conv", max_iterations=2)
    sm.export_dicom(plan, tmp_path)
    (beam,) = pydicom.dcmread(tmp_path / "RN.dcm").IonBeamSequence
    assert (beam.RadiationType, beam.RadiationMassNumber, beam.RadiationChargeState) == (
        "ION",
        12,
        6,
    )
    points, dose = files.dose_in(tmp_path / "RD.effective.dcm")
    cube, axes = to_ct_grid(case, plan.dose_gy()).T, {a: case.ct_grid.centres_mm(a) for a in "xyz"}
    assert dose == pytest.approx(files.at(points, cube, axes), abs=cube.max() / 2**16)
    assert "variable RBE" in pydicom.dcmread(tmp_path / "RD.effective.dcm").DoseComment
    files.require_valid(tmp_path)


def test_helium_without_an_rbe_and_with_an_unused_beam(tmp_path):
    variables = files.variables()
    variables["pln"]["radiationMode"] = "helium"
    del variables["resultGUI"]["RBExDose"]
    variables["resultGUI"]["w"][:4] = 0
    with pytest.warns(sm.SenrWarning, match="Beam 1 has no spot"):
        out = exported(tmp_path, variables)
    (beam,) = pydicom.dcmread(out / "RN.dcm").IonBeamSequence
    assert (beam.BeamNumber, beam.RadiationMassNumber, beam.RadiationAtomicNumber) == (2, 4, 2)
    assert [path.name for path in out.glob("RD*")] == ["RD.physical.dcm"]


def test_mu_that_only_dij_knew_are_kept(tmp_path):
    variables = files.variables()
    for beam in records(variables["stf"]):
        beam["ray"]["numParticlesPerMU"] = 1e6
    variables["resultGUI"]["MU"] = SPOTS[:, 7] / 80
    mu = files.spots_in(exported(tmp_path, variables) / "RN.dcm")[:, -1]
    assert np.sort(mu) == pytest.approx(np.sort(SPOTS[:, 7])[1:] / 80)


def test_names_stay_valid_and_distinct(tmp_path):
    variables = files.variables()
    variables["cst"][:, 1] = "Rückenmark 脊髄", "a\\b\n" + "é" * 70, "a\\b\n" + "é" * 71
    variables["ct"]["dicomMeta"] = {
        "PatientName": {"FamilyName": "Müller", "GivenName": "Zoë"},
        "PatientBirthDate": "yesterday",
    }
    with pytest.warns(sm.SenrWarning, match="cannot hold the name"):
        sm.export_dicom(
            files.saved(tmp_path, variables, "ü" * 40 + ".mat"), out := tmp_path / "out"
        )
    drawn = pydicom.dcmread(out / "RS.dcm")
    names = [roi.ROIName for roi in drawn.StructureSetROISequence]
    assert names == ["Rückenmark 脊髄", "a/b " + "é" * 30, "a/b " + "é" * 28 + " (2)"]
    assert (drawn.PatientName, drawn.PatientBirthDate) == ("Müller^Zoë", "")
    files.require_valid(out)


def test_a_patients_name_has_64_characters_in_each_group(tmp_path):
    variables, greek = files.variables(), "Παπαδημητρακοπούλου^ΚωνσταντίναΖωής"
    name = f"{'x' * 70}={greek}={'山' * 64}"
    variables["ct"]["dicomMeta"] = {"PatientName": name, "PatientID": "Ω" * 40}
    plan = pydicom.dcmread(exported(tmp_path, variables) / "RN.dcm")
    assert plan.PatientName.components == ("x" * 64, greek, "山" * 64)
    assert plan.PatientID == "Ω" * 40


def test_a_beam_has_a_snout_and_no_type_of_a_scan_mode_that_it_lacks(out):
    for beam in pydicom.dcmread(out / "RN.dcm").IonBeamSequence:
        assert beam.ScanMode == "MODULATED" and "ModulatedScanModeType" not in beam
        assert [snout.SnoutID for snout in beam.SnoutSequence] == ["Nozzle"]


@pytest.mark.parametrize(("asked_gy", "written_gy"), [(60, 60), (30, None)])
def test_the_beams_doses_add_up_to_each_targets_mean(tmp_path, asked_gy, written_gy):
    variables = files.variables()
    cst, result = variables["cst"], variables["resultGUI"]
    cst[2, 2], cst[0, 5] = "TARGET", cell(goal("SquaredDeviation", 1, asked_gy))
    means = [result["RBExDose"].ravel("F")[cst[k, 3][0, 0].astype(int) - 1].mean() for k in (0, 2)]
    for name in ("physicalDose", "RBExDose"):
        result[name] *= 2.02 / means[0]
    plan = pydicom.dcmread(exported(tmp_path, variables) / "RN.dcm")
    hottest, other = plan.DoseReferenceSequence
    assert (hottest.DoseReferenceDescription, other.DoseReferenceDescription) == ("CTV", "Cord")
    assert hottest.get("TargetPrescriptionDose") == written_gy
    given, entries = np.zeros(2), plan.FractionGroupSequence[0].ReferencedBeamSequence
    for entry, beam in zip(entries, plan.IonBeamSequence, strict=True):
        assert entry.ReferencedDoseReferenceUID == hottest.DoseReferenceUID
        for each in beam.IonControlPointSequence[-1].ReferencedDoseReferenceSequence:
            share = each.CumulativeDoseReferenceCoefficient
            given[each.ReferencedDoseReferenceNumber - 1] += entry.BeamDose * share
    assert given == pytest.approx(2.02 * np.array(means) / means[0])


def test_mcsquare_has_the_shifter_where_dicom_has_it(out):
    beams = [sm.Beam(**each) for each in beams_of(files.variables()["stf"])]
    lines = plan_text(beams, SPOTS[:, 7], np.zeros(3))[0].splitlines()
    found = {float(b) for a, b in pairwise(lines) if a.endswith("ToRangeShifterDistance")}
    assert found == set(files.spots_in(out / "RN.dcm")[:, 5]) - {0} == {300, 310}


def test_a_limit_on_the_size_of_files_gives_one_line(tmp_path):
    pytest.importorskip("resource")
    code = """import resource, sys
from senr_matrad.cli import main
resource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000))
sys.exit(main(sys.argv[1:]))"""
    variables = files.variables()
    variables["cst"][1, 3] = cell(np.arange(1.0, 925, 3)[:, None])  # contours beyond any buffer
    words = "dicom", files.saved(tmp_path, variables), "-o", tmp_path / "out", "--json"
    done = subprocess.run([sys.executable, "-B", "-c", code, *words], capture_output=True)
    message = json.loads(done.stdout)["error"]["message"]
    assert "File too large" in message and "\n" not in message and "Traceback" not in message


MIRRORED = {"ImageOrientationPatient": [-1, 0, 0, 0, 1, 0]}
FAULTS = {
    "position is FFS": lambda v: v["ct"].update(dicomInfo={"PatientPosition": "FFS "}),
    "tilted or mirrored": lambda v: v["ct"].update(dicomInfo=MIRRORED),
    "whole number of fractions": lambda v: v["pln"].update(numOfFractions=2.5),
    "only ions": lambda v: v["pln"].update(radiationMode="photons"),
    "'neon' is not known": lambda v: v["pln"].update(radiationMode="neon"),
    "no source distance": lambda v: with_beams(v, SAD=np.inf),
    "not scanned": lambda v: with_beams(v, deliveryType="passiveScattering"),
    "no rays": lambda v: v.update(stf=stf_of([sm.Beam([0, 1, 0], range(8))])),
    "has no stf": lambda v: v.pop("stf"),
    "holds no resultGUI": lambda v: v.pop("resultGUI"),
    "imported from DICOM": lambda v: v["resultGUI"].update(doseMetaInfo={"timeStamp": "today"}),
    "3 weights": lambda v: v["resultGUI"].update(w=np.ones(3)),
    "negative": lambda v: v["resultGUI"].update(w=SPOTS[:, 7] - 1),
    "no physicalDose": lambda v: v["resultGUI"].pop("physicalDose"),
    "not finite": lambda v: v["resultGUI"]["RBExDose"].put(5, np.nan),
    "not a cube of the grid": lambda v: v["ct"].update(cubeHU=cell(np.ones((2, 2, 2)))),
}


@pytest.mark.parametrize("cause", FAULTS)
def test_what_cannot_be_expressed_is_refused_and_leaves_nothing(cause, tmp_path):
    FAULTS[cause](variables := files.variables())
    with pytest.raises(sm.SenrError, match=cause):
        exported(tmp_path, variables)
    assert not (tmp_path / "out").exists()


def test_the_cure_for_another_position_gives_a_new_patient(tmp_path):
    variables = files.variables()
    variables["ct"] |= {"dicomInfo": {"PatientPosition": "HFP"}, "dicomMeta": {"PatientID": "7"}}
    with pytest.raises(sm.SenrError, match="remove the fields dicomInfo and dicomMeta"):
        exported(tmp_path, variables)
    del variables["ct"]["dicomInfo"], variables["ct"]["dicomMeta"]
    assert pydicom.dcmread(exported(tmp_path, variables) / "RN.dcm").PatientID.startswith("SENR")


def test_no_other_file_is_replaced_or_joined(out, capsys):
    before = {path: path.read_bytes() for path in out.iterdir()}
    for target in (out.parent, out / "RN.dcm", out / "RN.dcm" / "below"):
        assert main(["dicom", str(out.parent / "plan.mat"), "-o", str(target), "--json"]) == 1
        assert json.loads(capsys.readouterr().out)["error"]["code"] == "cannotWrite"
    assert {path: path.read_bytes() for path in out.iterdir()} == before


@pytest.mark.parametrize("stop", [OSError(errno.ENOSPC, "No space left"), KeyboardInterrupt()])
def test_a_failure_on_the_last_file_leaves_the_folder_empty(stop, out, tmp_path, monkeypatch):
    save = pydicom.Dataset.save_as

    def failing(values, *arguments, **keywords):
        if values.get("DoseType") == "EFFECTIVE":
            raise stop
        save(values, *arguments, **keywords)

    monkeypatch.setattr(pydicom.Dataset, "save_as", failing)
    with pytest.raises(sm.SenrError if isinstance(stop, OSError) else KeyboardInterrupt):
        sm.export_dicom(out.parent / "plan.mat", tmp_path)
    assert list(tmp_path.iterdir()) == []


def test_without_pydicom_the_error_has_the_cure(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pydicom", None)
    with pytest.raises(sm.SenrError, match="pip install") as refusal:
        sm.export_dicom(FORMATS / "1" / "plan.mat", tmp_path)
    assert refusal.value.code == "noPydicom"
