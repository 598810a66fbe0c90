"""The study from end to end, on copies of the demo's case."""

import shutil
import subprocess
import sys
import time

import pytest
from demo_case import DEMO_CASE
from workspaces import run, saved, workspace


@pytest.fixture
def patients(tmp_path):
    for name in ("a", "=b <i>"):
        shutil.copytree(DEMO_CASE, tmp_path / "patients" / name)
    return tmp_path / "patients"


def changed_at(folder):
    return {path.name: path.stat().st_mtime_ns for path in folder.glob("a/plans/*.mat")}


def test_it_goes_past_a_failure_and_redoes_only_what_changed(patients, tmp_path, capsys):
    (patients / "broken.mat").write_bytes(b"MATLAB 5.0")
    words = "study", patients, "-o", (out := tmp_path / "out"), "--json"
    words += ("--plans", "Conv,SenR-PTV,WC,Control-matched")
    status, reply, _ = run(capsys, *words)
    assert (status, set(reply["patients"])) == (1, {"a", "=b <i>"})
    assert "damaged" in reply["failures"]["broken"]
    assert "=b &lt;i&gt;" in (out / "report.html").read_text(encoding="utf-8")
    assert '"\'=b <i>"' in (out / "report.csv").read_text(encoding="utf-8")
    verdicts = {p["name"]: p["verdict"] for p in reply["patients"]["a"]["evaluation"]["plans"]}
    page = (out / "report.html").read_text(encoding="utf-8")
    assert verdicts["Conv"]["outcome"] == "fail"
    assert page.index("Conv has FAIL in 2") < page.index("voxel-wise minimum D98")
    assert '"a","Conv","","verdict","fail",1' in (out / "report.csv").read_text(encoding="utf-8")

    before = changed_at(out)
    (patients / "broken.mat").unlink()
    shutil.rmtree(patients / "=b <i>")
    assert run(capsys, *words, "--lambda-b", "0.5")[0] == 0
    redone = {name for name, at in changed_at(out).items() if at != before[name]}
    assert redone == {"SenR-PTV.mat", "Control-matched.mat"}


@pytest.mark.parametrize("name", ["report.csv", "b/report.csv"])
def test_no_table_replaces_the_sheet_that_a_patient_names(tmp_path, capsys, name):
    (sheet := tmp_path / "out" / name).parent.mkdir(parents=True)
    shutil.copy(DEMO_CASE / "goals.csv", sheet)
    (patients := tmp_path / "patients").mkdir()
    saved(patients / "a.mat", {"pln": {"propOpt": {"senr": {"goals": str(sheet)}}}})
    saved(patients / "b.mat", {"other": 1.0})
    status, reply, _ = run(capsys, "study", patients, "-o", tmp_path / "out", "--json")
    assert status == 1 and "is also an input" in reply["error"]["message"]
    assert sheet.read_bytes() == (DEMO_CASE / "goals.csv").read_bytes()


@pytest.mark.slow
def test_a_patient_gets_its_dose_calculated(tmp_path, capsys):
    variables = workspace()
    del variables["dij"]
    (patients := tmp_path / "patients").mkdir()
    saved(patients / "a.mat", variables | {"stf": variables["stf"][:, 2:]})
    words = "study", patients, "-o", tmp_path / "out", "--plans", "WC"
    status, reply, _ = run(capsys, *words, "--json")
    assert status == 0 and reply["patients"]["a"]["times"]["Error doses"]["seconds"] > 0


def test_on_a_dask_cluster_that_loses_a_worker(patients, tmp_path):
    distributed = pytest.importorskip("distributed", reason="needs the extra 'cluster'")
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=2, **options) as cluster:
        out, address = tmp_path / "out", cluster.scheduler_address
        command = [sys.executable, "-m", "senr_matrad", "study", patients, "-o", out]
        with subprocess.Popen([*command, "--plans", "Conv,WC", "--scheduler", address]) as study:
            while not list(out.glob("*/plans/Conv.json")):
                assert study.poll() is None
                time.sleep(0.01)
            busy = {w.address for w in cluster.scheduler.workers.values() if w.processing}
            lost = next(n for n in cluster.workers.values() if n.worker_address in busy)
            lost_address = lost.worker_address
            lost.process.process._process.kill()
        assert study.returncode == 0
        assert lost_address not in cluster.scheduler.workers
    assert len(list(out.glob("*/plans/WC.mat"))) == 2 and (out / "report.html").exists()


@pytest.mark.slow
def test_a_changed_goals_sheet_redoes_the_plan_that_is_made_to_it(patients, tmp_path, capsys):
    shutil.rmtree(patients / "=b <i>")
    sheet, out = tmp_path / "goals.csv", tmp_path / "out"
    words = "study", patients, "-o", out, "--plans", "Conv", "--goals", sheet, "--json"
    times = []
    for limit in (57, 61):
        sheet.write_text(f"structure,goal\nCTV,D98%[Gy] >= {limit}")
        reply = run(capsys, *words, "--error-set", "axes")[1]["patients"]["a"]["evaluation"]
        assert reply["plans"][1]["goals"][0]["value"] >= limit
        times.append(changed_at(out))
    assert {name for name in times[0] if times[0][name] != times[1][name]} == {"Goals.mat"}
    assert reply["clinical_test"]["error_set"] == "axes"
    assert "Min D98" in (out / "report.html").read_text(encoding="utf-8")
