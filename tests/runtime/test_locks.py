"""One writer for a folder, and files that the system finds too large."""

import subprocess
import sys

import psutil
import pytest

from senr_matrad.cli import main
from senr_matrad.matrad.for_engines.phantom import write_phantom
from senr_matrad.runtime.locks import sole_writer

HOLD = """
import pathlib, sys
from senr_matrad.runtime.locks import sole_writer
with sole_writer(pathlib.Path(sys.argv[1])):
    print(flush=True)
    sys.stdin.read()
"""


def test_a_second_dose_run_is_refused_until_the_first_is_killed(tmp_path, capsys):
    write_phantom(patient := tmp_path / "patient.mat")
    folder, pipes = tmp_path / "case", {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLD, folder], **pipes) as first:
        first.stdout.readline()
        (unfinished := folder / "nominal.mat.1.partial").touch()
        for _ in range(2):  # a refusal does not free the lock
            assert main(["dose", str(patient), "-o", str(folder)]) == 1
            assert f"Another run is writing into {folder}" in capsys.readouterr().err
        first.kill()
    with sole_writer(folder):
        pass
    assert list(folder.iterdir()) == [unfinished]


def test_a_run_that_wrote_nothing_leaves_no_folder(tmp_path):
    assert main(["dose", str(tmp_path / "absent.mat"), "-o", str(tmp_path / "a" / "b")]) == 1
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(psutil.WINDOWS, reason="needs ulimit")
# Too few for Python's file, and for Octave's.
@pytest.mark.parametrize(("engine", "blocks"), [("builtin", 20), ("octave", 20), ("octave", 1500)])
def test_dose_at_a_file_size_limit_names_the_place_and_the_cure(
    tmp_path, matrad_root, engine, blocks
):
    write_phantom(tmp_path / "patient.mat")
    line = f'ulimit -f {blocks}; TMPDIR=$PWD exec "$0" -m senr_matrad dose patient.mat -o case'
    line += f" --engine {engine}"
    done = subprocess.run(
        ["sh", "-c", line, sys.executable], cwd=tmp_path, capture_output=True, text=True
    )
    message = done.stderr.partition("error: ")[2]
    assert done.returncode == 1 and str(tmp_path) in message and "ulimit -f" in message, message
