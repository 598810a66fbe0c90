"""A verdict states its physics, reads no dose that is not there, and names true causes."""

import warnings

import numpy as np
import pytest

import senr_matrad as sm
from senr_matrad.evaluation.premises import premises_of
from senr_matrad.matfile.read import MatFile
from senr_matrad.matfile.values import fields
from senr_matrad.matfile.write import write_mat
from senr_matrad.matrad.variables.cst import cst_of
from senr_matrad.matrad.variables.grids import ct_of

pytestmark = pytest.mark.filterwarnings("ignore::senr_matrad.SenrWarning")
GOALS = [("CTV", "D98%[%] >= 95", "nominal", 1), ("CTV", "D2%[%] <= 107", "nominal", 1)]
SCANNER = {"dicomInfo": {"Manufacturer": "Maker", "ManufacturerModelName": "Ring 4"}}


def made(folder, depth=42, slab=(0, 0, 0), ct=None, pln=None, stf=None, dose=None, **stated):
    """Water from y = 0 on, under a beam along y. `slab` is (from y, to y, HU), and is drawn if it
    lies in the water. The organ Rim is in the last slice, beside the target.
    """
    grid = sm.Grid((11, 15, depth // 3 + 14), (3.0, 3.0, 3.0), (-18, -21, -16.5), "zxy")
    x, y, z = grid.positions_mm(np.arange(grid.size)).T
    hu, in_slab = np.where(y > 0, 0.0, -1000), (slab[0] < y) & (y < slab[1])
    hu[in_slab] = slab[2]
    column = (abs(x) < 7) & (abs(y - depth) < 7)
    aim = [sm.SquaredDeviation(100, 60)]
    structures = [
        sm.Structure("CTV", "target", np.flatnonzero(column & (abs(z - 3) < 7)), aim),
        sm.Structure("Rim", "oar", np.flatnonzero(column & (z > 11)), priority=2),
        sm.Structure("Body", "oar", np.flatnonzero(y > 0), priority=3),
    ]
    if slab[0] > 0:
        structures.append(sm.Structure("Plate", "oar", np.flatnonzero(in_slab), priority=2))
    plan = {"radiationMode": "protons", "machine": "Demo", "numOfFractions": 30}
    plan["bioModel"] = "constRBE"
    plan["propStf"] = {"gantryAngles": 0, "couchAngles": 0, "bixelWidth": 5} | (stf or {})
    plan["propDoseCalc"] = dose or {}
    variables = {"ct": ct_of(grid, hu) | (ct or {}), "cst": cst_of(structures, grid)}
    folder.mkdir(exist_ok=True)
    write_mat(folder / "patient.mat", {**variables, "pln": plan | (pln or {})})
    sm.calculate_dose(
        folder / "patient.mat", folder / "case", error_set="combined", overwrite=True, **stated
    )
    return sm.load(folder / "case")


def said(case):
    return {each.kind: each for each in premises_of(case)}


def headline(case, goals=GOALS):
    plan = sm.optimize(case, goals=[("CTV", "D98%[%] >= 95", "voxelwise", 1), *goals])
    return sm.evaluate(case, plan, samples=0).table().splitlines()[0], plan


def test_a_scanner_with_no_table_is_reviewed_until_one_is_chosen(tmp_path):
    line, plan = headline(made(tmp_path, ct=SCANNER))
    assert line.startswith("REVIEW") and "'Maker Ring 4'" in line
    assert any("--hu-table" in note for note in plan.notes)
    assert headline(made(tmp_path, ct=SCANNER, hu_table="default"))[0].startswith("PASS")
    assert not said(made(tmp_path, ct=SCANNER, override={"Rim": 1}))["hu_table"].settled
    (table := tmp_path / "ours.hlut").write_text("-1000 0\n0 1.04\n3000 2.5\n")
    case = made(tmp_path, ct=SCANNER, hu_table=table)
    assert said(case)["hu_table"].settled and case.density.max() == pytest.approx(1.04)
    assert not said(made(tmp_path))


def test_clipped_metal_counts_only_in_the_beam_and_until_it_is_overridden(tmp_path):
    clipped = made(tmp_path, slab=(6, 12, 8000))
    metal = said(clipped)["metal"]
    assert not metal.settled and "6 mm" in metal.text and "8000 HU" in metal.text
    assert "metal" not in said(made(tmp_path, slab=(60, 66, 8000)))
    case = made(tmp_path, slab=(6, 12, 8000), override={"Plate": 4.0})
    assert list(said(case)) == ["override"] and case.density.max() == 4
    assert case.beams[0].energies_mev.max() > clipped.beams[0].energies_mev.max()


@pytest.mark.parametrize(
    "stated", [{"override": {"Lung": 1}}, {"override": {"Rim": 900}}, {"rbe": 0}, {"hu_table": "x"}]
)
def test_what_cannot_be_stated_is_refused(tmp_path, stated):
    with pytest.raises(sm.SenrError, match=r"Lung|900|RBE|HU table"):
        made(tmp_path, **stated)


def test_undrawn_matter_counts_and_a_dij_without_it_is_in_doubt(tmp_path):
    board = {"slab": (-15, -6, 0)}
    counted = said(made(tmp_path, **board))["undrawn_matter"]
    assert counted.settled and "9 mm" in counted.text and "counts it" in counted.text
    case = made(tmp_path, **board, dose={"ignoreOutsideDensities": True})
    assert said(case)["undrawn_matter"].settled
    for silent in ({}, {"ignoreOutsideDensities": False}):
        file = MatFile(tmp_path / "case" / "case.mat")
        variables = {name: file.read(name) for name in ("ct", "cst", "pln", "stf")}
        variables["pln"] = fields(variables["pln"]) | {"propDoseCalc": silent}
        variables["dij"] = MatFile(tmp_path / "case" / "nominal.mat").read("dij")
        write_mat(tmp_path / "given.mat", variables)
        assert not said(sm.load(tmp_path / "given.mat"))["undrawn_matter"].settled


def test_an_rbe_that_pln_does_not_state_is_in_doubt(tmp_path):
    assert not said(made(tmp_path, pln={"bioModel": None}))["rbe"].settled
    assert not said(made(tmp_path, pln={"bioModel": "none"}))
    case = made(tmp_path, pln={"bioModel": None}, rbe=1.15)
    assert case.rbe == 1.15 and not said(case)


def test_an_organ_beyond_the_last_plane_gets_its_dose_or_is_not_checked(tmp_path):
    goals = [("Rim", "Max[Gy] <= 70", "nominal", 2), ("Body", "Max[Gy] <= 70", "nominal", 2)]
    coarse = {"resolution": {"x": 3, "y": 3, "z": 4}}
    whole = made(tmp_path, dose={"doseGrid": coarse})
    assert whole.grid.centres_mm("z")[-1] == 14
    assert sm.optimize(whole, goals=GOALS + goals).goals[2]["value"] > 30
    axes = {axis: whole.grid.centres_mm(axis) for axis in "xyz"}
    short = made(tmp_path, dose={"doseGrid": coarse | axes | {"z": axes["z"][:-1]}})
    plan = sm.optimize(short, goals=GOALS + goals)
    assert [each["checked"] for each in plan.goals] == [True, True, False, True]
    assert not plan.goals_met and any("beyond the dose grid" in note for note in plan.notes)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"depth": 9, "stf": {"useRangeShifter": False}}, "useRangeShifter"),
        ({"depth": 150, "slab": (3, 78, 3000)}, "highest energy"),
        ({"stf": {"bixelWidth": 24}}, "bixelWidth"),
    ],
)
def test_a_missed_goal_names_what_the_spots_lack(tmp_path, changes, cause):
    with warnings.catch_warnings(record=True, action="always") as raised:
        _, plan = headline(made(tmp_path, **changes))
    missed = [note for note in plan.notes if "CTV D98" in note.partition(" is missed")[0]]
    assert missed and cause in missed[0]
    assert not any("senr-matrad dose" in str(each.message) for each in raised)


