"""Patients from DICOM files that are written here by the standard's rules alone."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pydicom
import pytest
from dicom_files import saved, variables
from pydicom import Dataset, uid
from workspaces import run

import senr_matrad
from senr_matrad import SenrError, SenrWarning
from senr_matrad.api.clinical_plan import clinical_plan
from senr_matrad.api.patients import imported, open_patient
from senr_matrad.cli import main
from senr_matrad.dicom.values import item
from senr_matrad.model.stated import Stated
from senr_matrad.runtime.locations import DEMO_MACHINES

X, Y, Z = -59 + 2.0 * np.arange(60), 11.5 + 3.0 * np.arange(40), -20 + 2.0 * np.arange(20)
COURSE = Stated([90, (200, 10)], 5, "Demo")
STUDY, FRAME, SERIES = "1.2.3.1", "1.2.3.2", "1.2.3.3"


def box(half_mm, heights, x=0, y=70):
    corners = half_mm * np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]) + (x, y)
    return [np.column_stack([corners, [z] * 4]) for z in heights]


BODY, CTV = ("Outer", "EXTERNAL", box(48, Z)), ("Bed", "CTV", box(6, Z[7:13]))


def scanned_hu():
    """As (z, x, y): a block with a gradient and a cavity, on a thin couch."""
    z, x, y = np.meshgrid(Z, X, Y, indexing="ij")
    hu = np.where((abs(x) < 48) & (abs(y - 70) < 48), 2 * (x + z) + 4 * y - 280, -1000)
    hu[(abs(x - 30) < 6) & (abs(y - 70) < 6)] = -1000
    hu[y == Y[36]] = 200
    return hu


def write(path, sop_class, **values):
    made = item(SOPClassUID=sop_class, SOPInstanceUID=uid.generate_uid(), StudyInstanceUID=STUDY)
    made.update(item(PatientID="7", **values))
    made.file_meta = pydicom.dataset.FileMetaDataset()
    made.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
    path.parent.mkdir(parents=True, exist_ok=True)
    made.save_as(path, enforce_file_format=True)
    return made.SOPInstanceUID


def write_ct(folder, **changes):
    """The files' names are in no order, and each slice has a slope of its own."""
    for k, plane in enumerate(scanned_hu()):
        slope = 1 + k % 2
        image = Dataset()
        image.set_pixel_data(((plane.T + 1024) / slope).astype("u2"), "MONOCHROME2", 16)
        values = {each.keyword: each.value for each in image if "UID" not in each.keyword}
        values |= {"SeriesInstanceUID": SERIES, "FrameOfReferenceUID": FRAME}
        values |= {"PatientPosition": "HFS", "ImageOrientationPatient": [1, 0, 0, 0, 1, 0]}
        values |= {"ImagePositionPatient": [X[0], Y[0], Z[k]], "PixelSpacing": [3, 2]}
        values |= {"RescaleSlope": slope, "RescaleIntercept": -1024}
        write(folder / f"image{k * 7 % 20}", uid.CTImageStorage, **values | changes)


def write_rois(path, rois, shape="CLOSED_PLANAR", properties=(), **more):
    listed, drawn, notes = [], [], []
    for k, (name, kind, polygons) in enumerate(rois, start=1):
        listed.append(item(ROINumber=k, ROIName=name, ReferencedFrameOfReferenceUID=FRAME))
        contours = [
            item(ContourGeometricType=shape, ContourData=p.ravel().tolist()) for p in polygons
        ]
        drawn.insert(0, item(ReferencedROINumber=k, ContourSequence=contours))
        notes.append(item(ReferencedROINumber=k, RTROIInterpretedType=kind))
    notes[-1].ROIPhysicalPropertiesSequence = [
        item(ROIPhysicalProperty=name, ROIPhysicalPropertyValue=value) for name, value in properties
    ]
    more |= {"StructureSetROISequence": listed, "ROIContourSequence": drawn}
    return write(path, uid.RTStructureSetStorage, RTROIObservationsSequence=notes, **more)


def folder_with(root, *rois, **options):
    write_ct(root / "in" / "a" / "ct")
    write_rois(root / "in" / "b" / "rs", rois or [BODY, CTV], **options)
    (root / "in" / "notes.txt").write_text("not DICOM")
    return root / "in"


def read(folder, **names):
    return open_patient(folder, replace(COURSE, names=names))[0]


def volume_mm3(root, polygons, **options):
    folder = folder_with(root, BODY, CTV, ("Organ", "ORGAN", polygons), **options)
    return read(folder).structures[2].voxels.size * 12


