"""Plan patients to one goals sheet, and score the plans on matRad's true doses.

    python benchmarks/validation/goals.py CASE... -o results \\
        --steps plan,truth,hand,probability,methods,time

Each CASE is from `senr-matrad dose --error-set combined`. The sheet is head_and_neck_goals.csv,
less the rows for structures that a patient lacks. Each step prints a row of a table for each case.
"""

import argparse
import time
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
from true_doses import with_true_scenarios

import senr_matrad as sm
from senr_matrad.evaluation.doses import Doses
from senr_matrad.model.goals.matching import metrics_of
from senr_matrad.model.goals.sheet import goals_of
from senr_matrad.model.structures import prescription_gy
from senr_matrad.warp.treatments import systematic_errors

SHEET = goals_of(Path(__file__).with_name("head_and_neck_goals.csv"))
COMBINED = {"method": "wc-warp", "error_set": "combined", "progress": False}
METHODS = {
    "conv": {"method": "conv", "margin": 3},
    "senr": {"method": "senr", "margin": 3},
    "senr-matrix": {"method": "senr-matrix", "margin": 3},
    "wc-warp, axes": {"method": "wc-warp"},
    "wc-warp, combined": {"method": "wc-warp", "error_set": "combined"},
    "wc, combined": {"method": "wc", "error_set": "combined"},
}


def goals_for(case):
    return [goal for goal in SHEET if goal.structure in {s.name for s in case.structures}]


def scored(case, plans, goals=None):
    options = {"normalize": False, "samples": 0, "progress": False}
    return sm.evaluate(case, plans, goals=goals or goals_for(case), **options).as_dict()["plans"]


def values(records, words):
    return [r["value"] for r in records if words in f"{r['structure']} {r['goal']}"]


def cells(records):
    words = ("D98", "D2%", "SpinalCord", "Brainstem", "Parotid")
    return [" / ".join(f"{value:.2f}" for value in values(records, each)) for each in words]


def plan(path, out):
    case = sm.load(path)
    made = sm.optimize(case, goals=goals_for(case), progress=False)
    np.save(out / "goals.npy", made.weights)
    return [*cells(made.goals), f"{made.dose_gy().max():.1f}", made.converged, *made.notes]


def truth(path, out):
    weights = np.load(out / "goals.npy")
    (entry,) = scored(with_true_scenarios(path, out / "true", weights > 0), weights)
    return [*cells(entry["goals"]), f"{entry['clinical_test']['max_d2_percent']:.1f}"]


def tuned(case, parotid_penalty):
    """Objectives as a planner would tune them: steep at the goals, and linear on the parotids."""
    changed, top_gy = case, max(map(prescription_gy, case.structures))
    limits_gy = {"SpinalCord": 45, "Brainstem": 54}
    for structure in case.structures:
        if structure.kind == "target":
            under = sm.SquaredUnderdosing(30_000, 0.96 * prescription_gy(structure))
            objectives = [under, sm.SquaredOverdosing(2000, 1.06 * top_gy)]
        elif structure.name in limits_gy:
            objectives = [sm.SquaredOverdosing(3000, limits_gy[structure.name] - 5)]
        elif "Parotid" in structure.name:
            objectives = [sm.MeanDose(parotid_penalty)]
        else:
            continue
        changed = changed.with_objectives(structure.name, objectives)
    return changed


def hand(path, out):
    """Each try is scaled so that its lowest D98 is just 95%, which favours it."""
    case, tries, last = sm.load(path), {}, None
    for penalty in (2, 5, 10, 15, 20, 30, 40, 60):
        last = sm.optimize(tuned(case, penalty), start=last, tolerance=0.01, **COMBINED)
        tries[penalty] = last.weights
    factors = [95.001 / min(values(entry["goals"], "D98")) for entry in scored(case, tries)]
    scaled = {name: w * factor for (name, w), factor in zip(tries.items(), factors, strict=True)}
    *entries, ours = scored(case, scaled | {"goals": np.load(out / "goals.npy")})
    means = [np.mean(values(entry["goals"], "Parotid")) for entry in entries if entry["goals_met"]]
    best = f"{min(means):.2f}" if means else ""
    return [
        f"{len(means)} of {len(entries)}",
        best,
        f"{np.mean(values(ours['goals'], 'Parotid')):.2f}",
    ]


def probability(path, out):
    """The share is also taken on errors of another seed, each warped by itself."""
    case = sm.load(path)
    goals = [replace(g, under="90%") if "D98" in g.goal else g for g in goals_for(case)]
    made = sm.optimize(case, goals=goals, progress=False)
    errors, shares = systematic_errors(3, 3, 1000, seed=12345), []
    doses = Doses(case, made.weights[None])
    for metric in metrics_of(case, [goal for goal in goals if goal.share]):
        each = [metric.value(dose[0]) for dose in doses.estimates(metric.voxels, errors, True)]
        shares.append(metric.sampled_record(np.array(each))["share"])
    reported = [record["share"] for record in made.goals if record["share"] is not None]
    columns = [" / ".join(f"{100 * share:.1f}" for share in own) for own in (reported, shares)]
    return [*columns, cells(made.goals)[-1], made.goals_met, f"{sum(made.seconds.values()):.0f} s"]


def methods(path, out):
    case = with_true_scenarios(path, out / "true")
    plans = {
        name: sm.optimize(case, progress=False, **own).weights for name, own in METHODS.items()
    }
    return [
        "\n{name}: {min_d98_percent:.1f} / {max_d2_percent:.1f}".format(**e, **e["clinical_test"])
        + f", parotids {np.mean(values(e['goals'], 'Parotid')):.1f}"
        for e in scored(case, plans | {"goals": np.load(out / "goals.npy")})
    ]


def timing(path, out):
    case, seconds = sm.load(path), []
    for options in (COMBINED, {"goals": goals_for(case), "progress": False}):
        began = time.perf_counter()
        sm.optimize(case, **options)
        seconds.append(time.perf_counter() - began)
    return [*(f"{each:.0f}" for each in seconds), f"{seconds[1] / seconds[0]:.1f}"]


STEPS = {f.__name__: f for f in (plan, truth, hand, probability, methods)} | {"time": timing}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="+", type=Path)
    parser.add_argument("-o", "--output", type=Path, required=True)
    parser.add_argument("--steps", default=",".join(STEPS))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", sm.SenrWarning)
    for step in arguments.steps.split(","):
        for path in arguments.cases:
            (out := arguments.output / path.name).mkdir(parents=True, exist_ok=True)
            print(step, path.name, *STEPS[step](path, out), sep=" | ", flush=True)
