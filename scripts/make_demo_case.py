"""Make the demo's case: our phantom, with matrices that matRad calculates in Octave.

    python scripts/make_demo_case.py

To keep the package small, doses are rounded to 9 binary digits, which is within 0.2%.
"""

import tempfile
from pathlib import Path

import numpy as np

import senr_matrad as sm
from senr_matrad.matfile.read import MatFile
from senr_matrad.matfile.values import fields
from senr_matrad.matfile.write import write_mat
from senr_matrad.matrad.for_engines.phantom import write_phantom
from senr_matrad.runtime.locations import DEMO_CASE

with tempfile.TemporaryDirectory() as scratch:
    write_phantom(patient := Path(scratch, "phantom.mat"), wider_mm=6)
    sm.calculate_dose(patient, Path(scratch, "case"), engine="octave")  # so these spots are kept
    folder = sm.calculate_dose(patient, Path(scratch, "case"), scenarios=True, engine="octave")
    write_phantom(patient)
    DEMO_CASE.mkdir(exist_ok=True)
    for path in folder.glob("*.mat"):
        file = MatFile(path)
        variables = {name: file.read(name) for name in file.names}
        if "cst" in variables:
            variables["cst"] = MatFile(patient).read("cst")
        if "dij" in variables:
            variables["dij"] = dij = fields(variables["dij"])
            dij.pop("radDepthCubes", None)
            doses = dij["physicalDose"].item().data
            digits, exponents = np.frexp(doses)
            doses[:] = np.ldexp(np.round(digits * 2**9), exponents - 9)
        write_mat(DEMO_CASE / path.name, variables, compress=True)
