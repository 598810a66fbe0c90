"""The demo's patient as a user's workspace, to be changed and saved in many ways."""

import copy
import json
from functools import cache

import numpy as np
import pytest
from demo_case import DEMO_CASE
from scipy import io, sparse

from senr_matrad.cli import main
from senr_matrad.matfile.values import cell, fields


@cache
def _loaded():
    found = {}
    for name in ("case.mat", "nominal.mat"):
        found |= io.loadmat(DEMO_CASE / name, mat_dtype=True)
    variables = {name: fields(found[name]) for name in ("ct", "pln", "dij")}
    return variables | {"cst": found["cst"], "stf": found["stf"]}


def workspace():
    return copy.deepcopy(_loaded())


def matrix_in(variables):
    return sparse.csc_array(variables["dij"]["physicalDose"][0, 0])


def goal(kind, penalty, *parameters, robustness="none"):
    """An objective as matRad's struct; with no penalty, a constraint."""
    package = "DoseConstraints" if penalty is None else "DoseObjectives"
    weight = {} if penalty is None else {"penalty": float(penalty)}
    values = cell(*map(float, parameters))
    name = f"{package}.matRad_{kind}"
    return {"className": name, "parameters": values, "robustness": robustness, **weight}


def put(*place):
    """A change that sets workspace[a][b]... to the last argument, or to that function of it."""

    def change(variables):
        *path, key, value = place
        holder = variables
        for step in path:
            holder = holder[step]
        holder[key] = value(holder[key]) if callable(value) else value

    return change


def saved(path, variables, **options):
    io.savemat(path, variables, long_field_names=True, **options)
    return path


def run(capsys, *words):
    """The shell command's status, its JSON if any, and its standard error."""
    status = main([str(word) for word in words])
    out, err = capsys.readouterr()
    return status, json.loads(out) if "--json" in words else out, err


def require_engine(request, engine):
    if engine == "octave":
        request.getfixturevalue("matrad_root")
    else:
        pytest.importorskip("pyRadPlan", reason="needs the extra 'pyradplan'")


def result_in(path):
    return io.loadmat(path, simplify_cells=True)["resultGUI"]


def close(ours, theirs, share):
    ours, theirs = np.ravel(ours), np.ravel(theirs)
    return (
        ours.shape == theirs.shape and np.abs(ours - theirs).max() <= share * np.abs(theirs).max()
    )


def close_to_matrads(ours, theirs):
    """Doses or matrices. matRad drops some voxels at the skin, and a few right at the cut-off."""
    kept = theirs != 0
    dropped = ours[~kept].sum() / ours.sum()
    return close(ours[kept], theirs[kept], 1e-3) and dropped < 0.02
