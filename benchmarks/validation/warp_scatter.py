"""Why the warp is refused on a fine-sampling dij: where it misses, and what does not help.

    python benchmarks/validation/warp_scatter.py CASE

CASE holds the nominal matrix of fine_sampling.mat from warp_cases.py. The error is y -3 mm, which
moves the second beam across the edge of the air. matRad calculates the true dose once.
"""

import argparse
import warnings
from dataclasses import replace
from unittest import mock

import numpy as np
from scipy import ndimage

import senr_matrad as sm
from senr_matrad.engines.choice import opened
from senr_matrad.engines.forward import forward_doses
from senr_matrad.model.error_sets import ErrorSet
from senr_matrad.warp import field
from senr_matrad.warp.estimate import Estimator

ERROR = ErrorSet.from_rows([[0, -3.0, 0, 0]])


def with_blurred_depths(case, voxels):
    """Depths that run smoothly across an edge, as the dose does."""

    def blurred(depths):
        known = np.isfinite(depths)
        top, bottom = (
            ndimage.gaussian_filter(c, voxels) for c in (np.nan_to_num(depths), 1.0 * known)
        )
        return np.where(known, top / np.maximum(bottom, 1e-9), np.nan)

    return replace(case, beams=[replace(b, depth_mm=blurred(b.depth_mm)) for b in case.beams])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case")
    warnings.simplefilter("ignore", sm.SenrWarning)
    case = sm.load(parser.parse_args().case)
    weights = sm.optimize(case, "conv", margin=3, progress=False).weights
    target, percent = np.sort(case.structures[0].voxels), 100 * case.rbe * case.fractions / 60
    with opened("fine-sampling", None, False) as engine:
        ((dose,),) = forward_doses(engine, case, weights, ERROR)
    true = dose.flat()[target] * percent
    sheet = case.grid.positions_mm(target)[:, 1] == 0  # the last voxels before the air's shadow
    print(f"True D95 {np.percentile(true, 5):.1f}%; the sheet is {sheet.mean():.0%} of the target")
    print("| warp | D95 minus truth | rms in the sheet | rms elsewhere |")

    def show(name, warped):
        warped = replace(warped, source=replace(case.source, scatters=False))
        guess = next(Estimator(warped, weights[None], ERROR).doses(target, ERROR))[0] * percent
        rms = [np.sqrt(np.mean((guess - true)[part] ** 2)) for part in (sheet, ~sheet)]
        miss = np.percentile(guess, 5) - np.percentile(true, 5)
        print(f"| {name} | {miss:+.1f} | {rms[0]:.1f} | {rms[1]:.1f} |")

    show("as it is", case)
    for nugget in (1e-3, 1e-1):
        with mock.patch.object(field, "_NUGGET", nugget):
            show(f"with {nugget:.1%} of the variance taken as noise", case)
    for voxels in (1, 2):
        show(f"with depths blurred by {3 * voxels} mm", with_blurred_depths(case, voxels))


if __name__ == "__main__":
    main()
