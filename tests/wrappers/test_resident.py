"""The Python that stays between calls: never stale, never in the way, and never left behind."""

import json
import os
import re
import select
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import pytest
from demo_case import DEMO_CASE
from octave import MATLAB_FOLDER, quoted

import senr_matrad as sm
from senr_matrad.runtime.processes import is_alive

pytestmark = pytest.mark.skipif(os.name == "nt", reason="sends POSIX signals")
LOAD = f"load({quoted(DEMO_CASE / 'case.mat')}); load({quoted(DEMO_CASE / 'nominal.mat')});"
PLAN = "plan = senr_fluenceOptimization(dij, cst, pln, 'ct', ct, 'stf', stf);"
GATE = Path(__file__).with_name("gate")
HUNG_SECONDS = 600  # only keeps a failing test from waiting for ever


def eventually(condition):
    deadline = time.monotonic() + HUNG_SECONDS
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.02)
    return condition()


class Session:
    """Octave at its prompt, with the demo's case, in a process group as under a terminal."""

    def __init__(self, folder, matrad_root):
        self.folder, self.scratch = folder, folder / "scratch"
        self.scratch.mkdir()
        own = {"TMPDIR": str(self.scratch), "SENR_PYTHON": sys.executable, "SENR_RESIDENT": "1"}
        own["PYTHONPATH"] = os.pathsep.join(filter(None, [str(GATE), os.getenv("PYTHONPATH")]))
        self.octave = subprocess.Popen(
            ["octave-cli", "--quiet", "--interactive", "--no-line-editing", "--no-history"],
            cwd=folder,
            env=os.environ | own,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            bufsize=0,
            start_new_session=True,
        )
        self.run(
            f"PS1(''); addpath({quoted(matrad_root)}, {quoted(MATLAB_FOLDER)}); matRad_rc(false);"
            f"cfg = MatRad_Config.instance(); cfg.disableGUI = true; cfg.logLevel = 2; {LOAD}"
        )

    def send(self, line):
        self.octave.stdin.write(line.replace("\n", " ").encode() + b"\n")

    def until(self, words):
        said = b""
        while f"{words}\n".encode() not in said:
            assert select.select([self.octave.stdout], [], [], HUNG_SECONDS)[0], said
            said += (more := self.octave.stdout.read(4096))
            assert more, said
        return said.decode()

    def run(self, line):
        self.send(line)
        self.send("disp('at the prompt'); fflush(stdout);")
        said = self.until("at the prompt").removesuffix("at the prompt\n")
        # The warning of sharp peaks speaks of the warp's error, and is no failure.
        rest = re.sub(r"warning: In one beam, \d+% of the Bragg peaks fall off.*", "", said)
        assert "error" not in rest.replace("errors", ""), said
        return said

    def weights(self, change="1"):
        self.run(f"{change}; clear plan; {PLAN} dlmwrite('w.txt', plan.w, 'precision', 17);")
        return np.loadtxt(self.folder / "w.txt")

    def resident(self):
        (record,) = self.scratch.glob("*/resident")
        return psutil.Process(json.loads(record.read_text())["pid"])

    def begin_endless_plan(self, then=""):
        """Return once the resident Python is in its solver, where the gate holds it."""
        (self.folder / "hold").touch()
        self.send(f"clear plan; {PLAN} {then}")
        assert eventually((self.folder / "held").exists)
        (self.folder / "held").unlink()

    def close(self):
        with suppress(ProcessLookupError):
            os.killpg(self.octave.pid, signal.SIGKILL)
        self.octave.communicate()


@pytest.fixture
def session(tmp_path, matrad_root):
    opened = Session(tmp_path, matrad_root)
    yield opened
    opened.close()


@pytest.fixture(scope="module")
def expected():
    return sm.optimize(sm.load(DEMO_CASE)).weights


def test_it_is_unseen_survives_ctrl_c_and_ends_with_a_killed_session(session, expected):
    assert session.run(PLAN).strip() == ""
    resident = session.resident()
    (home,) = session.scratch.iterdir()
    assert home.stat().st_mode & 0o077 == 0 and not list(home.glob("*.mat"))
    assert not any(os.readlink(fd).startswith("socket") for fd in descriptors(resident))

    session.begin_endless_plan()
    os.killpg(session.octave.pid, signal.SIGINT)
    session.send("disp('back'); fflush(stdout);")
    session.until("back")
    # The held plan cannot end, so the same process answers only if it has dropped that plan.
    assert eventually(lambda: Path(resident.cwd()) != session.folder.resolve())
    assert np.array_equal(session.weights(), expected) and session.resident() == resident
    assert list(session.scratch.iterdir()) == [home]

    session.begin_endless_plan()
    ours = [resident, *psutil.Process(session.octave.pid).children(recursive=True)]
    session.octave.kill()
    assert eventually(lambda: not any(map(is_alive, ours))) and not list(session.scratch.iterdir())


