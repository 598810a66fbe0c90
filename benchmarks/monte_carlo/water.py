"""Compare the engine mcsquare with matRad's own interface to MCsquare, in water.

    python benchmarks/monte_carlo/water.py CASE --primaries 4e5

CASE is an export of water.mat from warp_cases.py. matRad's interface writes into its own tree, so
it runs in a copy. It gets a range error through its table of densities.
"""

import argparse
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from scipy import io

import senr_matrad as sm
from senr_matrad.engines.choice import opened
from senr_matrad.engines.forward import forward_doses
from senr_matrad.engines.mcsquare.program import Executable
from senr_matrad.matrad.machines import matrad_root
from senr_matrad.model.error_sets import ErrorSet
from senr_matrad.model.settings import Effort

ERRORS = ErrorSet.from_rows([[0, 0, 0, 0], [3, -2, 2, 0], [0, 0, 0, 3.0]])
SCRIPT = """
addpath(fullfile(pwd, 'matRad')); warning('off', 'all'); matRad_rc(false);
cfg = MatRad_Config.instance(); cfg.disableGUI = true;
load(getenv('CASE')); load('given.mat');
pln.propDoseCalc.engine = 'MCsquare'; pln.propDoseCalc.numHistoriesDirect = primaries;
for i = 1:numel(stf), stf(i).isoCenter = stf(i).isoCenter + shift; end
result = matRad_calcDoseForward(ct, cst, stf, pln, w'); dose = result.physicalDose;
save('-v7', fullfile(getenv('HERE'), 'dose.mat'), 'dose');
"""


def matrads(folder, weights, primaries):
    with tempfile.TemporaryDirectory() as name:
        here = Path(name)
        shutil.copytree(matrad_root(), here / "matRad", ignore=shutil.ignore_patterns(".git"))
        home = here / "matRad/thirdParty/MCsquare/bin"
        Path(shutil.copy(Executable().path, home / "MCsquare_linux")).chmod(0o700)
        table = home / "Scanners/matRad_default/HU_Density_Conversion.txt"
        densities = np.loadtxt(table)
        for error in ERRORS:
            np.savetxt(table, densities * [1, 1 + error.range_percent / 100], "%.6f")
            io.savemat(
                here / "given.mat",
                {"w": weights, "shift": np.array(error.shift_mm), "primaries": primaries},
            )
            places = {"CASE": str(folder.absolute() / "case.mat"), "HERE": name}
            command = ["octave-cli", "-q", "--eval", SCRIPT]
            subprocess.run(
                command, cwd=here, env=os.environ | places, check=True, stdout=subprocess.DEVNULL
            )
            yield io.loadmat(here / "dose.mat")["dose"].T.ravel()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", type=Path)
    parser.add_argument("--primaries", type=float, default=4e5)
    args = parser.parse_args()
    case = sm.load(args.case)
    weights = sm.optimize(case, "conv", progress=False).weights
    theirs = list(matrads(args.case, weights, args.primaries))
    places = case.grid.positions_mm(np.arange(case.grid.size))
    print("| error | mean | centre, mm | rms | rms from noise | rms against matRad's nominal |")
    with opened("mcsquare", None, False, Effort(primaries=args.primaries)) as engine:
        doses = forward_doses(engine, case, weights, ERRORS)
        for error, (dose,), other in zip(ERRORS, doses, theirs, strict=True):
            ours = dose.flat()
            high = ours + other > 0.3 * np.sort(ours + other)[-20]
            # Both have the same primaries, so their difference has twice the variance.
            noises = 2**0.5 * np.array([dose.flat(each)[high] for each in dose.noises()])
            percent = 100 / other[high].mean()
            rms = [
                percent * np.sqrt(np.mean(d**2))
                for d in ((ours - other)[high], noises, (ours - theirs[0])[high])
            ]
            mean, sd = percent * (ours - other)[high].mean(), percent * noises.mean(axis=1).std()
            centres = [np.average(places[high], 0, each[high]) for each in (ours, other)]
            print(
                f"| {error.label} | {mean:+.2f} ± {sd:.2f}% | "
                f"{np.linalg.norm(np.subtract(*centres)):.2f} | "
                + " | ".join(f"{each:.2f}%" for each in rms)
                + " |"
            )


if __name__ == "__main__":
    main()
