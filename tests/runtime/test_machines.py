"""Logs, folders and environments as users' machines have them."""

import errno
import importlib.util
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

import senr_matrad as sm
from senr_matrad.runtime.writable import require_writable

ROOT = Path(__file__).parents[2]


def test_a_denied_folder_is_tried_once(tmp_path, monkeypatch):
    tries = []

    def denied(*arguments, **options):
        tries.append(arguments)
        raise PermissionError(errno.EACCES, "Access is denied")

    monkeypatch.setattr("os.open", denied)
    with pytest.raises(sm.SenrError, match=r"Nothing can be written.*Access is denied"):
        require_writable(tmp_path / "plan.mat")
    assert len(tries) == 1 and str(tries[0][0]).endswith(".partial")


@pytest.mark.skipif(sys.platform == "win32", reason="stands in for Python with a shell script")
def test_an_environment_from_an_old_python_is_made_anew(tmp_path, monkeypatch):
    spec = importlib.util.spec_from_file_location("run", ROOT / "run.py")
    spec.loader.exec_module(script := importlib.util.module_from_spec(spec))
    (python := tmp_path / "bin" / "python").parent.mkdir()
    python.write_text("#!/bin/sh\nexit 1\n")  # as an old Python answers the question of its age
    python.chmod(0o755)
    (tmp_path / "pyvenv.cfg").touch()
    create = script.venv.create
    monkeypatch.setattr(
        script.venv, "create", lambda *a, **k: create(*a, **k | {"with_pip": False})
    )
    script.HOME, script.PYTHON = tmp_path, python
    with pytest.raises(SystemExit, match="pip's message"):  # there is no pip to install with
        script.main(["--version"])
    assert script.is_usable(python)


@pytest.mark.parametrize(("machine", "allowed"), [("x86_64", False), ("arm64", True)])
def test_an_intel_mac_gets_a_numba_with_a_wheel(machine, allowed):
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    mac = {"sys_platform": "darwin", "platform_machine": machine}
    wanted = [r for r in map(Requirement, listed) if r.name == "numba"]
    wanted = [r.specifier for r in wanted if not r.marker or r.marker.evaluate(mac)]
    assert all("0.62.1" in each for each in wanted)
    assert all("0.63.0" in each for each in wanted) == allowed
