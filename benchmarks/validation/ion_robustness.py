"""Score wc-warp beside WC on matRad's true scenarios, for ions and for moving anatomy.

    python benchmarks/validation/ion_robustness.py protons helium carbon moving
    python benchmarks/validation/ion_robustness.py let/protons --let Brainstem

benchmarks/cases/ionCases.m makes the cases. Doses are RBE-weighted, on the dose grid, and of the
plans as saved. With --let, objectives of rising penalty on an organ's LET x dose are added to WC;
if the case has no scenarios, they are added to wc-warp, and the scores under errors are estimates.
"""

import argparse
import warnings

import numpy as np

import senr_matrad as sm
from senr_matrad.doses.scenario_matrices import trusted_matrices
from senr_matrad.influence.columns import dose_of
from senr_matrad.model.error_sets import NOMINAL, paper_errors
from senr_matrad.model.goals.metrics import dose_at
from senr_matrad.model.structures import is_body, planning_voxels, prescription_gy
from senr_matrad.warp.estimate import Estimator


def true_values(case, quantity, weights):
    """Shape (scenarios, voxels), the nominal one first."""
    parts = (trusted_matrices(case, case.scenarios, name) for name in quantity.parts)
    return quantity.total([np.array([dose_of(m, weights) for m in part]) for part in parts])


def warped_values(case, quantity, weights):
    """The same, as the warp estimates them outside the body outline's own voxels."""
    errors = NOMINAL + paper_errors(3, 3)
    pairs = zip(case.structures, planning_voxels(case), strict=True)
    voxels = np.unique(np.concatenate([at for s, at in pairs if not is_body(case, s)]))
    estimator = Estimator(case, weights[None], errors, None, list(map(case.part, quantity.parts)))
    values = np.zeros((len(errors), case.grid.size))
    values[:, voxels] = [quantity.at(voxels).total(d) for d in estimator.doses(voxels, errors)]
    return values


def coverage(whole, weights, values=true_values):
    """The lowest D95 of any target, phase and scenario, and the highest D2, in %."""
    found = []
    for case in map(whole.in_phase, range(whole.n_phases)):
        doses = values(case, case.weighted_dose, weights)
        for structure, voxels in zip(case.structures, planning_voxels(case), strict=True):
            if structure.kind == "target" and (dose_gy := prescription_gy(structure)):
                low, high = dose_at(doses[:, voxels], [95, 2]) * 100 / dose_gy
                found.append((low.min(), dose_gy, high.max()))
    return min(found)[0], max(found, key=lambda each: each[1:])[2]


def compare_methods(case, methods):
    for method in methods:
        plan = sm.optimize(case, method, progress=False)
        low, high = coverage(case, plan.weights)
        estimate = coverage(case, plan.weights, warped_values)[0]
        notes = [note[:60] for note in plan.notes if "not convex" not in note]
        print(f"  {method:8} lowest D95 {low:.2f} (estimated {estimate:.2f}),", end=" ")
        print(f"highest D2 {high:.1f}", *notes, flush=True)


def trade_let(case, name, penalties):
    place = [structure.name for structure in case.structures].index(name)
    organ, voxels, plan = case.structures[place], planning_voxels(case)[place], None
    method, values = ("wc", true_values) if case.scenarios else ("wc-warp", warped_values)
    for penalty in (0, *penalties):
        on_let = sm.SquaredOverdosing(penalty, 0, quantity="LETxDose")
        changed = case.with_objectives(name, [*organ.objectives, on_let])
        plan = sm.optimize(changed, method, start=plan, progress=False)
        let, dose = (
            values(case, quantity, plan.weights)[:, voxels]
            for quantity in (case.quantity_of("LETxDose"), case.weighted_dose)
        )
        print(
            "  penalty {:g}: lowest D95 {:.2f}, highest D2 {:.1f};".format(
                penalty, *coverage(case, plan.weights, values)
            ),
            f"LET x dose mean {let[0].mean():.1f}, D2 {dose_at(let[0], 2):.1f}, "
            f"worst D2 {dose_at(let, 2).max():.1f}; dose D2 {dose_at(dose[0], 2):.1f}",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="+")
    parser.add_argument("--methods", nargs="+", default=["conv", "senr", "wc", "wc-warp"])
    parser.add_argument("--let", metavar="ORGAN")
    parser.add_argument("--penalties", nargs="+", type=float, default=[1, 10])
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", sm.SenrWarning)
    for path in arguments.cases:
        print(path)
        if arguments.let:
            trade_let(sm.load(path), arguments.let, arguments.penalties)
        else:
            compare_methods(sm.load(path), arguments.methods)
