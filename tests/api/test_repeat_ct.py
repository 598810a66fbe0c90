import json
from collections import namedtuple

import numpy as np
import pytest
from workspaces import run

import senr_matrad as sm
from senr_matrad.api.calculate_dose import stated_patient
from senr_matrad.matfile.read import MatFile
from senr_matrad.matfile.values import cell, fields
from senr_matrad.matfile.write import write_mat
from senr_matrad.matrad.variables.spot_settings import spot_settings
from senr_matrad.model.stated import Stated
from senr_matrad.runtime.locations import DEMO_PATIENT

pytestmark = pytest.mark.filterwarnings("ignore::senr_matrad.SenrWarning")

FAR_MM = (40.0, -25.0, 12.0)
Old = namedtuple("Old", "case path weights")
QUICK = {"samples": 0, "errors": [[2, 0, 0, 3]], "default_goals": False}


def scanned(path, moved_mm=(0, 0, 0), more_hu=0, names=None, header=None, **more):
    """The demo's ct and cst. A name of None takes a structure away."""
    file = MatFile(DEMO_PATIENT)
    ct, cst = dict(fields(file.read("ct"))), file.read("cst").copy()
    ct |= {axis: ct[axis] + mm for axis, mm in zip("xyz", moved_mm, strict=True)}
    hu = ct["cubeHU"].flat[0]
    ct["cubeHU"] = cell(np.where(hu == 0, float(more_hu), hu))
    if header:
        ct["dicomMeta"] = header
    renamed = [(names or {}).get(s, s) for s in (str(np.ravel(row[1])[0]) for row in cst)]
    cst[:, 1] = renamed
    write_mat(path, {"ct": ct, "cst": cst[[name is not None for name in renamed]], **more})
    return path


@pytest.fixture(scope="module")
def plan(tmp_path_factory):
    folder, pln = tmp_path_factory.mktemp("first"), MatFile(DEMO_PATIENT).read("pln")
    patient = scanned(folder / "first.mat", header={"FrameOfReferenceUID": "1.2"}, pln=pln)
    case = sm.load(sm.calculate_dose(patient, folder / "case", override={"Cord": 1.4}))
    made = sm.optimize(case, "conv", margin=3)
    made.save(folder / "plan.mat")
    return Old(case, folder / "plan.mat", made.weights)


def both(plan, path, **options):
    result = sm.evaluate(plan.case, plan.path, repeat_ct=path, **QUICK, **options)
    return [{s["name"]: s for s in each["structures"]} for each in result.as_dict()["plans"]]


def test_the_same_anatomy_elsewhere_gives_the_same_doses(plan, tmp_path):
    path = scanned(tmp_path / "again.mat", FAR_MM, names={"CTV": "CTV_week3", "Cord": "CORD"})
    first, again = both(plan, path, shift_mm=FAR_MM, repeat_structures={"CTV": "CTV_week3"})
    assert list(first) == list(again)
    for name, structure in first.items():
        for kind in ("as_saved", "nominal"):
            assert again[name][kind] == pytest.approx(structure[kind], rel=1e-3, abs=1e-3)


def test_another_anatomy_gives_the_dose_of_a_case_made_by_hand(plan, tmp_path):
    first, again = both(plan, scanned(tmp_path / "again.mat", (2, 0, 0), 150))
    saved = MatFile(plan.path)
    beams = {name: saved.read(name) for name in ("pln", "stf")}
    by_hand = scanned(tmp_path / "by_hand.mat", (2, 0, 0), 150, **beams)
    case = sm.load(sm.calculate_dose(by_hand, tmp_path / "case", override={"Cord": 1.4}))
    scored = sm.evaluate(case, plan.weights, normalize=False, **QUICK).as_dict()["plans"][0]
    assert again["CTV"]["nominal"] == pytest.approx(scored["structures"][0]["nominal"], rel=1e-3)
    assert again["CTV"]["nominal"]["d98_gy"] < first["CTV"]["nominal"]["d98_gy"] - 1


@pytest.mark.parametrize(
    ("scan", "shift_mm", "words"),
    [
        ({"moved_mm": FAR_MM}, None, "moved by 40,-25,12 mm"),
        ({"moved_mm": FAR_MM}, np.negative(FAR_MM), "lie 97 mm from"),
        ({"header": {"FrameOfReferenceUID": "1.3"}}, None, "another frame of reference"),
        ({"names": {"CTV": "Boost"}}, None, "none of the targets"),
        ({}, (1, 2), "Give x, y and z"),
    ],
)
def test_beams_are_never_misplaced(plan, tmp_path, scan, shift_mm, words):
    path = scanned(tmp_path / "again.mat", **scan)
    with pytest.raises(sm.SenrError, match=words):
        both(plan, path, shift_mm=shift_mm)
    with pytest.raises(sm.SenrError, match=words):
        sm.plan(path, tmp_path / "new", beams_from=plan.path, shift_mm=shift_mm)


def test_the_report_shows_both_and_doubts_a_lost_override(plan, tmp_path, capsys):
    path = scanned(tmp_path / "again.mat", (1.5, 0, 0), 150, {"Cord": None})
    words = "evaluate", plan.path, "--repeat-ct", path, "--samples", "0", "--error=2,0,0,3"
    status, printed = run(capsys, *words, "--report", tmp_path / "report.html", "--json")[:2]
    assert status == 0
    assert [each["name"] for each in printed["plans"]] == ["plan", "plan on again"]
    assert "'Cord' has a stopping power of 1.4" in json.dumps(printed["plans"][1]["verdict"])
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "plan on again" in page and str(path) in page and "not read from a file" not in page


def test_a_target_that_outgrew_the_spots_is_doubted(plan, tmp_path):
    file = MatFile(scanned(tmp_path / "small.mat"))
    ct, cst = file.read("ct"), file.read("cst").copy()
    cst[0, 3] = cell(np.vstack([cst[0, 3].flat[0], cst[2, 3].flat[0][:1]]))  # a voxel of the skin
    write_mat(tmp_path / "again.mat", {"ct": ct, "cst": cst})
    result = sm.evaluate(plan.case, plan.path, repeat_ct=tmp_path / "again.mat", **QUICK)
    first, again = (json.dumps(each["verdict"]) for each in result.as_dict()["plans"])
    assert "no spot reaches a part of CTV" in again and "no spot reaches" not in first


def test_a_new_plan_has_the_old_beams(plan, tmp_path):
    path, old = scanned(tmp_path / "again.mat", FAR_MM), plan.case
    made = sm.plan(path, tmp_path / "new", beams_from=plan.path, shift_mm=FAR_MM, method="conv")
    assert (made.case.fractions, made.case.rbe) == (old.fractions, old.rbe)
    assert made.case.density == pytest.approx(old.density)
    for ours, theirs in zip(made.case.beams, old.beams, strict=True):
        assert ours.direction == pytest.approx(theirs.direction)
        assert ours.isocenter_mm == pytest.approx(theirs.isocenter_mm + FAR_MM)
        assert (ours.machine, ours.is_shifted) == (theirs.machine, theirs.is_shifted)


def test_a_shifter_that_stayed_in_stays_in(tmp_path):
    case = sm.calculate_dose(DEMO_PATIENT, tmp_path / "case", range_shifter="always")
    patient, _ = stated_patient(
        scanned(tmp_path / "again.mat"), Stated(beams_from=case, fractions=5)
    )
    settings = spot_settings(patient.source["pln"])
    assert (settings.shifter_use, patient.fractions) == ("always", 5)
    assert settings.shifter_mm == sm.load(case).beams[0].range_shifters_mm[0]
