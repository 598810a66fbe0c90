"""Each refusal of the engine mcsquare names its cause, and the cure that it names gives a dose."""

import os
import shutil
import sys
import tempfile
from contextlib import closing

import pytest
from demo_case import DEMO_CASE
from monte_carlo import MACHINE, beam, patient, simulated, stand_in
from octave import quoted, run_matrad
from workspaces import run, saved, workspace

import senr_matrad as sm
from senr_matrad.engines.choice import engine_of
from senr_matrad.engines.mcsquare import program, simulation
from senr_matrad.model.error_sets import NOMINAL
from senr_matrad.model.settings import Effort

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the stand-in is a script")
SPOT = beam([(6, -9, 100, 0)])


@pytest.fixture(autouse=True)
def home(monkeypatch, tmp_path):
    """The folder of the only MCsquare that there is."""
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    monkeypatch.setattr(program, "_homes", list)
    monkeypatch.setattr(simulation, "BATCHES", 2)
    monkeypatch.setenv("SENR_MCSQUARE", str(stand_in(tmp_path / "program")))
    return tmp_path / "program"


def dose(variables=None, weight=1.0):
    with closing(engine_of("mcsquare", effort=Effort(primaries=2000), machine=MACHINE)) as engine:
        (found,) = simulated(engine, variables or patient(SPOT), [weight], NOMINAL)
    return found.flat().sum()


def refused(words, code, *arguments, **keywords):
    with pytest.raises(sm.SenrError, match=words) as caught:
        dose(*arguments, **keywords)
    assert caught.value.code == code and "Traceback" not in str(caught.value)


def test_no_program(home, monkeypatch):
    monkeypatch.delenv("SENR_MCSQUARE")
    refused("not found. Set SENR_MCSQUARE", "noEngine")
    monkeypatch.setenv("SENR_MCSQUARE", str(home))
    refused("not a file. Name the program itself", "noEngine")
    monkeypatch.setenv("SENR_MCSQUARE", str(home / "MCsquare"))
    assert dose() > 0


def test_a_build_for_another_computer(home, monkeypatch):
    (other := home / "MCsquare_mac").write_bytes(b"\xcf\xfa\xed\xfe" + bytes(100))
    monkeypatch.setenv("SENR_MCSQUARE", str(other))
    refused("cannot start: Exec format error.*another build", "engineFailed")
    monkeypatch.setenv("SENR_MCSQUARE", str(home / "MCsquare"))
    assert dose() > 0


def test_no_materials(home):
    away = (home / "Materials").rename(home.with_name("Materials"))
    refused("Materials is not beside .* Put it there", "noEngine")
    (home / "Materials.zip").write_text("cut short")
    refused("Materials.zip is damaged. Put MCsquare's folder", "noEngine")
    shutil.move(away, home)
    assert dose() > 0


def test_temporary_files_that_are_not_ours(monkeypatch, tmp_path):
    (tmp_path / "scratch" / f"senr-mcsquare-{os.getuid()}").touch()
    refused("cannot work in .*File exists.*set TMPDIR", "cannotWrite")
    with monkeypatch.context() as patch:
        patch.setattr(os, "getuid", lambda user=os.getuid(): user + 1)  # noqa: B008
        refused("belongs to another user. Set TMPDIR", "cannotWrite")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    assert dose() > 0


def test_no_weight_and_no_isocentre():
    refused("no spot with weight.*Optimise it first", "badWeights", weight=0.0)
    lost = {name: value for name, value in SPOT.items() if name != "isoCenter"}
    refused(r"stf\(1\) has no spots or no isocentre", "noStf", patient(lost))
    assert dose(patient(SPOT), weight=2.0) > 0


def test_a_range_shifter_that_is_nowhere():
    shifted = beam([(6, -9, 100, 30)])
    (ray,) = shifted["ray"].flat
    del ray["rangeShifter"]["sourceRashiDistance"]
    refused("Set sourceRashiDistance", "unsupported", patient(shifted))
    ray["rangeShifter"]["sourceRashiDistance"] = 9880.0
    assert dose(patient(shifted)) > 0


@pytest.mark.slow
def test_what_the_beam_model_refuses(matrad_root, tmp_path):
    faults = {
        "only protons": "pln.radiationMode = 'carbon';",
        "one machine": "[stf.machine] = deal('Generic'); stf(1).machine = 'Other';",
        "one spot size": "stf(1).ray(1).focusIx(:) = 2; stf(end).ray(1) = stf(1).ray(1); "
        "stf(end).ray(1).focusIx(:) = 1;",
        "energies that the machine": "stf(1).ray(1).energy(1) += 0.2;",
        "UPenn beam model": "stf = stf(1); stf.ray = stf.ray(1);",
    }
    script = "".join(
        f"""load({quoted(DEMO_CASE / "case.mat")}); {fault}
        try, said = senr.dose.beamModel(stf, pln, pwd); catch problem, said = problem.message; end
        printf('\\nsaid %s\\n', strtok(said, char(10)));"""
        for fault in faults.values()
    )
    lines = run_matrad(script, matrad_root, tmp_path).splitlines()
    said = [line for line in lines if line.startswith("said ")]
    assert [words for words, line in zip(faults, said, strict=True) if words not in line] == []


@pytest.mark.slow
def test_a_range_error_in_mm(matrad_root, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("senr_matrad.engines.mcsquare.engine.MCsquare.matrices", lambda *_: [])
    variables = {name: value for name, value in workspace().items() if name != "dij"}

    def exported(range_mm):
        model = {"model": "wcScen", "rangeAbsSD": range_mm}
        pln = dict(variables["pln"]) | {"multScen": model}
        path = saved(tmp_path / "patient.mat", variables | {"pln": pln})
        return run(capsys, "dose", path, "-o", tmp_path / "case", "--engine", "mcsquare")

    status, _, err = exported(1.0)
    assert status == 1 and "set pln.multScen's rangeAbsSD below 0.001" in err
    assert not (tmp_path / "case" / "case.mat").exists()
    exported(0.0005)
    assert (tmp_path / "case" / "case.mat").exists()
