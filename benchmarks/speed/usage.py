"""What users wait for beside a plain solve: the whole command, re-plans, other objectives."""

import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import measures
import numpy as np

import senr_matrad as sm
from senr_matrad.model.structures import planning_voxels
from senr_matrad.planning.problem.sensitivity import sensitivities

_COMMAND = (
    "import sys; from senr_matrad.cli import main; main();"
    "import measures; print(measures.peak_mb(), file=sys.stderr)"
)


def timed(function, repeats):
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - began)
    return float(np.median(times)), result


def command(path, method, repeats, cold=False):
    """`senr-matrad optimize` from start to exit; `cold`, with an empty compile cache."""
    with tempfile.TemporaryDirectory() as folder:
        words = ["optimize", str(Path(path).resolve()), "-o", f"{folder}/plan.mat", "--json"]
        seconds, done = timed(
            lambda: subprocess.run(
                [sys.executable, "-c", _COMMAND, *words, "--method", method],
                cwd=Path(__file__).parent,
                env=os.environ | ({"NUMBA_CACHE_DIR": folder} if cold else {}),
                capture_output=True,
                check=True,
            ),
            repeats,
        )
    parts = json.loads(done.stdout)["seconds"]
    return {"seconds": seconds, "peak_mb": float(done.stderr.split()[-1]), "parts": parts}


def replans(case, repeats):
    """The first SenR solve, and plans started from it after one change each."""
    first_s, first = timed(lambda: sm.optimize(measures.afresh(case)), repeats)
    case, seconds = first.case, {"first": first_s}
    target = next(s for s in case.structures if s.kind == "target")
    organ = next(s for s in case.structures if s.kind == "oar" and s.objectives)

    def changed(structure, field, factor):
        goals = [replace(g, **{field: factor * getattr(g, field)}) for g in structure.objectives]
        return case.with_objectives(structure.name, goals)

    for name, (other, options) in {
        "organ penalty doubled": (changed(organ, "penalty", 2), {}),
        "organ dose level -10%": (changed(organ, "dose_gy", 0.9), {}),
        "target penalty +50%": (changed(target, "penalty", 1.5), {}),
        "target dose level +2%": (changed(target, "dose_gy", 1.02), {}),
        "lambda_b +50%": (case, {"lambda_b": 1.5 * first.settings.lambda_b}),
    }.items():
        seconds[name], _ = timed(
            lambda o=other, k=options: sm.optimize(o, start=first, **k), repeats
        )
    return seconds, first


def variants(plain):
    """One more goal on the organ with the highest mean dose, set to bite, and other options."""
    case, dose = plain.case, plain.dose_gy().ravel()
    voxels = dict(zip(case.structures, planning_voxels(case), strict=True))
    organ = max((s for s in voxels if s.kind == "oar"), key=lambda s: dose[voxels[s]].mean())
    doses = dose[voxels[organ]]
    mean, hot, eud = doses.mean(), np.percentile(doses, 70), np.mean(doses**4) ** 0.25
    goals = [
        sm.MeanDose(5),
        sm.EUD(5, 0, 4),
        sm.MaxDVH(300, 0.8 * hot, 30),
        sm.MinMaxDose(0, 0.9 * doses.max()),
        sm.MinMaxMeanDose(0, 0.85 * mean),
        sm.MinMaxEUD(4, 0, 0.9 * eud),
        sm.MinMaxDVH(hot, 0, 20),
    ]
    runs = {
        type(goal).__name__: (case.with_objectives(organ.name, [*organ.objectives, goal]), {})
        for goal in goals
    }
    weights = plain.weights
    runs["random start weights"] = case, {"start": np.random.default_rng(0).random(weights.size)}
    runs["min_weight"] = case, {"min_weight": np.percentile(weights[weights > 0], 20)}
    runs["senr-matrix"] = case, {"method": "senr-matrix"}
    results = {}
    for name, (other, options) in runs.items():
        seconds, plan = timed(lambda o=other, k=options: sm.optimize(o, **k), 1)
        results[name] = {"seconds": seconds, "rounds": plan.iterations, "converged": plan.converged}
    return results


def measure(path, repeats):
    case = sm.load(path)
    methods = ["conv", "senr"] + ["wc"] * bool(case.scenarios)
    command(path, "senr", 1)
    results = {f"command, {m}": command(path, m, 1 if m == "wc" else repeats) for m in methods}
    results["command, senr, first run"] = command(path, "senr", 1, cold=True)
    case = replace(case, scenarios=())
    sm.optimize(case)
    results["sensitivities"], _ = timed(lambda: sensitivities(measures.afresh(case)), repeats)
    results["re-plans"], plain = replans(case, repeats)
    results["variants"] = variants(plain)
    return results
