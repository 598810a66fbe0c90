"""The engine mcsquare: tiny real simulations where it is installed, and a stand-in that fails."""

import errno
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from monte_carlo import MACHINE, beam, patient, simulated, stand_in

import senr_matrad as sm
from senr_matrad.engines.choice import opened
from senr_matrad.engines.mcsquare import program, simulation
from senr_matrad.matrad.for_engines.spots import placed_beams
from senr_matrad.matrad.variables.patient import patient_from
from senr_matrad.model.error_sets import NOMINAL, Error, ErrorSet
from senr_matrad.model.settings import Effort

SPOT = patient(beam([(6, -9, 100, 0)]))
RANGE_MM = 77.2  # of 100 MeV protons in water, from NIST's PSTAR


@pytest.fixture(autouse=True)
def scratch(monkeypatch, tmp_path):
    (folder := tmp_path / "患者 a'b $x").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    monkeypatch.setenv("SENR_NUM_THREADS", "1")
    return folder


@pytest.fixture
def real(monkeypatch):
    try:
        program.Executable()
    except sm.SenrError as error:
        pytest.skip(str(error))
    monkeypatch.setattr(simulation, "new_seed", iter(range(10**6, 10**9, 7654321)).__next__)
    monkeypatch.setattr(simulation, "BATCHES", 2)


@pytest.fixture
def home(monkeypatch, tmp_path):
    if sys.platform == "win32":
        pytest.skip("the stand-in is a script")
    monkeypatch.setenv("SENR_MCSQUARE", str(stand_in(tmp_path / "program")))
    return tmp_path / "program"


def doses(variables=SPOT, weights=(1,), errors=NOMINAL, **effort):
    with opened("mcsquare", None, False, Effort(**effort), MACHINE) as engine:
        return simulated(engine, variables, weights, errors)


def centre_mm(dose):
    return np.average(dose.grid.positions_mm(np.arange(dose.grid.size)), 0, dose.flat())


def range_mm(dose):
    """Along y, where the dose has fallen to 80%; the water begins at -60 mm."""
    curve = dose.flat().reshape(dose.grid.shape).sum(axis=(0, 1))
    fall = slice(curve.argmax(), None)
    return 60 + np.interp(-0.8 * curve.max(), -curve[fall], dose.grid.centres_mm("y")[fall])


def test_a_spot_has_its_place_range_and_energy_under_errors(real):
    errors = ErrorSet((Error(), Error((3, 0, -2), 10)))
    nominal, moved = doses(weights=[2], errors=errors, primaries=6000)
    assert centre_mm(nominal)[[0, 2]] == pytest.approx([6, -9], abs=0.3)
    assert centre_mm(moved)[[0, 2]] == pytest.approx([9, -11], abs=0.3)
    assert [range_mm(nominal), range_mm(moved)] == pytest.approx(
        [RANGE_MM, RANGE_MM / 1.1], abs=1.2
    )
    # Neutrons and photons take a few percent away.
    mev = nominal.flat().sum() * 27e-6 / 1.602e-13 / 2e6
    assert 94 < mev < 100 and 1 < nominal.noise_percent < 20


def test_a_range_shifter_and_another_dose_grid(real):
    (dose,) = doses(patient(beam([(6, -9, 100, 30)]), x=4.0, y=2.0, z=5.0), primaries=6000)
    assert dose.grid.spacing_mm == (5, 4, 2)
    assert range_mm(dose) == pytest.approx(RANGE_MM - 30, abs=1.2)
    assert centre_mm(dose)[[0, 2]] == pytest.approx([6, -9], abs=0.4)


def test_each_column_lies_on_the_ray_of_its_spot(real):
    spots = [(9, 0, 90, 0), (-6, 6, 70, 0), (0, -9, 90, 10)]
    made = patient_from(patient(beam(spots), beam(spots[:2], gantry=250, couch=20)))
    with opened("mcsquare", None, False, None, MACHINE) as engine:
        running = engine._simulation(made, placed_beams(made))
        matrix, _ = running.matrix(Error(), 2000)
    places = running._geometry.grid.positions_mm(np.arange(matrix.shape[0]))
    for each in placed_beams(made):
        columns = matrix[:, each.spots]
        centres = (columns.T @ places) / columns.sum(axis=0)[:, None]
        assert centres @ each.frame[1:].T == pytest.approx(each.positions_mm, abs=0.6)


