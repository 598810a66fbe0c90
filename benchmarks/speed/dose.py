"""The engine builtin against pyRadPlan's matrix, and against an earlier release's forward doses.

    python benchmarks/speed/dose.py PATIENT.mat... --peer PYTHON [--before CHECKOUT]

PYTHON has pyRadPlan 0.10.2, and CHECKOUT is release 1.2.0, which calculates in Octave. All get the
same spots, grid and machine, and leave LET out. Times are those of the processor, on one thread,
after a first run has compiled the kernels. Reading and writing files do not count for the matrix.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import senr_matrad as sm
from senr_matrad.engines.choice import opened
from senr_matrad.engines.forward import forward_doses
from senr_matrad.matfile.read import MatFile
from senr_matrad.matfile.values import fields
from senr_matrad.matfile.write import write_mat
from senr_matrad.matrad.for_engines.export import patient_in
from senr_matrad.matrad.for_engines.pencil_beam import pencil_beam_of
from senr_matrad.matrad.for_engines.site import machine_of
from senr_matrad.model.error_sets import combined_errors
from senr_matrad.runtime import threads

ONE_THREAD = dict.fromkeys(
    ("SENR_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), "1"
)
PEER = """
import sys, time
import pyRadPlan

saved = {}
ct, cst = pyRadPlan.load_patient(sys.argv[1], saved)
stf = saved["stf"]
grid = {"resolution": dict(zip("xyz", map(float, sys.argv[2:])))}
settings = {"dose_grid": grid, "calc_let": False}
plan = pyRadPlan.IonPlan(radiation_mode="protons", machine="Generic", prop_dose_calc=settings)
first = stf.beams[0].model_copy(update={"rays": stf.beams[0].rays[:1]})
pyRadPlan.calc_dose_influence(ct, cst, stf.model_copy(update={"beams": [first]}), plan)
began = time.process_time()
dij = pyRadPlan.calc_dose_influence(ct, cst, stf, plan)
print(time.process_time() - began, dij.physical_dose.flat[0].nnz)
"""
BEFORE = """
import sys, numpy, senr_matrad as sm
case = sm.load(sys.argv[1])
sm.verify(case, numpy.ones(case.n_spots), error_set="combined", engine="octave", progress=False)
"""


def exported(path, scratch):
    file = MatFile(path)
    variables = {name: file.read(name) for name in ("ct", "cst", "pln")}
    pln = fields(variables["pln"])
    pln["propDoseCalc"] = fields(pln.get("propDoseCalc")) | {"calcLET": False}
    write_mat(scratch / "patient.mat", variables | {"pln": pln})
    folder = scratch / "case"
    return sm.calculate_dose(scratch / "patient.mat", folder, engine="builtin", progress=False)


def our_matrix(folder, case):
    """Seconds, and entries."""
    patient = patient_in(folder)
    machine, began = machine_of(patient), time.process_time()
    with threads.using():
        matrix = pencil_beam_of(patient, machine, case.beams).matrices()["dose"]
    return time.process_time() - began, matrix.nnz


def peers_matrix(python, folder, case):
    sides = [str(side) for side in np.roll(case.grid.spacing_mm, -1)]
    command = [python, "-W", "ignore", "-c", PEER, folder / "case.mat", *sides]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr[-3000:])
    seconds, entries = done.stdout.split()[-2:]
    return float(seconds), int(entries)


def our_doses(case, errors):
    began = time.process_time()
    with opened("builtin", None, False) as engine, threads.using():
        for _ in forward_doses(engine, case, np.ones(case.n_spots), errors):
            pass
    return time.process_time() - began


def earlier_verify(checkout, folder):
    """With the Octave processes that it starts."""
    began = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    command = [sys.executable, "-W", "ignore", "-c", BEFORE, folder]
    subprocess.run(command, cwd=checkout, env=os.environ | {"PYTHONPATH": "."}, check=True)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - began


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("patients", nargs="+", type=Path)
    parser.add_argument("--peer", help="a Python that has pyRadPlan")
    parser.add_argument("--before", type=Path, help="a checkout of release 1.2.0")
    args = parser.parse_args()
    os.environ.update(ONE_THREAD)
    for path in args.patients:
        with tempfile.TemporaryDirectory() as scratch:
            case = sm.load(folder := exported(path, Path(scratch)))
            ours, entries = our_matrix(folder, case)
            line = f"{path.stem}, {case.n_spots} spots | matrix {ours:.2f} s, {entries:,} entries"
            if args.peer:
                theirs, entries = peers_matrix(args.peer, folder, case)
                line += f" | pyRadPlan {theirs:.1f} s, {entries:,} entries | {theirs / ours:.1f}x"
            print(line, flush=True)
            errors = combined_errors(3, 3)
            our_doses(case, errors[:1])
            ours = our_doses(case, errors)
            line = f"{path.stem} | {len(errors)} doses {ours:.2f} s"
            if args.before:
                theirs = earlier_verify(args.before, folder)
                line += f" | verify before {theirs:.0f} s | {theirs / ours:.1f}x"
            print(line, flush=True)


if __name__ == "__main__":
    main()