def test_unsorted_and_doubled_slices_give_the_scan(tmp_path):
    folder = folder_with(tmp_path)
    shutil.copytree(folder / "a", folder / "copy")
    write_ct(folder / "sent again")
    patient = read(folder)
    assert np.array_equal(patient.phases[0].hu, scanned_hu())
    points = patient.ct_grid.positions_mm(patient.structures[1].voxels)
    assert [points.min(0).tolist(), points.max(0).tolist()] == [[-5, 65.5, -6], [5, 74.5, 4]]
    assert (patient.fractions, patient.rbe, patient.machine) == (5, 1.1, "Demo")


@pytest.mark.parametrize(
    ("polygons", "expected"),
    [
        (box(6, Z[:5]) + box(18, Z[:5]) + box(12, Z[:5]), (36**2 - 24**2 + 12**2) * 10),
        (box(6, Z[:5]) + box(6, Z[:5], x=30), 2 * 1440),
        (box(6, Z[:5]) + box(6, Z[:5], x=6), 1.5 * 1440),
        (box(6, Z[:5]) * 2, 1440),
        (box(6, Z[2:7] + 1), 1440),
        (box(6, Z[2:12:2]), 2 * 1440),
        (box(6, np.arange(-4.75, 5, 0.5)), 1440),
        (box(6, Z[[1, 2, 3, 5, 6]]), 1440),
        (box(6, Z[[3, 5]]), 144 * 4),
        (box(0.2, Z[3:4]), 12),
    ],
    ids=[
        "nested",
        "islands",
        "overlap",
        "doubled",
        "between",
        "sparse",
        "dense",
        "gap",
        "two",
        "tiny",
    ],
)
def test_contours_keep_their_volume(tmp_path, polygons, expected):
    assert volume_mm3(tmp_path, polygons) == expected


def test_overlaps_are_holes_where_the_file_says_so(tmp_path):
    polygons = box(6, Z[:5]) + box(6, Z[:5], x=6)
    assert volume_mm3(tmp_path, polygons, shape="CLOSEDPLANAR_XOR") == 1440


def test_kinds_come_from_types_and_names(tmp_path):
    typed = {"CTV_70": "", "zPTV": "ORGAN", "Brain-CTV": "", "PTV ring": "", "Top": "SUPPORT"}
    rois = [(name, kind, CTV[2]) for name, kind in typed.items()]
    patient = read(folder_with(tmp_path, ("Body", "", BODY[2]), CTV, *rois))
    kinds = [structure.kind for structure in patient.structures]
    assert kinds == ["external", "target", "target", "target", "oar", "oar", "ignored"]


def test_a_made_outline_has_the_cavities_and_not_the_couch(tmp_path):
    drawn = read(folder_with(tmp_path / "drawn")).structures[0]
    with pytest.warns(SenrWarning, match="BODY was made"):
        patient = read(folder_with(tmp_path, CTV))
    made = patient.structures[1]
    # The couch touches the block, and is taken in only where it does.
    grid = patient.ct_grid
    extra = grid.positions_mm(np.setdiff1d(made.voxels, drawn.voxels))
    assert made.kind == "external" and np.isin(drawn.voxels, made.voxels).all()
    assert (abs(extra[:, 0]) < 48).all() and (extra[:, 1] == Y[36]).all()


def test_overrides_of_the_structure_set_count(tmp_path):
    patient = read(folder_with(tmp_path, properties=[("REL_STOP_RATIO", 1.5)]))
    assert (patient.phases[0].density.flat[patient.structures[1].voxels] == 1.5).all()
    folder = folder_with(tmp_path, properties=[("REL_MASS_DENSITY", 4.5)])
    with pytest.raises(SenrError, match="--override 'Bed=RSP'"):
        read(folder)
    assert open_patient(folder, replace(COURSE, override={"Bed": 3.0}))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"PatientPosition": "FFS"}, "position is FFS"),
        ({"ImageOrientationPatient": [1, 0, 0, 0, 0.98, 0.2]}, "tilted"),
        ({"FrameOfReferenceUID": "1.2.9"}, "not drawn on any CT"),
        ({"PixelData": b"00"}, r"image\d+ cannot be read"),
        ({"ImagePositionPatient": [0, 0, 0]}, "different images at z = 0"),
    ],
)
def test_a_scan_that_would_be_misread_is_refused(tmp_path, changes, words):
    folder = folder_with(tmp_path)
    write_ct(folder / "a" / "ct", **changes)
    with pytest.raises(SenrError, match=words):
        read(folder)


def test_a_gap_is_refused(tmp_path):
    folder = folder_with(tmp_path)
    (folder / "a" / "ct" / "image1").unlink()
    with pytest.raises(SenrError, match="z = -16 mm is followed by -12 mm"):
        read(folder)


def test_several_series_and_sets_are_refused_with_choices_that_work(tmp_path):
    folder = folder_with(tmp_path)
    write_ct(folder / "other", SeriesInstanceUID="1.2.4", RescaleIntercept=-1000)
    write_rois(folder / "second", [CTV, BODY])
    with pytest.raises(SenrError, match=r"--name cst=b/rs .* --name cst=second"):
        read(folder)
    with pytest.raises(SenrError, match=r"--name ct=1.2.4 \(20 slices"):
        read(folder, cst="second")
    patient = read(folder, cst="second", ct="1.2.4")
    assert patient.structures[0].name == "Bed" and patient.phases[0].hu.min() == -976


