"""The contenders. Each takes a task, and calls `see` with its weights after every iteration.

`see` ends a peer's run, by raising, once it is close enough to the optimum. So peers' own
stopping tests are turned off, and they never pay for finding out that they have arrived.
"""

import os
import shutil
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from scipy import optimize
from scipy.io import loadmat, savemat

from senr_matrad.matrad.machines import matrad_root
from senr_matrad.model.settings import Settings
from senr_matrad.planning.solve import solve


def ours(solver, task, see):
    options = {} if solver == "newton" else {"tolerance": 1e-9}
    settings = Settings(method=task.method, solver=solver, **options)
    solve(task.case, settings, task.start, observe=see)


def restarting(minimise, task, see):
    """A line search can give up early, at WC's kinks or in single precision, so it starts again."""
    weights = task.start.copy()
    while True:
        weights = minimise(weights)
        see(weights)


def lbfgsb(task, see):
    minimise = partial(
        optimize.minimize,
        task.reference.value_and_gradient,
        jac=True,
        method="L-BFGS-B",
        bounds=optimize.Bounds(0, np.inf),
        callback=see,
        options={"maxiter": 10**6, "maxfun": 10**6, "ftol": 0, "gtol": 0},
    )
    restarting(lambda weights: minimise(weights).x, task, see)


def ipopt(task, see):
    """With the options of matRad 3.2.2's matRad_OptimizerIPOPT, less its stopping tests."""
    import ipyopt

    size, last, stops = task.start.size, {}, []

    def both(weights):
        if not np.array_equal(weights, last.get("weights")):
            last["weights"] = weights.copy()
            last["value"], last["gradient"] = task.reference.value_and_gradient(weights)
        return last

    def gradient(weights, out):
        out[:] = both(weights)["gradient"]
        return out

    def each_iteration(*_):
        try:
            see(np.maximum(last["weights"], 0))
        except BaseException as stop:  # it cannot pass through IPOPT's C++
            stops.append(stop)
        return not stops

    none, nowhere = np.zeros(0), (np.zeros(0, int), np.zeros(0, int))
    options = {
        "mu_strategy": "adaptive",
        "hessian_approximation": "limited-memory",
        "limited_memory_max_history": 50,
        "limited_memory_initialization": "scalar2",
        "tol": 1e-14,
        "acceptable_iter": 0,
        "max_iter": 10**6,
        "print_level": 0,
        "sb": "yes",
    }
    ipyopt.Problem(
        size, np.zeros(size), np.full(size, np.inf), 0, none, none, nowhere, nowhere,
        lambda weights: both(weights)["value"], gradient, lambda _, out: out, lambda _, out: out,
        intermediate_callback=each_iteration, ipopt_options=options,
    ).solve(task.start.copy())  # fmt: skip
    if stops:
        raise stops[0]


def matrad(task, see):
    """matRad_fluenceOptimization, in MATLAB or else Octave. It cannot be watched, so it runs to
    its own stop."""
    program = ["matlab", "-batch"] if shutil.which("matlab") else ["octave-cli", "-q", "--eval"]
    if not (shutil.which(program[0]) and Path(task.course.paths).is_dir()):
        raise ImportError("it needs MATLAB or Octave, and an exported case")
    with tempfile.TemporaryDirectory() as folder:
        savemat(Path(folder, "start.mat"), {"wInit": task.start[:, None]})
        shutil.copy(Path(__file__).with_name("timeMatRad.m"), folder)
        places = {"MATRAD_ROOT": matrad_root(), "EXPORT": Path(task.course.paths).resolve()}
        subprocess.run(
            [*program, "timeMatRad(getenv('EXPORT'), pwd)"],
            cwd=folder,
            env=os.environ | {name: str(value) for name, value in places.items()},
            capture_output=True,
            check=True,
        )
        result = loadmat(Path(folder, "result.mat"), squeeze_me=True)
    if "reason" in result:
        raise ImportError(f"matRad's optimiser does not run here. {result['reason']}")
    task.restart_clock(float(result["seconds"]))
    see(np.maximum(result["w"], 0))


BASELINE, OURS = "L-BFGS-B", "senr-matrad"
CONTENDERS = {
    OURS: partial(ours, "newton"),
    BASELINE: lbfgsb,
    "IPOPT": ipopt,
    "matRad": matrad,
    "FISTA": partial(ours, "fista"),
    "Chambolle-Pock": partial(ours, "chambolle-pock"),
}
# Who runs what. matRad has neither a linear term nor the paper's WC; the paper
# uses FISTA for the smooth problems and Chambolle-Pock for WC.
FIELD = {
    "conv": [OURS, BASELINE, "IPOPT", "matRad", "FISTA"],
    "senr": [OURS, BASELINE, "IPOPT", "FISTA"],
    "wc": [OURS, BASELINE, "IPOPT", "Chambolle-Pock"],
}