def descriptors(process):
    folder = Path(f"/proc/{process.pid}/fd")
    return [fd for fd in folder.iterdir() if fd.exists()] if folder.exists() else []


def test_one_changed_entry_is_planned_on_and_only_that_matrix_is_sent(session, expected):
    session.weights()
    resident, spot = session.resident(), expected.argmax()
    (session.folder / "+senr/+files").mkdir(parents=True)
    (session.folder / "+senr/+files/packDij.m").write_text(
        "function variables = packDij(dij), disp('sent'); variables.dij = dij; end"
    )
    assert "sent" not in session.run(f"clear senr.files.packDij; rehash; {PLAN}")
    case = sm.load(DEMO_CASE)
    matrix = case.matrix.copy()
    matrix[row := matrix[:, [spot]].argmax(), spot] *= 2
    assert "sent" in session.run(f"dij.physicalDose{{1}}({row + 1}, {spot + 1}) *= 2; {PLAN}")
    changed = sm.optimize(sm.Case(**vars(case) | {"matrix": matrix})).weights
    assert np.array_equal(session.weights(), changed) and not np.array_equal(changed, expected)
    assert session.resident() == resident
    session.send("exit")
    session.octave.wait(HUNG_SECONDS)
    assert eventually(lambda: not is_alive(resident)) and not list(session.scratch.iterdir())


@pytest.mark.slow
def test_each_change_gives_the_plan_of_a_new_python(session):
    def sheet(dose_gy):
        (session.folder / "goals.csv").write_text(
            f"structure,goal\nCTV,D98%[Gy] >= {dose_gy}\nCord,Mean[Gy] min\n"
        )
        os.utime(session.folder / "goals.csv", (0, 0))

    centre = "round(median(cst{1,4}{1}))"
    changes = [
        "pln.propOpt.senr.method = 'wc-warp'",
        f"ct.cubeHU{{1}}({centre}) = 2000",
        "stf(1).gantryAngle += 4",
        "cst{1,4}{1}(1) = []",
        "cst{1,6}{1}.penalty *= 2",
        "pln.propOpt.senr.setup_mm = 2",
        "dij.RBE = 1.2",
        "pln.propOpt.senr = struct('goals', 'goals.csv')",
        "1",  # the sheet alone
    ]
    last, residents = None, set()
    for count, change in enumerate(changes):
        sheet(50 + count)
        weights = session.weights(change)
        residents.add(session.resident())
        alone = session.weights("setenv('SENR_RESIDENT', '0')")
        session.run("senr_resident on")
        assert np.array_equal(weights, alone) and not np.array_equal(weights, last), change
        last = weights
    assert len(residents) == 1


@pytest.mark.slow
def test_another_environment_or_other_code_gets_another_python(session, tmp_path):
    package = tmp_path / "code" / "senr_matrad"
    shutil.copytree(Path(sm.__file__).parent, package)
    session.run(f"setenv('PYTHONPATH', {quoted(package.parent)}); {PLAN}")
    first = session.resident()
    threads = "assert(plan.senr.settings.threads, 3);"
    session.run(f"setenv('SENR_NUM_THREADS', '3'); {PLAN} {threads}")
    (package / "_version.py").write_text('__version__ = "9.9.9"\n')
    session.run(f"{PLAN} assert(plan.senr.version, '9.9.9');")
    second = session.resident()
    (package.parent / "library-2.0.dist-info").mkdir()
    session.run(PLAN)
    assert not is_alive(first) and not is_alive(second)


@pytest.mark.slow
def test_a_call_works_however_it_is_lost(session, expected):
    for lose in ("kill", "suspend", "home", "at work"):
        assert np.array_equal(session.weights(), expected)
        resident = session.resident()
        if lose == "home":
            shutil.rmtree(next(session.scratch.iterdir()))
        elif lose == "at work":
            session.begin_endless_plan("printf('planned %d\\n', numel(plan.w)); fflush(stdout);")
            resident.kill()
            session.until(f"planned {expected.size}")
        else:
            getattr(resident, lose)()
        assert np.array_equal(session.weights(), expected)
        assert eventually(lambda r=resident: not is_alive(r)), lose


@pytest.mark.slow
def test_users_can_free_it_and_turn_it_off(session, expected):
    for words in ("senr_resident free", f"clear all; {LOAD}", "senr_resident off"):
        session.weights()
        resident = session.resident()
        session.run(words)
        assert eventually(lambda r=resident: not is_alive(r)), words
    assert np.array_equal(session.weights(), expected) and not list(session.scratch.iterdir())
    session.run("assert(~senr_resident()); senr_resident on; assert(senr_resident());")
