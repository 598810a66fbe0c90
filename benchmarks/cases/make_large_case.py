"""Write a patient again with spots 4 mm apart: the large case of the benchmarks.

python benchmarks/cases/make_large_case.py typical_1.mat large.mat
"""

import argparse
from pathlib import Path

from scipy.io import loadmat, savemat

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("patient", type=Path)
    parser.add_argument("output", type=Path)
    args = parser.parse_args()
    raw = loadmat(args.patient, variable_names=["ct", "cst"], mat_dtype=True)
    pln = loadmat(args.patient, variable_names=["pln"], simplify_cells=True, mat_dtype=True)["pln"]
    pln["propStf"]["bixelWidth"] = 4.0
    savemat(args.output, {"ct": raw["ct"], "cst": raw["cst"], "pln": pln}, long_field_names=True)
