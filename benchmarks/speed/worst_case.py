"""The three parts of the race in waits.py, which each run in a process of their own.

    python worst_case.py ours|pyradplan|judge FOLDER [PATIENT.mat]

Both programs minimise the cst's objectives in the voxel-wise worst case of the paper's eight
errors, with their default settings. pyRadPlan is given our spots, so it does not pay for placing
them. Its Python need not have senr-matrad's dependencies, so each part imports its own.
"""

import json
import sys
from pathlib import Path

import numpy as np

ERRORS = {"error_set": "axes", "setup_mm": 3, "range_percent": 3}


def ours(folder, patient):
    import senr_matrad as sm
    from senr_matrad.model.error_sets import paper_errors

    case = sm.load(sm.calculate_dose(patient, folder / "case", progress=False, **ERRORS))
    plan = sm.optimize(case, method="wc-warp", progress=False, **ERRORS)
    np.save(folder / "ours.npy", plan.weights)
    errors = paper_errors(ERRORS["setup_mm"], ERRORS["range_percent"])
    task = {
        "patient": patient,
        "fractions": case.fractions,
        "grid_mm": dict(zip(case.grid.axes, map(float, case.grid.spacing_mm), strict=True)),
        "shifts_mm": [[0, 0, 0], *errors.shifts_mm.tolist()],
        "range_percent": [0, *errors.range_percent.tolist()],
    }
    (folder / "task.json").write_text(json.dumps(task))
    return {}


def pyradplan(folder):
    import pyRadPlan
    from pyRadPlan.optimization.objectives import get_objective
    from pyRadPlan.scenarios import ScenarioSet

    task, saved = json.loads((folder / "task.json").read_text()), {}
    ct, cst = pyRadPlan.load_patient(folder / "case" / "case.mat", saved)
    for voi in cst.vois:
        voi.objectives = [get_objective(each) for each in voi.objectives]
        for objective in voi.objectives:
            # Its plain worst case is a target's lowest dose, even under a penalty on high doses.
            inverted = voi.voi_type == "TARGET" and type(objective).__name__ == "SquaredOverdosing"
            objective.robustness = "VWWC_INV" if inverted else "VWWC"
    ranges = [[0, percent / 100] for percent in task["range_percent"]]
    points = {"setup": task["shifts_mm"], "range": ranges}
    plan = pyRadPlan.IonPlan(
        radiation_mode="protons",
        machine=saved["stf"].beams[0].machine,
        num_of_fractions=task["fractions"],
        dose_convention="total",
        scenarios=ScenarioSet.from_points(list(points), points),
        prop_dose_calc={"dose_grid": {"resolution": task["grid_mm"]}, "calc_let": False},
    )
    dij, info = pyRadPlan.calc_dose_influence(ct, cst, saved["stf"], plan), {}
    result = pyRadPlan.fluence_optimization(ct, cst, saved["stf"], dij, plan, opt_info=info)
    np.save(folder / "pyradplan.npy", result.fluence)
    reply = {"objective": min(info["obj_history"]), "iterations": info["num_iter"]}
    return reply | {"version": pyRadPlan.__version__}


def judge(folder):
    """Both plans' objectives on a calculated matrix for each error, and on all voxels."""
    from reference import Reference

    import senr_matrad as sm
    from senr_matrad.model.structures import planning_voxels

    patient = json.loads((folder / "task.json").read_text())["patient"]
    exact = sm.calculate_dose(patient, folder / "exact", scenarios=True, progress=False, **ERRORS)
    case = sm.load(exact)
    reference = Reference.of(case, planning_voxels(case), np.zeros(case.n_spots), worst_case=True)
    names = "ours", "pyradplan"
    return {name: float(reference.value(np.load(folder / f"{name}.npy"))) for name in names}


if __name__ == "__main__":
    part = {"ours": ours, "pyradplan": pyradplan, "judge": judge}[sys.argv[1]]
    print(json.dumps(part(Path(sys.argv[2]), *sys.argv[3:])))
