"""matRad's own matrices for the 28 combined errors of 3 mm and 3%, in less than the usual time.

    python benchmarks/validation/true_doses.py CASE FOLDER

They are those of `senr-matrad dose --scenarios --error-set combined`. Here the two range errors
of a shift share one call of matRad, and spots and voxels that are not scored can be left out.
A second call resumes.
"""

import argparse
import os
import subprocess
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy import sparse

import senr_matrad as sm
from senr_matrad.engines.tasks import matrad_root
from senr_matrad.influence.checks import checked_matrix
from senr_matrad.matfile.read import MatFile
from senr_matrad.matfile.values import cells
from senr_matrad.matfile.write import write_mat
from senr_matrad.model.error_sets import combined_errors
from senr_matrad.model.interpolation import interpolation
from senr_matrad.model.structures import is_body
from senr_matrad.runtime.locations import matlab_folder

SCRIPT = (
    "warning('off', 'all'); load job.mat; addpath(job.root); evalc('matRad_rc(false)');"
    "addpath(job.code); c = MatRad_Config.instance(); c.disableGUI = true; c.logLevel = 1;"
    "addpath(job.senr); senr.dose.takeShortcuts(); shiftedMatrices(job);"
)


def with_true_scenarios(case_folder, folder, used=None):
    """The case with the 28 scenarios. With `used` spots, the matrices serve for scoring alone.

    The other spots are then empty, and so is most of the body outside the other structures.
    """
    case, folder = sm.load(case_folder), Path(folder).absolute()
    voxels = np.arange(case.grid.size) % (1 if used is None else 53) == 0
    for structure in case.structures:
        if not is_body(case, structure):
            voxels[interpolation(case, structure.voxels)[0]] = True
    used = np.ones(case.n_spots, bool) if used is None else used
    folder.mkdir(parents=True, exist_ok=True)
    if (record := folder / "used.npy").exists():
        if (used & ~np.load(record)).any():
            sys.exit(f"{folder} holds the matrices of other spots. Choose another folder.")
        used = np.load(record)
    np.save(record, used)
    errors = combined_errors(3, 3)
    for pair in range(len(errors) // 2):
        if not (folder / f"{2 * pair + 1}.npz").exists():
            wanted = {"used": used, "voxels": voxels, "shift": errors.shifts_mm[2 * pair]}
            calculate(Path(case_folder).absolute(), folder, wanted, 2 * pair)
    scenarios = [
        sm.Scenario(
            partial(sparse.load_npz, folder / f"{k}.npz"), error.shift_mm, error.range_percent
        )
        for k, error in enumerate(errors)
    ]
    return replace(case, scenarios=scenarios)


def calculate(case_folder, folder, wanted, first):
    used = wanted["used"]
    places = {"folder": case_folder, "file": folder / "pair.mat", "root": matrad_root()}
    places["code"] = Path(__file__).resolve().with_name("octave")
    places["senr"] = matlab_folder()
    job = {name: str(path) for name, path in places.items()} | wanted
    write_mat(folder / "job.mat", {"job": job})
    alone = os.environ | {"OMP_NUM_THREADS": "1"}
    subprocess.run(["octave-cli", "-q", "--eval", SCRIPT], cwd=folder, env=alone, check=True)
    file = MatFile(folder / "pair.mat")
    beams = [cells(file.read(name)) for name in sorted(file.names)]
    for k, parts in enumerate(zip(*beams, strict=True)):
        own = sparse.hstack([checked_matrix(part, "A beam") for part in parts], format="csc")
        starts = own.indptr[np.cumsum([0, *used])]
        whole = sparse.csc_array((own.data, own.indices, starts), (own.shape[0], used.size))
        sparse.save_npz(folder / "partial.npz", whole, compressed=False)
        (folder / "partial.npz").replace(folder / f"{first + k}.npz")
    file.path.unlink()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case")
    parser.add_argument("folder")
    arguments = parser.parse_args()
    with_true_scenarios(arguments.case, arguments.folder)
