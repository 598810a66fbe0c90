"""A command loads no slow module that it has no use for."""

import subprocess
import sys

import pytest
from demo_case import DEMO_CASE


@pytest.mark.parametrize(
    ("words", "unused"),
    [
        (["--version"], ["numpy", "senr_matrad.sheets.sheet"]),
        (["optimize", DEMO_CASE, "-o", "plan.mat"], ["scipy.ndimage", "matplotlib", "pydicom"]),
    ],
)
def test_a_command_loads_only_what_it_needs(words, unused, tmp_path):
    command = [sys.executable, "-X", "importtime", "-m", "senr_matrad", *words]
    said = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stderr
    loaded = [line.split("|")[-1].strip() for line in said.splitlines()]
    assert "senr_matrad.cli.arguments" in loaded
    assert not [name for name in loaded if name.startswith(tuple(unused))]