def test_the_noise_is_reached_and_seeds_differ(home, scratch):
    first, second = doses(noise_percent=2)[0], doses(primaries=250_000)[0]
    values = first.flat()
    assert 1.9 < first.noise_percent <= 2
    assert first.noise_percent == pytest.approx(100 * values.std() / values.mean(), rel=0.03)
    assert second.primaries == 250_000
    seeds = [*first.seeds, *second.seeds]
    assert seeds == [*map(int, (home / "seeds").read_text().split())]
    assert len(set(seeds)) == len(seeds)
    assert not [path for path in scratch.rglob("*") if path.is_file()]


@pytest.mark.parametrize(
    ("fault", "free", "code", "words"),
    [
        ("crash", 2**30, "engineFailed", "ended with status -9.*Out of luck"),
        ("cut", 2**30, "engineFailed", "left no whole dose"),
        ("cut", 0, "cannotWrite", "the disk is full. Free some space"),
    ],
)
def test_a_failure_is_named_and_loses_nothing(home, monkeypatch, fault, free, code, words):
    usage = shutil.disk_usage(home)._replace(free=free)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    (home / fault).touch()
    with pytest.raises(sm.SenrError, match=words) as caught:
        doses(primaries=8000)
    assert caught.value.code == code
    (home / fault).unlink()
    (dose,) = doses(primaries=8000)
    seeds = [*map(int, (home / "seeds").read_text().split())]
    assert list(dose.seeds) == seeds[:3] + seeds[4:] and len(dose.seeds) == 8


def test_a_disk_that_fills_under_our_own_files(home, monkeypatch):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(np, "savez", full)
    monkeypatch.setattr(simulation, "_SAVE_SECONDS", 0)
    with pytest.raises(sm.SenrError, match=r"No space left on device\. Free some space"):
        doses(primaries=8000)


@pytest.mark.parametrize("sent", ["SIGINT", "SIGKILL"])
def test_an_interrupt_leaves_no_process(home, scratch, monkeypatch, sent):
    if sent == "SIGKILL" and sys.platform != "linux":
        pytest.skip("only Linux ends the children of a killed process")
    (home / "hang").touch()
    monkeypatch.setenv("TMPDIR", str(scratch))
    folders = [str(folder) for folder in Path(__file__).parents[:2]]
    code = (
        f"import signal, sys; sys.path[:0] = {folders}; import test_mcsquare;"
        "signal.signal(signal.SIGINT, signal.default_int_handler);"
        "test_mcsquare.doses(primaries=8000)"
    )
    with subprocess.Popen([sys.executable, "-c", code], stderr=subprocess.DEVNULL) as process:
        while not ((home / "pid").exists() and (home / "pid").read_text()):
            assert process.poll() is None
            time.sleep(0.05)
        child = psutil.Process(int((home / "pid").read_text()))
        process.send_signal(getattr(signal, sent))
    for left in psutil.wait_procs([child], timeout=2)[1]:
        assert left.status() == psutil.STATUS_ZOMBIE
    if sent == "SIGINT":
        assert [path.suffix for path in scratch.rglob("*") if path.is_file()] == [".npz"]


def test_the_program_is_looked_for_in_order(home, monkeypatch, tmp_path):
    monkeypatch.setenv("MATRAD_ROOT", str(tmp_path / "matRad"))
    own = stand_in(tmp_path / "matRad/thirdParty/MCsquare/bin")
    own = own.rename(
        own.with_name("MCsquare_mac" if sys.platform == "darwin" else "MCsquare_linux")
    )
    assert program.Executable().path == home / "MCsquare"
    monkeypatch.setenv("SENR_MCSQUARE", str(tmp_path / "absent"))
    with pytest.raises(sm.SenrError, match="absent, which is not a file"):
        program.Executable()
    monkeypatch.delenv("SENR_MCSQUARE")
    monkeypatch.setattr(program, "_IN_PACKAGE", "absent")
    assert program.Executable().path == own
    with pytest.raises(sm.SenrError, match=r"range shifter\. Run `pip install"):
        program.Executable().require_shifted_beamlets()
    (later := tmp_path / "later").mkdir()
    (later / own.name).touch()
    monkeypatch.setattr(
        program.metadata, "distribution", lambda _: SimpleNamespace(locate_file=lambda _: later)
    )
    assert program.Executable().path == later / own.name
    program.Executable().require_shifted_beamlets()
    monkeypatch.setattr(program, "_homes", list)
    with pytest.raises(sm.SenrError, match="pip install --no-deps"):
        program.Executable()


@pytest.mark.parametrize(
    "effort",
    [{"noise_percent": 0}, {"primaries": 1500.5}, {"primaries": 10**4, "noise_percent": 1}],
)
def test_a_bad_effort_is_refused(effort):
    with pytest.raises(sm.SenrError, match="Give"):
        Effort(**effort)
