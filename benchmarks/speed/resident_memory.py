"""Measure whether Octave and its resident Python grow over many plans of the demo's case.

    python benchmarks/speed/resident_memory.py

The penalty changes with each call, the method in turn, and the matrix with every fourth call.
Neither process should grow by more than 10 MB over the 30 calls that follow the first six.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import psutil

from senr_matrad.engines.tasks import matrad_root
from senr_matrad.runtime.locations import DEMO_CASE, matlab_folder

SCRIPT = """
addpath(getenv('MATRAD_ROOT'), getenv('WRAPPERS')); matRad_rc(false);
cfg = MatRad_Config.instance(); cfg.disableGUI = true; cfg.logLevel = 2;
load(fullfile(getenv('EXPORT'), 'case.mat')); load(fullfile(getenv('EXPORT'), 'nominal.mat'));
methods = {'senr', 'wc-warp', 'wc-warp'};
for calls = [6, 30]
    for i = 1:calls
        cst{1, 6}{1}.penalty += 1;
        if mod(i, 4) == 0, dij.physicalDose{1} *= 1.001; end
        pln.propOpt.senr.method = methods{1 + mod(i, 3)};
        plan = senr_fluenceOptimization(dij, cst, pln, 'ct', ct, 'stf', stf);
    end
    printf('after %d more calls\\n', calls); fflush(stdout); fread(stdin, 1);
end
"""


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        own = {
            "MATRAD_ROOT": str(matrad_root()),
            "WRAPPERS": str(matlab_folder()),
            "EXPORT": str(DEMO_CASE),
            "TMPDIR": scratch,
            "SENR_PYTHON": sys.executable,
            "SENR_RESIDENT": "1",
            "MALLOC_MMAP_THRESHOLD_": "65536",  # so that glibc gives back what is freed
        }
        with psutil.Popen(
            ["octave-cli", "--quiet", "--eval", SCRIPT],
            env=os.environ | own,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        ) as octave:
            for line in octave.stdout:
                if line.startswith("after "):
                    (record,) = Path(scratch).glob("*/resident")
                    python = psutil.Process(json.loads(record.read_text())["pid"])
                    sizes = [each.memory_info().rss / 1e6 for each in (python, octave)]
                    print(f"{line.strip()}: Python {sizes[0]:.1f} MB, Octave {sizes[1]:.1f} MB")
                    print(file=octave.stdin, flush=True)
    sys.exit(octave.returncode)


if __name__ == "__main__":
    main()
