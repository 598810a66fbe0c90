"""The demo's patient with its dose matrices, which conftest.py has ready before any test runs."""

import hashlib
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import senr_matrad
from senr_matrad.runtime.locations import DEMO_GOALS, DEMO_PATIENT

_KEPT = Path(__file__).resolve().parents[1] / ".demo_cache"
DEMO_CASE = _KEPT / "case"


def _package_digest():
    files = sorted(Path(senr_matrad.__file__).parent.rglob("*"))
    sources = (path.read_bytes() for path in files if path.suffix in (".py", ".mat", ".csv"))
    return hashlib.sha256(b"".join(sources)).hexdigest()


def make_demo_case():
    """Calculate the nominal matrix and the eight of `axes`, unless this same code has done so."""
    stamp, digest = _KEPT / "digest", _package_digest()
    if stamp.is_file() and stamp.read_text() == digest:
        return
    with tempfile.TemporaryDirectory() as scratch:
        words = "dose", DEMO_PATIENT, "-o", scratch, "--scenarios", "--engine", "builtin"
        subprocess.run([sys.executable, "-m", "senr_matrad", *words], check=True)
        shutil.copy(DEMO_GOALS, scratch)
        shutil.rmtree(_KEPT, ignore_errors=True)
        shutil.copytree(scratch, DEMO_CASE)
    stamp.write_text(digest)
