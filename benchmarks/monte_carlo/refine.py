"""Refine a wc-warp plan with MCsquare, and score it before and after on runs of their own.

    python benchmarks/monte_carlo/refine.py CASE FOLDER --primaries 1e6 --scoring 2e6,7e5

CASE is an export of a pencil beam. FOLDER keeps the plans and the scoring runs, so a second call
only prints. Both plans are scored under the paper's eight errors; with --errors 3, under the three
in which the refined plan's estimated D95 is lowest. With --against, a case with nine Monte Carlo
matrices, WC on those is scored in place of the first plan.
"""

import argparse
import pickle
import warnings
from pathlib import Path
from unittest.mock import patch

import numpy as np

import senr_matrad as sm
from senr_matrad.api.arguments import checked_plan
from senr_matrad.engines.choice import opened
from senr_matrad.engines.forward import forward_doses
from senr_matrad.evaluation.verification import SUMMARY
from senr_matrad.model.error_sets import NOMINAL, paper_errors
from senr_matrad.model.settings import Effort

ERRORS = NOMINAL + paper_errors(3, 3)


def simulated(case, path, number, primaries):
    kept = path.with_suffix(f".{number}.pickle")
    if not kept.exists():
        with opened("mcsquare", None, False, Effort(primaries=primaries)) as engine:
            ((dose,),) = forward_doses(
                engine, case, checked_plan(case, path).weights, ERRORS[number : number + 1]
            )
        kept.write_bytes(pickle.dumps(dose))
    return pickle.loads(kept.read_bytes())


def score(case, path, numbers, primaries):
    """Prints what `verify` would, and gives the figures on the pencil beam and on MCsquare."""

    def kept_runs(engine, case, weights, errors, parts):
        for number in map(ERRORS.errors.index, errors):
            yield [simulated(case, path, number, primaries[number > 0])]

    rows = ERRORS.rows()[numbers[1:]]
    with patch("senr_matrad.doses.engine.forward_doses", kept_runs):
        result = sm.verify(case, path, errors=rows, engine="mcsquare", default_goals=False)
    print(f"\n{path.stem}\n{result.table()}", flush=True)
    summary = dict(zip(SUMMARY, result.summary[:, :, 0].T, strict=True))
    figures = {name: summary[name] for name in ("nominal_d2_minus_d98", "lowest_d95")}
    if count := len(rows):
        # The least of eight noisy figures tends to be too low, and their mean does not.
        means = result.estimated_percent[1:].mean(), result.true_percent[1:].mean()
        figures["mean_d95"] = *means, np.linalg.norm(result.noise_percent[1:]) / count
    return figures


def worst_errors(case, path, count):
    scores = sm.evaluate(case, path, normalize=False, setup_mm=3, range_percent=3, samples=0)
    d95 = {each.error: scores.values[0, k, 0, 0] for k, each in enumerate(scores.errors, start=1)}
    return sorted(map(ERRORS.errors.index, sorted(d95, key=d95.get)[:count]))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--primaries", type=float, required=True, help="for each run of refine")
    parser.add_argument("--scoring", required=True, help="primaries with no error, and with one")
    parser.add_argument("--runs", type=int, default=4)
    parser.add_argument("--errors", type=int, default=8)
    parser.add_argument("--against", type=Path)
    args = parser.parse_args()
    warnings.simplefilter("ignore", sm.SenrWarning)
    args.folder.mkdir(parents=True, exist_ok=True)
    case, paths = sm.load(args.case), [args.folder / f"{n}.mat" for n in ("before", "refined")]
    if not paths[0].exists():
        sm.optimize(case, "wc-warp", progress=False).save(paths[0])
    if not paths[1].exists():
        plan = sm.refine(case, paths[0], primaries=args.primaries, runs=args.runs, progress=False)
        plan.save(paths[1])
        for run in plan.refinement.runs:
            print(f"miss {run['miss_percent']:.2f}%, noise {run['noise_percent']:.2f}%", flush=True)
    if args.against:
        paths[0] = args.folder / "wc.mat"
        if not paths[0].exists():
            sm.optimize(sm.load(args.against), "wc", progress=False).save(paths[0])
    numbers = [0, *worst_errors(case, paths[1], args.errors)]
    primaries = [float(count) for count in args.scoring.split(",")]
    before, after = (score(case, path, numbers, primaries) for path in paths)
    print()
    for name, (planned, first, first_noise) in before.items():
        estimate, second, second_noise = after[name]
        print(
            f"{name}: planned {planned:.2f}, on MCsquare {first:.2f} +/- {first_noise:.2f}; "
            f"refined {second:.2f} +/- {second_noise:.2f}, estimated {estimate:.2f}; "
            f"{(second - first) / (planned - first):.0%} of the change is removed"
        )


if __name__ == "__main__":
    main()
