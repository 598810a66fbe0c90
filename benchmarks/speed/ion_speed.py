"""Time plans with a variable RBE beside L-BFGS-B, and compare the optima.

    python benchmarks/speed/ion_speed.py cases/protons cases/helium cases/carbon

benchmarks/cases/ionCases.m makes the cases. Both contenders start from equal weights with their
matrices in memory, and both are judged by `WeightedReference`.
"""

import argparse
import time
import warnings
from contextlib import suppress
from dataclasses import dataclass, replace
from types import SimpleNamespace

import numpy as np
from contenders import lbfgsb
from race import DISTANCE, Arrived
from reference import Reference

import senr_matrad as sm
from senr_matrad.model.settings import Settings
from senr_matrad.model.structures import planning_voxels
from senr_matrad.planning.solve import solve


@dataclass
class WeightedReference:
    """matRad's RBExDose objective in plain NumPy on float64 matrices, with its true gradient."""

    alpha: object
    sqrt_beta: object
    gamma: np.ndarray
    beta_x: np.ndarray
    terms: list

    @classmethod
    def of(cls, case):
        voxels = planning_voxels(case)
        pairs = zip(case.structures, voxels, strict=True)
        used = np.unique(np.concatenate([own for structure, own in pairs if structure.objectives]))
        matrices = (case.part(name)[used].astype(float) for name in case.weighted_dose.parts)
        alpha_x, beta_x = case.alpha_x[used], case.beta_x[used]
        beta_x = np.where(beta_x > 0, beta_x, np.inf)  # such voxels have no RBExDose
        gamma = np.maximum(alpha_x / (2 * beta_x), 1e-30)
        return cls(*matrices, gamma, beta_x, Reference.of(case, voxels, 0, False).terms)

    def dose(self, weights):
        root = self.sqrt_beta @ weights
        effect = self.alpha @ weights + root**2
        return np.sqrt(effect / self.beta_x + self.gamma**2) - self.gamma, root

    def value_and_gradient(self, weights):
        dose, root = self.dose(weights)
        self.last, slopes = 0.0, np.zeros(dose.size)
        for rows, sign, level, penalty in self.terms:
            excess = np.maximum(sign * (dose[rows] - level), 0)
            self.last += penalty * (excess @ excess)
            slopes[rows] += 2 * sign * penalty * excess
        slopes /= 2 * self.beta_x * (dose + self.gamma)
        return self.last, slopes @ self.alpha + (2 * slopes * root) @ self.sqrt_beta

    def start(self):
        """Equal weights that give the first target its dose on average."""
        rows, _, level, _ = next(term for term in self.terms if term[1] < 0)
        weights = np.ones(self.alpha.shape[1])
        for _ in range(10):
            weights *= level / self.dose(weights)[0][rows].mean()
        return weights


def ours(case, reference, start, clock):
    """(seconds, value) after each iteration."""
    noted, began = [], clock()
    solve(case, Settings(method="conv"), start, observe=lambda w: noted.append((clock(), w.copy())))
    return [(at - began, reference.value_and_gradient(w)[0]) for at, w in noted]


def peer(reference, start, clock, patience_s):
    trace, began = [], clock()

    def see(_):
        trace.append((clock() - began, reference.last))
        if trace[-1][0] > patience_s:
            raise Arrived

    with suppress(Arrived):
        lbfgsb(SimpleNamespace(reference=reference, start=start), see)
    return trace


def measure(path, clock, patience_s):
    case = replace(sm.load(path), scenarios=())
    reference = WeightedReference.of(case)
    start = reference.start()
    tight = solve(case, Settings(method="conv", tolerance=1e-8, max_iterations=40), start)
    optimum = reference.value_and_gradient(tight.weights)[0]
    runs = [ours(case, reference, start, clock) for _ in range(3)]
    theirs = peer(reference, start, clock, patience_s)
    lowest = min(value for _, value in theirs)
    close = min(optimum, lowest) * (1 + DISTANCE["conv"])

    def arrival(trace):
        return next((seconds for seconds, value in trace if value <= close), np.inf)

    own_s, peer_s = np.median([arrival(run) for run in runs]), arrival(theirs)
    bound, peer_s = ("", peer_s) if peer_s < np.inf else ("over ", theirs[-1][0])
    print(
        f"{path}: {case.n_spots} spots, {case.matrix.nnz / 1e6:.0f} M nonzeros\n"
        f"  optimum: ours {optimum:.7g} ({runs[0][-1][1]:.7g} at the default tolerance, "
        f"{len(runs[0])} iterations); L-BFGS-B {lowest:.7g} after {len(theirs)} iterations\n"
        f"  to 0.1%: ours {own_s:.2f} s, L-BFGS-B {bound}{peer_s:.1f} s: "
        f"{bound}{peer_s / own_s:.0f} times sooner",
        flush=True,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="+")
    parser.add_argument("--patience", type=float, default=40, help="seconds for L-BFGS-B")
    parser.add_argument("--cpu", action="store_true", help="count CPU time, on a busy machine")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", sm.SenrWarning)
    for path in arguments.cases:
        measure(path, time.process_time if arguments.cpu else time.perf_counter, arguments.patience)
