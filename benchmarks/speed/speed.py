"""Race the default solver against its peers, and set its kernels beside the machine's limits.

    python benchmarks/speed/speed.py CASE... -o FOLDER

A CASE is a workspace or an exported folder; WC runs on those that have scenarios. Nothing else
should run on the machine. FOLDER gets speed.json and gap.png; the tables go to standard output.
A later run into the same FOLDER adds to both, and replaces the races that it repeats.

For comparison, table II of Gu et al. gives Conv and SenR-PTV a mean of 98 s on a six-core desktop,
SenR-CTV 80 s and WC 2,039 s. There, SenR is 22 times faster than WC in optimisation, and 8 times
with the preparation counted.
"""

import argparse
import json
import multiprocessing
import os
import warnings
from pathlib import Path

import machine
import race
from contenders import BASELINE, CONTENDERS, FIELD, OURS

import senr_matrad as sm

os.environ["SENR_PROGRESS"] = "0"
warnings.simplefilter("ignore")
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]


def alone(function, *arguments):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(function, arguments)


def has_scenarios(paths):
    return bool(sm.load(paths).scenarios)


def row(name, result, ours):
    seconds, more = result["seconds"], "" if result["reached"] else "> "
    text = f"{more}{seconds['median']:.3g}"
    if result["runs"] > 1:
        text += f" ({seconds['low']:.3g} to {seconds['high']:.3g})"
    ratios = [seconds["median"] / ours[key]["median"] for key in ("seconds", "own_stop_seconds")]
    peak = "" if result["peak_mb"] is None else f"{result['peak_mb']:.0f}"
    cells = [name, text, *(f"{more}{ratio:.1f}" for ratio in ratios), f"{result['last_gap']:.4%}"]
    return f"| {' | '.join(cells)} | {peak} |"


def race_all(paths, method, args):
    course = alone(race.survey, paths, method)
    proof = "" if course.certified is None else f", certified to {course.certified:.1e}"
    print(f"\n### {Path(paths).stem}, {method}: optimum {course.optimum:.6g}{proof}")
    print(f"{course.start.size} spots, {course.nonzeros / 1e6:.1f} M nonzeros\n")
    print("| contender | seconds | ratio | ratio to our own stop | gap | peak MB |")
    print("|---" * 6 + "|")
    results, patience_s = {}, 0.0
    for name in FIELD[method]:
        if name not in (OURS, BASELINE) and Path(paths).stem in args.baseline_only:
            continue
        limit_s = patience_s if name == BASELINE else min(patience_s, args.peer_seconds)
        try:
            results[name] = alone(race.run, course, name, args.repeats, limit_s)
        except ImportError as error:
            print(f"| {name} | not run: {error} |")
            continue
        factor = args.wc_patience if method == "wc" else args.patience
        patience_s = factor * results[OURS]["own_stop_seconds"]["median"]
        print(row(name, results[name], results[OURS]), flush=True)
    print(f"\nOur own stop: {results[OURS]['own_stop_seconds']}")
    return {"optimum": course.optimum, "nonzeros": course.nonzeros, "contenders": results}


def plot(races, path):
    import matplotlib.pyplot as plt

    methods = [m for m in FIELD if any(m in of_case for of_case in races.values())]
    size = (3.4 * len(methods), 2.7 * len(races) + 0.4)
    figure, axes = plt.subplots(
        len(races), len(methods), figsize=size, squeeze=False, layout="constrained", sharey=True
    )
    lines = {}
    for line, (case, of_case) in zip(axes, races.items(), strict=True):
        for axis, method in zip(line, methods, strict=True):
            if method not in of_case:
                axis.set_visible(False)
                continue
            for name, result in of_case[method]["contenders"].items():
                seconds, gaps = zip(*result["trace"], strict=True)
                colour = COLOURS[list(CONTENDERS).index(name)]
                (lines[name],) = axis.loglog(
                    seconds,
                    [max(g, 1e-5) for g in gaps],
                    color=colour,
                    marker="o" * (len(gaps) == 1),
                )
            axis.axhline(race.DISTANCE[method], color="grey", linestyle=":")
            axis.set(title=f"{case}, {method}", xlabel="seconds", ylim=(1e-4, 1e2))
    figure.supylabel("objective above the optimum, as a share of it")
    figure.legend(lines.values(), lines, loc="outside upper center", ncols=7, frameon=False)
    figure.savefig(path, dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="+", metavar="CASE")
    parser.add_argument("-o", "--output", type=Path, required=True)
    parser.add_argument("--methods", nargs="*", default=list(FIELD), choices=FIELD)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--patience", type=float, default=100, help="stop peers at this ratio")
    parser.add_argument("--wc-patience", type=float, default=30, help="the same for WC")
    parser.add_argument("--peer-seconds", type=float, default=600, help="for all but the baseline")
    parser.add_argument("--baseline-only", nargs="*", default=[], metavar="NAME")
    args = parser.parse_args()
    args.output.mkdir(parents=True, exist_ok=True)
    record = args.output / "speed.json"
    results = json.loads(record.read_text()) if record.exists() else {"races": {}}
    if "machine" not in results:
        results["machine"] = alone(machine.measure, args.cases[0])
    print(json.dumps(results["machine"], indent=1))
    for paths in args.cases:
        name = Path(paths).stem
        methods = [m for m in args.methods if m != "wc" or alone(has_scenarios, paths)]
        for method in methods:
            results["races"].setdefault(name, {})[method] = race_all(paths, method, args)
            record.write_text(json.dumps(results))
    if args.methods:
        plot(results["races"], args.output / "gap.png")


if __name__ == "__main__":
    main()
