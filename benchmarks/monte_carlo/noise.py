"""How well noise is kept out of DVH figures and of sensitivities.

    python benchmarks/monte_carlo/noise.py CASE FOLDER

FOLDER is from refine.py. Real noise from its runs under errors is added to doses that
are known: the pencil beam's, and one like MCsquare's with fine detail. For the sensitivities, a few
spots are simulated with 2,000, 16,000 and 160,000 protons.
"""

import argparse
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import sparse

import senr_matrad as sm
from senr_matrad.api.arguments import checked_plan
from senr_matrad.doses.denoise import denoised
from senr_matrad.engines.choice import opened
from senr_matrad.engines.forward import forward_doses
from senr_matrad.evaluation.metrics import volumes_of
from senr_matrad.evaluation.noise import copies_of, without_noise
from senr_matrad.influence.noisy_gradients import signed_slopes
from senr_matrad.model.error_sets import NOMINAL
from senr_matrad.model.settings import Effort
from senr_matrad.model.structures import contoured
from senr_matrad.planning.problem.sensitivity import _frame

np.set_printoptions(precision=2, suppress=True)


def dvh_figures(case, folder):
    target, rng = volumes_of(case)[0], np.random.default_rng(0)
    voxels, pencil = (
        np.sort(target.voxels),
        case.matrix @ checked_plan(case, folder / "before.mat").weights,
    )
    paths = sorted(folder.glob("before.*.pickle"))
    nominal, *others = (pickle.loads(path.read_bytes()).within(voxels) for path in paths)

    def figures(doses_gy):
        d98, d95, d2 = np.percentile(doses_gy, [2, 5, 98])
        return 100 * np.array([d95, d2 - d98]) / target.prescribed_gy

    rough = (pencil + denoised(nominal, pencil) + nominal.flat()) / 2
    for name, true in (("pencil beam", pencil), ("like MCsquare's", rough)):
        for scale in (1, 0.58, 0.37):
            found = []
            for run in others * 2:
                # With half their signs turned, the batches' deviations no longer add up to 0.
                noises = rng.permutation([1, -1] * 4)[:, None] * run.noises() * 8**0.5
                dose = replace(run, batches=true[run.voxels] + scale * noises)
                raw = figures(dose.flat()[voxels] * case.rbe * case.fractions)
                copies = (
                    cube[voxels] * case.rbe * case.fractions for cube in copies_of(dose, pencil)
                )
                found.append([raw, *without_noise(list(map(figures, copies)))])
            raw, ours, stated = np.swapaxes(found, 0, 1)
            exact = figures(true[voxels] * case.rbe * case.fractions)
            print(
                f"{name}, {dose.noise_percent:.1f}% noise, (D95, D2 - D98): raw "
                f"{raw.mean(0) - exact}, ours {ours.mean(0) - exact}, scatter {ours.std(0)}, "
                f"stated {stated.mean(0)}"
            )


def sensitivities(case):
    inside, sums = contoured(case).reshape(case.grid.shape), []
    spots, doses = np.linspace(0.086, 0.944, 6) * case.n_spots // 1, {}
    for primaries in (16_000, 160_000):
        with opened("mcsquare", None, False, Effort(primaries=primaries)) as engine:
            for spot in spots:
                weights = 1.0 * (np.arange(case.n_spots) == spot)
                ((doses[spot, primaries],),) = forward_doses(engine, case, weights, NOMINAL)
    for spot in spots:
        few, many = doses[spot, 16_000], doses[spot, 160_000]
        columns = np.array([few.flat(few.batches[0]), few.flat(), many.flat()], np.float32)
        frame = _frame(case, next(beam for beam in case.beams if spot in beam.spots))[:2]
        found = signed_slopes(sparse.csc_array(columns.T), range(3), inside, frame)
        both = np.array([[np.abs(slopes).sum(1), slopes.sum(1)] for _, slopes in found])
        sums.append(both / both[-1, 0])
    for primaries, (plain, ours) in zip((2000, 16_000, 160_000), np.mean(sums, 0), strict=True):
        print(f"{primaries} protons, (along, across): uncorrected {plain}, corrected {ours}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", type=Path)
    parser.add_argument("folder", type=Path)
    args = parser.parse_args()
    case = sm.load(args.case)
    dvh_figures(case, args.folder)
    sensitivities(case)


if __name__ == "__main__":
    main()
