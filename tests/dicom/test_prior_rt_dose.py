"""An RT Dose as a prior dose. Truth is the cube of the plan that it was exported from."""

import shutil

import numpy as np
import pytest
from demo_case import DEMO_CASE
from scipy.io import loadmat

import senr_matrad as sm
from senr_matrad.evaluation.checklist import Checklist
from senr_matrad.sheets.settings import settings_from

pydicom = pytest.importorskip("pydicom")
pytestmark = pytest.mark.filterwarnings("ignore::senr_matrad.SenrWarning")
GOALS = [("Cord", "Mean[Gy] <= 90"), ("Cord", "Mean[EQD2_3] <= 90")]


@pytest.fixture(scope="module")
def case():
    return sm.load(DEMO_CASE)


@pytest.fixture(scope="module")
def folder(case, tmp_path_factory):
    made = tmp_path_factory.mktemp("prior")
    sm.optimize(case, "conv", max_iterations=3, progress=False).save(made / "first.mat")
    sm.export_dicom(made / "first.mat", made / "dicom")
    return made


def prior_values(case, prior, goals=GOALS):
    """What the prior dose adds to each goal on a mean."""

    checklist = Checklist(case, settings_from(goals=goals, prior_dose=prior, default_goals=False))
    return [metric.value(np.zeros(metric.voxels.size)) for metric in checklist.goals[0]]


def edited(folder, tmp_path, edit):
    dose = pydicom.dcmread(folder / "dicom" / "RD.effective.dcm")
    edit(dose)
    dose.save_as(tmp_path / "RD.dcm")
    return tmp_path / "RD.dcm"


def test_it_is_the_dose_of_its_plan_however_its_grid_is_turned(case, folder, tmp_path):
    def turn(dose):
        """Rows run along x, from its far end; so the frames' normal is still +z."""
        pixels, (row_mm, column_mm) = dose.pixel_array, dose.PixelSpacing
        x, y, z = dose.ImagePositionPatient
        dose.ImagePositionPatient = [x + column_mm * (dose.Columns - 1), y, z]
        dose.ImageOrientationPatient, dose.PixelSpacing = [0, 1, 0, -1, 0, 0], [column_mm, row_mm]
        dose.Rows, dose.Columns = dose.Columns, dose.Rows
        dose.PixelData = pixels[:, :, ::-1].transpose(0, 2, 1).tobytes()

    saved = loadmat(folder / "first.mat", simplify_cells=True)
    cord = next(each for each in case.structures if each.name == "Cord")
    each = saved["resultGUI"]["RBExDose"].ravel("F")[cord.voxels]
    by_hand = case.fractions * np.array([each.mean(), np.mean(each * (each + 3) / 5)])
    assert by_hand.min() > 1
    shutil.copy(folder / "dicom" / "RN.dcm", tmp_path)
    exported, turned = folder / "dicom" / "RD.effective.dcm", edited(folder, tmp_path, turn)
    for prior in (folder / "first.mat", exported, turned):
        assert prior_values(case, prior) == pytest.approx(by_hand, abs=2e-3)


@pytest.mark.parametrize(
    ("keyword", "value", "words"),
    [
        ("FrameOfReferenceUID", "1.2.3", "frame of reference"),
        ("ImagePositionPatient", [0, 0, 500], "does not cover"),
        ("ImageOrientationPatient", [0.8, 0.6, 0, -0.6, 0.8, 0], "tilted"),
        ("DoseType", "PHYSICAL", "EFFECTIVE"),
        ("DoseUnits", "RELATIVE", "in Gy"),
        ("DoseSummationType", "BEAM", "whole plan"),
        ("PixelData", b"00", "cannot be read"),
    ],
)
def test_one_that_cannot_be_added_is_refused(case, folder, tmp_path, keyword, value, words):
    path = edited(folder, tmp_path, lambda dose: setattr(dose, keyword, value))
    with pytest.raises(sm.SenrError, match=words):
        prior_values(case, path)


def test_only_eqd2_needs_its_plan(case, folder, tmp_path):
    alone = edited(folder, tmp_path, lambda dose: None)
    assert prior_values(case, alone, GOALS[:1])[0] > 1
    with pytest.raises(sm.SenrError, match="RT Plan in the same folder"):
        prior_values(case, alone)
