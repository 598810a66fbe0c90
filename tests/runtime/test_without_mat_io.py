"""From Python 3.14 on, mat-io is not installed with the package."""

import subprocess
import sys

import numpy as np
import pytest
from demo_case import DEMO_CASE

from senr_matrad import SenrError
from senr_matrad.matfile.read import MatFile


def info(*paths):
    code = "import sys; sys.modules['matio'] = sys.modules['pandas'] = None\n"
    code += "from senr_matrad.cli import main; sys.exit(main())"
    command = [sys.executable, "-c", code, "info", *paths]
    return subprocess.run(command, capture_output=True, text=True)


def test_only_matlabs_objects_need_it(tmp_path, monkeypatch):
    assert "Can be planned" in info(DEMO_CASE).stdout
    matio = pytest.importorskip("matio")
    words = np.array([["a", "b"]], np.dtypes.StringDType())
    matio.save_to_mat(
        str(path := tmp_path / "strings.mat"), {"pln": {"names": words}}, version="v7"
    )
    assert MatFile(path).read("pln") is not None
    monkeypatch.setitem(sys.modules, "matio", None)
    with pytest.raises(SenrError, match=r"pip install mat-io.*pln = senr.plain\(pln\)"):
        MatFile(path).read("pln")
