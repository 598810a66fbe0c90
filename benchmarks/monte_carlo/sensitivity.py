"""The paper's figure 2, and whether SenR gains from Monte Carlo sensitivities.

    python benchmarks/monte_carlo/sensitivity.py PENCIL_BEAM MONTE_CARLO FIGURE.png

Both are exports of one patient and one stf. Plans are made on the pencil beam with a margin of
3 mm, and differ only in their sensitivities. They are scored on MONTE_CARLO's scenarios if it has
any, else on the pencil beam's estimates. Each is scaled to a nominal D95 of 100%.
"""

import argparse
import warnings
from unittest import mock

import matplotlib.pyplot as plt
import numpy as np

import senr_matrad as sm
from senr_matrad.evaluation.metrics import volumes_of
from senr_matrad.planning.methods import senr
from senr_matrad.planning.problem import sensitivity


def draw(case, values, path):
    """The first beam's spots whose rays lie in the isocentre's slice, at their Bragg peaks."""
    beam = case.beams[0]
    spots = beam.spots[np.abs(beam.positions_mm[:, 1]) < 1]
    peaks = []
    for spot in spots:
        column = case.matrix[:, [spot]]
        high = column.data > 0.9 * column.data.max()
        peaks.append(case.grid.positions_mm(column.indices[high]).mean(axis=0))
    x, y, z = (case.ct_grid.centres_mm(axis) for axis in "xyz")
    level = np.abs(z - beam.isocenter_mm[2]).argmin()
    target = np.isin(np.arange(case.ct_grid.size), volumes_of(case)[0].voxels)
    figure, panels = plt.subplots(2, 2, figsize=(8, 7), layout="constrained")
    low, high = np.min(peaks, axis=0) - 25, np.max(peaks, axis=0) + 25
    for row, axis, words in zip(panels, (1, 0), ("Across", "Along"), strict=True):
        shown = [each[axis, spots] for each in values]
        limits = dict(zip(("vmin", "vmax"), np.percentile(shown, [1, 99]), strict=True))
        for panel, each, name in zip(row, shown, ("pencil beam", "MCsquare"), strict=True):
            panel.pcolormesh(x, y, case.ct_hu[level].T, cmap="gray", vmin=-600, vmax=900)
            panel.contour(x, y, target.reshape(case.ct_grid.shape)[level].T, [0.5], colors="red")
            dots = panel.scatter(*np.transpose(peaks)[:2], 22, each, **limits)
            panel.set(xlim=(low[0], high[0]), ylim=(high[1], low[1]), aspect="equal")
            panel.set(title=f"{words} the beam: {name}", xlabel="x (mm)", ylabel="y (mm)")
        figure.colorbar(dots, ax=row, label="Gy(RBE)/mm for a million protons", shrink=0.8)
    figure.savefig(path, dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("pencil_beam", "monte_carlo", "figure"):
        parser.add_argument(name)
    args = parser.parse_args()
    warnings.simplefilter("ignore", sm.SenrWarning)
    pencil, simulated = sm.load(args.pencil_beam), sm.load(args.monte_carlo)
    values = [sensitivity.sensitivities(case) for case in (pencil, simulated)]
    with mock.patch.object(sensitivity, "_is_noisy", lambda case: False):
        plain = sensitivity.sensitivities(simulated)
    for axis, words in enumerate(("along", "across")):
        ours, theirs = values[1][axis], values[0][axis]
        print(
            f"{words}: MCsquare over pencil beam {ours.sum() / theirs.sum():.2f}, uncorrected "
            f"{plain[axis].sum() / theirs.sum():.2f}; "
            f"correlation {np.corrcoef(ours, theirs)[0, 1]:.2f}; "
            f"spread {theirs.std() / theirs.mean():.0%} and {ours.std() / ours.mean():.0%}"
        )
    draw(pencil, values, args.figure)

    plans = {}
    for name, each in zip(
        ("pencil beam", "MCsquare", "flat"), [*values, np.ones_like(plain)], strict=True
    ):
        for strength in (0.5, 1, 2):
            with mock.patch.object(senr, "sensitivities", return_value=each):
                plans[f"{name}, lambda {strength}"] = sm.optimize(
                    pencil, "senr", margin=3, lambda_b=strength, lambda_u=strength, progress=False
                )
    scored = simulated if simulated.scenarios else pencil
    scores = sm.evaluate(scored, plans, error_set="axes", samples=0, progress=False)
    for plan in scores.as_dict()["plans"]:
        figures = (f"{k} {v:.3f}" for k, v in plan["summary"].items() if isinstance(v, float))
        print(plan["name"], *figures, sep="; ")


if __name__ == "__main__":
    main()
