"""Run real matRad in Octave, as the oracle."""

import os
import subprocess
import sys
from pathlib import Path

MATLAB_FOLDER = Path(__file__).resolve().parents[1] / "matlab"
TEST_CODE = Path(__file__).resolve().with_name("octave_code")


def quoted(text):
    return "'" + str(text).replace("'", "''") + "'"


# This line puts a scorer in IPOPT's place, for scoredByMatRad.
SCORER = f"addpath({quoted(TEST_CODE / 'scorer')});\n"


def run_matrad(script, matrad_root, folder, timeout=600):
    """Run `script` in `folder`, with matRad and our wrappers on the path; return its output."""
    start = (
        f"addpath({quoted(matrad_root)}, {quoted(MATLAB_FOLDER)}, {quoted(TEST_CODE)});"
        "matRad_rc(false);"
        "cfg = MatRad_Config.instance(); cfg.disableGUI = true; cfg.logLevel = 2;"
        "senr.dose.offerDemoMachine(struct('machine', 'Demo'));\n"
    )
    path = Path(folder) / "oracle_script.m"
    path.write_text(start + script + "\n", encoding="utf-8")
    done = subprocess.run(
        ["octave-cli", "-q", path.name],
        cwd=folder,
        env={"SENR_PYTHON": sys.executable} | os.environ,
        capture_output=True,
        text=True,
        errors="replace",
        timeout=timeout,
    )
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-2000:]
    return done.stdout + done.stderr