def test_beams_are_asked_for_where_no_plan_has_them(tmp_path):
    with pytest.raises(SenrError, match="--beams"):
        open_patient(folder_with(tmp_path))


@pytest.fixture
def exported(tmp_path):
    senr_matrad.export_dicom(saved(tmp_path), tmp_path / "out")
    shutil.copytree(tmp_path / "machines", tmp_path / "out" / "machines")
    return tmp_path / "out"


def test_our_export_gives_the_same_contours_and_beams(exported):
    patient, given = open_patient(exported)[0], variables()
    for structure, row in zip(patient.structures, given["cst"], strict=False):
        assert np.array_equal(structure.voxels + 1, row[3].item().ravel())
    placing = patient.source["pln"]["propStf"]
    assert placing["gantryAngles"].tolist() == [[325, 200]] and patient.fractions == 30
    assert placing["couchAngles"].tolist() == [[20, 270]]
    assert placing["isoCenter"].tolist() == [[-17.5, 121, -16.25]] * 2


def test_spots_are_refused_without_their_machine(exported):
    shutil.rmtree(exported / "machines")
    with pytest.raises(SenrError, match=r"protons_Site\.mat"):
        imported(exported, with_spots=True)


def test_from_a_folder_to_a_plan_whose_export_is_judged_alike(tmp_path, capsys):
    folder, out, sheet = folder_with(tmp_path), tmp_path / "out", tmp_path / "goals.csv"
    sheet.write_text("structure,goal,under\nBed,D95%[Gy] >= 10,nominal\n")
    stated = {"beams": [90, (320, 10)], "fractions": 5, "machine": "Demo"}
    made = senr_matrad.plan(folder, out, goals=sheet, default_goals=False, setup_mm=1, **stated)
    written = senr_matrad.export_dicom(out / "plan.mat", folder / "export")
    assert written["original_ct"] and written["original_structures"]

    case, weights = clinical_plan(folder)
    assert case.n_spots == np.count_nonzero(made.weights)
    dose = made.case.matrix @ made.weights
    assert np.abs(case.matrix @ weights - dose).max() < 0.01 * dose.max()

    def spots(beams, weights):
        return sorted(
            (k, *beam.positions_mm[i], beam.energies_mev[i], beam.range_shifters_mm[i], weights[s])
            for k, beam in enumerate(beams)
            for i, s in enumerate(beam.spots)
            if weights[s] > 0
        )

    assert np.allclose(spots(case.beams, weights), spots(made.case.beams, made.weights), rtol=1e-5)
    assert main(["evaluate", str(folder), "--goals", str(sheet), "--samples", "0"]) == 0
    assert "D95%" in capsys.readouterr().out


def test_an_ion_plan_is_judged_with_the_physics_that_is_stated(tmp_path, capsys):
    folder, sheet = folder_with(tmp_path), tmp_path / "goals.csv"
    sheet.write_text("structure,goal,under,priority,prescription\nBed,D95%[Gy] >= 10,nominal,1,10")
    file = shutil.copy(DEMO_MACHINES / "protons_Demo.mat", tmp_path / "Room.mat")
    stated = {"beams": [90], "fractions": 5, "machine": file, "spot_mm": 8, "grid_mm": 4}
    case = senr_matrad.load(senr_matrad.calculate_dose(folder, tmp_path / "case", **stated))
    judged = {"goals": sheet, "default_goals": False}
    senr_matrad.export_dicom(senr_matrad.optimize(case, **judged), folder / "export")

    def d95_gy(*flags):
        words = "evaluate", folder, "--goals", sheet, "--samples", 0, "--json", *flags
        return run(capsys, *words)[1]["plans"][0]["goals"][0]["value"]

    with pytest.raises(SenrError, match="--machine FILE"):
        clinical_plan(folder)
    (table := tmp_path / "dense.hlut").write_text("-1024 0\n0 1.2\n3000 2.5\n")
    assert d95_gy("--machine", file) > 9
    assert d95_gy("--machine", file, "--hu-table", table) < 8
    dense = senr_matrad.evaluate(
        case,
        {"a": folder, "b": (case, np.ones(case.n_spots))},
        samples=0,
        machine=file,
        override={"Outer": 1.2},
        **judged,
    )
    assert dense.as_dict()["plans"][0]["goals"][0]["value"] < 8


def test_info_shows_a_folder(tmp_path, capsys):
    assert main(["info", str(folder_with(tmp_path)), "--json"]) == 0
    shown = json.loads(capsys.readouterr().out)
    assert [each["name"] for each in shown["structures"]] == ["Outer", "Bed"]
