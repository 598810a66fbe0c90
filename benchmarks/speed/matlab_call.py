"""Time a session's first senr_fluenceOptimization in Octave, and further ones on the same dij.

    python benchmarks/speed/matlab_call.py EXPORT...

The dij is loaded into Octave first, as a matRad user holds it. Before each further call an organ's
penalty is raised by a tenth. matRad_calcCubes is timed alone, and taken off every call.
"""

import argparse
import os
import subprocess
import sys
from pathlib import Path

from senr_matrad.engines.tasks import matrad_root
from senr_matrad.runtime.locations import matlab_folder

SCRIPT = """
addpath(getenv('MATRAD_ROOT'), getenv('WRAPPERS')); matRad_rc(false);
cfg = MatRad_Config.instance(); cfg.disableGUI = true; cfg.logLevel = 2;
load(fullfile(getenv('EXPORT'), 'case.mat')); load(fullfile(getenv('EXPORT'), 'nominal.mat'));
pln.propOpt.senr.method = getenv('METHOD');
organ = find(strcmp(cst(:, 3), 'OAR') & ~cellfun(@isempty, cst(:, 6)), 1);
given = {'ct', ct, 'stf', stf};
for i = 1:str2double(getenv('REPEATS'))
    senr_resident free
    for k = 1:3
        start = {};
        if k == 3, start = {plan.w}; end
        began = tic; plan = senr_fluenceOptimization(dij, cst, pln, start{:}, given{:});
        times(i, k) = toc(began);
        cst{organ, 6}{1}.penalty = 1.1 * cst{organ, 6}{1}.penalty;
    end
    began = tic; matRad_calcCubes(plan.w, dij); times(i, 4) = toc(began);
end
fprintf('\\n'); fprintf('%f ', median(times, 1));
"""


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("exports", nargs="+", type=Path)
    parser.add_argument("--methods", nargs="+", default=["senr"])
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    places = {"MATRAD_ROOT": matrad_root(), "WRAPPERS": matlab_folder()}
    places |= {"SENR_PYTHON": sys.executable, "SENR_RESIDENT": 1, "REPEATS": arguments.repeats}
    head = "first call, s | further | its share | further, with wInit | its share"
    print(f"| case | method | {head} | matRad_calcCubes |\n{'|---' * 8}|")
    for export in arguments.exports:
        for method in arguments.methods:
            own = places | {"EXPORT": export.resolve(), "METHOD": method}
            done = subprocess.run(
                ["octave-cli", "--quiet", "--eval", SCRIPT],
                env=os.environ | {name: str(value) for name, value in own.items()},
                capture_output=True,
                text=True,
            )
            if done.returncode:
                sys.exit(done.stderr)
            *calls, cubes = map(float, done.stdout.splitlines()[-1].split())
            first, *further = (seconds - cubes for seconds in calls)
            cells = " | ".join(f"{seconds:.2f} | {seconds / first:.2f}" for seconds in further)
            print(f"| {export.name} | {method} | {first:.2f} | {cells} | {cubes:.2f} |", flush=True)


if __name__ == "__main__":
    main()
