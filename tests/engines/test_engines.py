"""The outside engines. `matlab` runs against the double in tests/matlab_double, never MATLAB."""

import importlib
import io
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
from demo_case import DEMO_CASE
from workspaces import close, close_to_matrads, run, saved, workspace

import senr_matrad as sm
from senr_matrad.engines.choice import engine_of
from senr_matrad.engines.octave import Octave
from senr_matrad.matfile.values import fields


@pytest.fixture
def patient(tmp_path):
    """The demo's patient with its last beam, in a folder of an awkward name."""
    variables = workspace()
    del variables["dij"]
    (folder := tmp_path / "患者 a'b\" $x").mkdir()
    return saved(folder / "patient.mat", variables | {"stf": variables["stf"][:, 2:]})


@pytest.fixture
def double(monkeypatch, matrad_root):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "matlab_double")
    sys.modules.pop("matlab", None)  # a failed import can leave our own folder under that name
    engine = importlib.import_module("matlab.engine")
    yield engine
    for session in engine._shared.values():
        session.quit()
    del sys.modules["matlab.engine"], sys.modules["matlab"]


def last_beam(scenario=None):
    demo = sm.load(DEMO_CASE)
    matrix = demo.matrix if scenario is None else demo.scenario_matrix(demo.scenarios[scenario])
    return matrix[:, demo.beams[2].spots].toarray()


def octaves():
    return [p for p in psutil.Process().children(recursive=True) if "octave" in p.name()]


def test_octave_resumes_and_refuses_another_case(matrad_root, patient, capsys):
    folder = patient.with_name("case")
    words = "dose", patient, "-o", folder, "--scenarios", "--setup-mm", "0", "--json"
    words += "--engine", "octave"
    status, reply, err = run(capsys, *words)
    assert (status, reply["scenarios"]) == (0, ["range -3%", "range +3%"])
    assert "Dose engine: octave" in err
    case = sm.load(folder)
    assert close_to_matrads(last_beam(), case.matrix.toarray())
    assert case.beams[0].depth_mm is not None
    assert close_to_matrads(last_beam(7), case.scenario_matrix(case.scenarios[1]).toarray())

    kept, cut = (folder / "nominal.mat").stat().st_mtime_ns, folder / "scenario_range+3percent.mat"
    cut.write_bytes(cut.read_bytes()[:5000])
    assert run(capsys, *words)[0] == 0
    assert (folder / "nominal.mat").stat().st_mtime_ns == kept and sm.load(folder).scenarios

    variables = workspace()
    del variables["dij"]
    saved(patient, variables)
    assert "holds an export of another stf" in run(capsys, *words)[2]


@pytest.mark.parametrize("free_bytes", [2**28, 2**36], ids=["one at a time", "side by side"])
def test_octave_joins_the_beams_of_a_matrix(matrad_root, tmp_path, monkeypatch, free_bytes):
    variables, started, start = workspace(), [], Octave._started
    del variables["dij"]
    monkeypatch.setenv("SENR_NUM_THREADS", "3")
    monkeypatch.setattr("senr_matrad.engines.octave.free_memory_bytes", lambda: free_bytes)

    before = set(psutil.Process().children())

    def counted(self, folder):
        others = set(psutil.Process().children()) - before
        started.append((len(others), len(list(tmp_path.glob("case/*.partial")))))
        return start(self, folder)

    monkeypatch.setattr(Octave, "_started", counted)
    folder = sm.calculate_dose(
        saved(tmp_path / "p.mat", variables), tmp_path / "case", engine="octave"
    )
    assert close_to_matrads(sm.load(DEMO_CASE).matrix.toarray(), sm.load(folder).matrix.toarray())
    assert len(started) == 5 and started[-1] == (0, 3) and not list(folder.glob("*.partial"))
    assert (max(running for running, _ in started) > 0) == (free_bytes > 2**30)


@pytest.mark.slow
def test_fine_sampling_gets_its_range_errors_and_keeps_its_negative_doses(matrad_root, tmp_path):
    variables = workspace()
    del variables["dij"]
    variables["stf"] = variables["stf"][:, 2:]
    settings = fields(variables["pln"]["propDoseCalc"])
    variables["pln"]["propDoseCalc"] = settings | {"engine": "SubsamplingPB"}
    patient = saved(tmp_path / "patient.mat", variables)
    folder = sm.calculate_dose(patient, tmp_path / "case", scenarios=True, setup_mm=0)
    with pytest.warns(sm.SenrWarning, match="negative doses"):
        case = sm.load(folder)
    assert case.matrix.min() < 0
    change = (case.scenario_matrix(case.scenarios[1]) - case.matrix).sum(axis=1)
    assert np.corrcoef(change, (last_beam(7) - last_beam()).sum(axis=1))[0, 1] > 0.8


def test_the_engines_own_message_reaches_the_user(matrad_root, tmp_path):
    variables = workspace()
    variables["pln"]["machine"] = "NoSuchMachine"
    del variables["stf"]
    with pytest.raises(sm.SenrError, match=r"octave.*failed.*NoSuchMachine"):
        sm.calculate_dose(saved(tmp_path / "p.mat", variables), tmp_path / "case", engine="octave")


