"""How well one Monte Carlo run with no error predicts the runs under errors.

    python benchmarks/monte_carlo/correction.py CASE FOLDER

FOLDER is from refine.py, with all eight errors. Nothing is simulated. Each line is a
way to carry the first plan's correction to the errors, with its rms miss in the target, in points
of prescription and without the noise of the runs under errors.
"""

import argparse
import pickle
import warnings
from pathlib import Path

import numpy as np
from refine import ERRORS
from scipy import ndimage

import senr_matrad as sm
from senr_matrad.api.arguments import checked_plan
from senr_matrad.doses.denoise import denoised
from senr_matrad.evaluation.metrics import volumes_of
from senr_matrad.model.correction import MOVING_SHARE, Correction
from senr_matrad.warp.estimate import Estimator


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", type=Path)
    parser.add_argument("folder", type=Path)
    args = parser.parse_args()
    warnings.simplefilter("ignore", sm.SenrWarning)
    case, path = sm.load(args.case), args.folder / "before.mat"
    assert case.grid == case.ct_grid
    target, shape = volumes_of(case)[0], case.grid.shape
    inside = np.isin(np.arange(case.grid.size), target.voxels).reshape(shape)
    near = np.flatnonzero(ndimage.binary_dilation(inside, np.ones((3, 3, 3)), iterations=4))
    runs = [pickle.loads(path.with_suffix(f".{k}.pickle").read_bytes()) for k in range(9)]
    estimator = Estimator(case, checked_plan(case, path).weights[None], ERRORS, np.array([True]))
    pencil = np.zeros((9, case.grid.size))
    pencil[:, near] = [dose[0] for dose in estimator.doses(near, ERRORS)]

    correction = denoised(runs[0].within(near), pencil[0])
    moved = Correction(case, correction).under(np.arange(case.grid.size), ERRORS) - correction
    changes = (pencil - pencil[0]).reshape(-1, *shape)
    blurred = ndimage.gaussian_filter(changes, 0.6, axes=(1, 2, 3)).reshape(9, -1)
    ways = {
        "no correction": pencil,
        "it stays with the patient": pencil + correction,
        "a third moves with the beams": pencil + correction + moved / (3 * MOVING_SHARE),
        "all of it moves": pencil + correction + moved / MOVING_SHARE,
        "it scales with the dose": pencil * (1 + correction / np.maximum(pencil[0], 1e-3)),
        "the error's effect is blurred": pencil[0] + correction + blurred,
    }
    true = np.array([run.flat()[target.voxels] for run in runs[1:]])
    noise = np.mean([run.flat(n)[target.voxels] ** 2 for run in runs[1:] for n in run.noises()])
    points = 100 * case.rbe * case.fractions / target.prescribed_gy
    for name, doses in ways.items():
        squares = np.mean((doses[1:, target.voxels] - true) ** 2)
        print(f"{name}: {points * np.sqrt(squares - noise):.2f}")


if __name__ == "__main__":
    main()