def test_dicom_carries_the_undrawn_couch_and_an_override(tmp_path):
    pydicom = pytest.importorskip("pydicom")
    case = made(tmp_path, slab=(-15, -6, 0), override={"Rim": 1.25})
    sm.optimize(case, "conv").save(tmp_path / "plan.mat")
    sm.export_dicom(tmp_path / "plan.mat", tmp_path / "dicom")
    drawn = pydicom.dcmread(tmp_path / "dicom" / "RS.dcm")
    _, rim, _, couch = drawn.RTROIObservationsSequence
    assert rim.ROIPhysicalPropertiesSequence[0].ROIPhysicalPropertyValue == 1.25
    assert couch.RTROIInterpretedType == "SUPPORT"
    heights = drawn.ROIContourSequence[3].ContourSequence[0].ContourData[1::3]
    assert (min(heights), max(heights)) == pytest.approx((-15, -6), abs=0.1)


def test_what_the_reader_doubts_keeps_a_plan_from_passing(tmp_path):
    sound, plan = headline(made(tmp_path / "sound"))
    overruled = made(tmp_path / "overruled", pln={"bioParam": {"model": "MCN"}})
    doubted = sm.evaluate(overruled, plan.weights, goals=plan.settings.goals, samples=0).table()
    assert sound.startswith("PASS") and doubted.startswith("REVIEW")
    assert "pln.bioParam (MCN) is not used" in doubted.splitlines()[0]