def test_with_no_engine_each_is_explained(monkeypatch):
    monkeypatch.setenv("SENR_OCTAVE", "no-such-octave")
    for name in ("matlab", "pyRadPlan"):
        monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(sm.SenrError, match=r"matlabengine.*no-such-octave.*'pyradplan' extra"):
        engine_of(None)


@pytest.mark.skipif(sys.platform != "linux", reason="sends POSIX signals")
@pytest.mark.parametrize("sent", ["SIGINT", "SIGKILL"])
def test_no_octave_outlives_an_interrupt(matrad_root, patient, sent):
    folder = patient.with_name("case")
    command = [sys.executable, "-m", "senr_matrad", "dose", patient, "-o", folder, "--scenarios"]
    with subprocess.Popen(
        [*command, "--engine", "octave"],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while not ((folder / "nominal.mat").exists() and (children := octaves())):
            assert process.poll() is None
            time.sleep(0.02)
        process.send_signal(getattr(signal, sent))
        err = process.communicate()[1]
    for child in psutil.wait_procs(children, timeout=0.5)[1]:
        assert child.status() == psutil.STATUS_ZOMBIE
    if sent == "SIGINT":
        assert process.returncode == 130 and "Traceback" not in err
        assert not list(folder.glob("*.partial"))


def test_verify_sets_estimates_beside_forward_doses(matrad_root):
    case = sm.load(DEMO_CASE)
    plan = sm.optimize(case, "wc")
    errors = [(0, 3, 0, 0), (2, -2, 1, -3)]
    rows = sm.verify(case, plan, errors=errors, engine="octave").as_dict()["rows"]
    dose = case.scenario_matrix(case.scenarios[3]) @ plan.weights * 33
    true = np.percentile(dose[case.structures[0].voxels], 5) / 0.6
    assert rows[1]["true_d95_percent"] == pytest.approx(true, abs=0.05)
    for row in rows:
        assert row["estimated_d95_percent"] == pytest.approx(row["true_d95_percent"], abs=0.5)


def test_matlab_is_started_and_ended(double, capsys):
    status, reply, err = run(capsys, "self-check", "--engine", "matlab", "--json")
    assert (status, reply["passed"]) == (0, True) and "Dose engine: matlab" in err
    assert not octaves()


def test_ctrl_c_while_matlab_starts_is_an_interrupt(double, patient, monkeypatch, capsys):
    def interrupted():
        raise KeyboardInterrupt

    monkeypatch.setattr(double, "MatlabEngine", interrupted)
    status, _, err = run(
        capsys, "dose", patient, "-o", patient.with_name("case"), "--engine", "matlab"
    )
    assert status == 130 and "Interrupted" in err


def test_a_shared_session_is_joined_gets_the_plan_and_stays(double, patient):
    with pytest.raises(sm.SenrError, match="no shared MATLAB session"):
        sm.push_to_matlab("plan.mat")
    double._shared["mine"] = session = double.start_matlab()
    case = sm.load(sm.calculate_dose(patient, patient.with_name("case"), session="mine"))
    assert close_to_matrads(last_beam(), case.matrix.toarray())
    sm.push_to_matlab(plan := sm.optimize(case))
    session.eval("printf('%.17g', sum(resultGUI.w))", nargout=0, stdout=(out := io.StringIO()))
    assert float(out.getvalue()) == pytest.approx(plan.weights.sum())


def test_pyradplan_agrees_with_matrad_on_the_same_spots(patient):
    pytest.importorskip("pyRadPlan", reason="needs the extra 'pyradplan'")
    folder = patient.with_name("case")
    with pytest.warns(sm.SenrWarning, match="does not use"):
        case = sm.load(sm.calculate_dose(patient, folder, scenarios=True, engine="pyradplan"))
    target, nominal = case.structures[0].voxels, last_beam().sum(axis=1)
    own = case.matrix.sum(axis=1)
    assert close(own[target], nominal[target], 0.05)
    for k in (2, 3, 4, 5, 6, 7):  # the beam runs nearly along x, so those shifts change little
        ours, theirs = case.scenario_matrix(case.scenarios[k]).sum(axis=1), last_beam(k).sum(axis=1)
        assert np.corrcoef(ours - own, theirs - nominal)[0, 1] > 0.8


def test_the_dose_command_leaves_numbas_memory_to_octave(matrad_root):
    code = """if True:
        import sys, senr_matrad.cli.dose
        senr_matrad.engines.choice.engine_of(None)
        sys.exit("numba" in sys.modules and "matlab.engine" not in sys.modules)"""
    assert subprocess.call([sys.executable, "-c", code]) == 0


def test_matlabs_libraries_load_after_ours(tmp_path):
    (tmp_path / "matlab").mkdir()
    (tmp_path / "matlab" / "engine.py").write_text("def find_matlab(): return []")
    check = "import sys; assert {'h5py', 'numba'} <= set(sys.modules)"
    (tmp_path / "matlab" / "__init__.py").write_text(check)
    code = "from senr_matrad.engines.matlab import Matlab; Matlab()"
    assert subprocess.call([sys.executable, "-c", code], cwd=tmp_path) == 0
