"""Flags that take the place of what a patient's pln says: spacings and the machine's file."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from demo_case import DEMO_CASE
from workspaces import run

import senr_matrad as sm
from senr_matrad.matfile.read import MatFile
from senr_matrad.matfile.values import fields, text
from senr_matrad.matfile.write import write_mat
from senr_matrad.runtime.locations import DEMO_MACHINES, DEMO_PATIENT

pytestmark = pytest.mark.filterwarnings("ignore::senr_matrad.SenrWarning")


def machine_at(path):
    """The demo's machine with another source distance, by which it can be told."""
    machine = fields(MatFile(DEMO_MACHINES / "protons_Demo.mat").read("machine"))
    machine["meta"] = fields(machine["meta"]) | {"SAD": 3100.0}
    path.parent.mkdir(parents=True, exist_ok=True)
    write_mat(path, {"machine": machine})
    return path


def test_spacings_replace_those_of_pln_and_are_saved_there(tmp_path, capsys):
    first, second = tmp_path / "first", tmp_path / "second"
    assert run(capsys, "dose", DEMO_PATIENT, "-o", first, "--grid-mm", 8, "--spot-mm", 9)[0] == 0
    case, pln = sm.load(first), fields(MatFile(first / "case.mat").read("pln"))
    assert np.allclose(case.grid.spacing_mm, 8)
    assert np.diff(np.unique(case.beams[0].positions_mm[:, 0])).min() == pytest.approx(9)
    assert fields(pln["propStf"])["bixelWidth"] == 9
    grid = fields(fields(pln["propDoseCalc"])["doseGrid"])
    assert fields(grid["resolution"])["z"] == 8
    # This pln has the grid's axes too.
    assert "x" in grid
    again = sm.load(sm.calculate_dose(first / "case.mat", second, grid_mm=5))
    assert np.allclose(again.grid.spacing_mm, 5) and again.n_spots == case.n_spots
    with pytest.raises(sm.SenrError, match="leave spot_mm out"):
        sm.calculate_dose(first / "case.mat", tmp_path / "third", spot_mm=5)


@pytest.mark.parametrize("keyword", ["grid_mm", "spot_mm"])
@pytest.mark.parametrize("value", [0, -2, np.nan, np.inf, 1e-9, "3", [3, 3, 3]])
def test_an_impossible_spacing_is_refused(keyword, value, tmp_path):
    with pytest.raises(sm.SenrError, match=f"{keyword} is "):
        sm.plan(DEMO_PATIENT, tmp_path, **{keyword: value})


@pytest.mark.parametrize(
    ("spacings", "words"),
    [({"grid_mm": 0.5}, "A dose grid of 0.5 mm"), ({"grid_mm": 1, "spot_mm": 1}, "1 mm apart")],
)
def test_what_is_too_fine_for_memory_is_refused_before_spots_are_placed(
    spacings, words, tmp_path, monkeypatch
):
    monkeypatch.setattr("senr_matrad.runtime.memory.free_memory_bytes", lambda: 120e6)
    monkeypatch.setattr("senr_matrad.matrad.for_engines.placing.placed_rays", None)
    with pytest.raises(sm.SenrError, match=words):
        sm.calculate_dose(DEMO_PATIENT, tmp_path, **spacings)


@pytest.mark.parametrize(
    ("file", "name"), [("our_room.mat", "our_room"), ("protons_Demo.mat", "Demo")]
)
def test_a_machine_file_goes_with_the_case(file, name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(machine_at(tmp_path / "site" / file).parent)
    assert run(capsys, "dose", DEMO_PATIENT, "-o", "../case", "--machine", file)[0] == 0
    monkeypatch.chdir(tmp_path)
    shutil.rmtree("site")
    case = sm.load("case")
    assert case.beams[0].source_distance_mm == 3100
    assert text(fields(MatFile(Path("case/case.mat")).read("pln"))["machine"]) == name
    assert Path(f"case/machines/protons_{name}.mat").is_file()
    judged = sm.evaluate(case, np.ones(case.n_spots), samples=0).as_dict()
    assert not judged["plans"][0]["verdict"]["why_estimated"]


def test_plans_that_are_saved_elsewhere_find_the_machine(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("senr_matrad.report.case_page.drawn", lambda *given: "")
    file = machine_at(tmp_path / "room.mat")
    made = sm.plan(DEMO_PATIENT, tmp_path / "a", machine=file, method="conv", progress=False)
    file.unlink()
    monkeypatch.chdir(tmp_path)
    for old, new in ("ab", "bc"):
        Path(new).mkdir()
        sm.optimize(sm.load(f"{old}/plan.mat"), "conv").save(f"{new}/plan.mat")
    assert (sm.load("c/plan.mat").matrix != made.case.matrix).nnz == 0
    pytest.importorskip("pydicom", reason="needs the extra 'dicom'")
    status, reply, _ = run(capsys, "dicom", "c/plan.mat", "-o", "dicom", "--json")
    assert status == 0 and not [note for note in reply["warnings"] if "snout" in note]


def test_a_file_that_is_not_this_plans_machine_is_refused(tmp_path, monkeypatch):
    monkeypatch.setenv("MATRAD_ROOT", str(tmp_path))
    (base_data := tmp_path / "matRad" / "basedata").mkdir(parents=True)
    shutil.copy(DEMO_MACHINES / "protons_Demo.mat", base_data / "protons_Generic.mat")
    refused = {
        "does not exist": "gone.mat",
        "not a machine file": DEMO_PATIENT,
        "for carbon": machine_at(tmp_path / "carbon_Room.mat"),
        "Rename your file": machine_at(tmp_path / "protons_Generic.mat"),
    }
    for words, file in refused.items():
        with pytest.raises(sm.SenrError, match=words):
            sm.calculate_dose(DEMO_PATIENT, tmp_path / "case", machine=file)


def test_info_checks_the_physics_of_a_patient(tmp_path, capsys):
    file = machine_at(tmp_path / "room.mat")
    flags = "--machine", file, "--hu-table", "default", "--override", "Cord=2", "--json"
    shown = run(capsys, "info", DEMO_PATIENT, *flags)[1]["physics"]
    assert shown == {"machine": str(file), "hu_table": "default", "overrides": {"Cord": 2}}
    assert run(capsys, "info", DEMO_PATIENT, "--override", "Liver=2")[0] == 1


@pytest.mark.parametrize("command", ["info", "evaluate"])
def test_physics_for_a_finished_case_is_refused(command, capsys):
    status, _, said = run(capsys, command, DEMO_CASE, "--hu-table", "default")
    assert status == 1 and "A case keeps" in said


def test_warnings_are_wrapped_for_the_terminal_alone(tmp_path, capsys):
    words = "dose", DEMO_PATIENT, "-o", tmp_path, "--json"
    run(capsys, *words)
    _, reply, said = run(capsys, *words, "--setup-mm", 5)
    assert max(map(len, reply["warnings"])) > 100 >= max(map(len, said.splitlines()))
    assert all(f"warning: {note}" in " ".join(said.split()) for note in reply["warnings"])
