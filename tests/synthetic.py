"""Small made-up cases, and the same problems written out for CVXPY."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
from scipy import sparse

import senr_matrad as sm

GRID = sm.Grid((8, 7, 6), (3.0, 4.0, 5.0))
FRACTIONS, RBE = 30, 1.1


def blobs(centres, shift=(0, 0, 0)):
    points = GRID.positions_mm(np.arange(GRID.size))
    dose = np.exp(-((points[:, None] - centres - np.array(shift)) ** 2).sum(axis=2) / 50)
    return sparse.csc_array(np.where(dose > 0.01, 0.02 * dose, 0).astype(np.float32))


def small_case(seed=0, target=None, organ=None, body=None, **extra):
    """A box of target beside an organ, 60 Gaussian spots in two beams, and three errors."""
    rng = np.random.default_rng(seed)
    centres = rng.uniform((0, 0, 0), (21, 24, 25), (60, 3))
    index = np.arange(GRID.size).reshape(GRID.shape)
    goals = {
        "target": target or [sm.SquaredUnderdosing(800, 60), sm.SquaredOverdosing(300, 62)],
        "organ": organ or [sm.SquaredOverdosing(40, 25)],
        "body": body or [sm.SquaredOverdosing(30, 30)],
    }
    structures = [
        sm.Structure("target", "target", index[2:5, 2:5, 1:4].ravel(), goals["target"], 1),
        sm.Structure("organ", "oar", index[5:7, 1:6, 1:5].ravel(), goals["organ"], 2),
        sm.Structure("body", "oar", index.ravel(), goals["body"], 3),
    ]
    beams = [sm.Beam((1, 0.3, 0), np.arange(30)), sm.Beam((0, 1, 0.2), np.arange(30, 60))]
    shifts = {(1.5, 0, 0): 0.2, (-1.5, 0, 0): 0.3, (0, 1, 1): 0.1}
    scenarios = [sm.Scenario(blobs(centres, s), s, weight=w) for s, w in shifts.items()]
    extra = {"scenarios": scenarios, "nominal_weight": 0.4, **extra}
    return sm.Case(blobs(centres), GRID, structures, beams, fractions=FRACTIONS, rbe=RBE, **extra)


def ion_parts(matrix, alpha_x, beta_x):
    """Parts as McNamara's model makes them, with an LET that rises towards each spot's edge."""
    entries = matrix.tocoo()
    alpha, beta = alpha_x[entries.row], beta_x[entries.row]
    let = 2 + entries.col % 4 + 4 * (1 - entries.data / 0.02)
    factors = {
        "alpha_dose": alpha * (1 + 0.36 * let * beta / alpha),
        "sqrt_beta_dose": np.sqrt(beta) * (1.1 - 0.004 * np.sqrt(alpha / beta) * let),
        "let_dose": let,
    }
    return {
        name: sparse.csc_array((entries.data * factor, entries.coords), matrix.shape, "f4")
        for name, factor in factors.items()
    }


def _tissues(case):
    """The target has an alpha/beta of 10 Gy, and all else of 2 Gy."""
    alpha_x = np.full(case.grid.size, 0.1)
    alpha_x[case.structures[0].voxels] = 0.5
    return {"alpha_x": alpha_x, "beta_x": np.full(case.grid.size, 0.05)}


def biological(case, quantity="RBExDose"):
    """`case` with two tissues, and all parts in every scenario and phase."""
    tissues = [_tissues(case.in_phase(k)) for k in range(case.n_phases)]
    return replace(
        case,
        quantity=quantity,
        rbe=case.rbe if quantity == "dose" else 1.0,
        parts=ion_parts(case.matrix, **tissues[0]),
        scenarios=[
            replace(s, parts=ion_parts(s.matrix, **tissues[s.phase])) for s in case.scenarios
        ],
        phases=[
            replace(phase, parts=ion_parts(phase.matrix, **own), **own)
            for phase, own in zip(case.phases, tissues[1:], strict=True)
        ],
        **tissues[0],
    )


def moving_case(seed=0, optimized_phases=(0, 1), **keywords):
    """`small_case` with a second phase, in which target and organ lie one voxel further along y."""
    case = small_case(seed, **keywords)
    centres = np.random.default_rng(seed).uniform((0, 1, 0), (21, 25, 25), (60, 3))
    voxels = [s.voxels + GRID.shape[2] * (s.name != "body") for s in case.structures]
    later = [replace(s, matrix=blobs(centres, s.shift_mm), phase=1) for s in case.scenarios]
    cubes = {"ct_hu": case.ct_hu, "density": case.density}
    return replace(
        case,
        phases=[sm.Phase(blobs(centres), voxels, nominal_weight=0.3, **cubes)],
        scenarios=[*case.scenarios, *later],
        optimized_phases=optimized_phases,
    )


def own_voxels(case):
    """Each structure's voxels; the made-up structures are listed by priority."""
    taken = np.zeros(0, int)
    for structure in case.structures:
        yield structure, np.setdiff1d(structure.voxels, taken)
        taken = np.union1d(taken, structure.voxels)


def _summary(goal, dose):
    k = getattr(goal, "exponent", 1)
    return cp.sum(dose) / dose.size if k == 1 else cp.pnorm(dose, k) / dose.size ** (1 / k)


def _value(goal, low, high):
    level, n = goal.dose_gy / FRACTIONS, low.size
    under, over = (cp.sum_squares(cp.pos(z)) / n for z in (level - low, high - level))
    if isinstance(goal, sm.MeanDose):
        sides = cp.pos(level - _summary(goal, low)), cp.pos(_summary(goal, high) - level)
        return sum(cp.square(side) if goal.quadratic else side for side in sides)
    if isinstance(goal, sm.EUD):
        assert level == 0, "only then is it convex"
        return cp.square(_summary(goal, high))
    return {sm.SquaredUnderdosing: under, sm.SquaredOverdosing: over}.get(type(goal), under + over)


def _limits(goal, dose):
    if isinstance(goal, sm.ObjectiveLimit):
        return [_value(goal.objective, dose, dose) <= goal.limit]
    measure = dose if isinstance(goal, sm.MinMaxDose) else _summary(goal, dose)
    low = [measure >= goal.min_gy / FRACTIONS] if goal.min_gy > 0 else []
    return low + ([measure <= goal.max_gy / FRACTIONS] if goal.max_gy < np.inf else [])


def cvxpy_objective(case, x, worst_case=False, extra=lambda x: 0):
    """The objective and the constraints, from the definitions alone."""
    matrices = [RBE * m.astype(float) for m in (case.matrix, *(s.matrix for s in case.scenarios))]
    weights = [case.nominal_weight, *(s.weight for s in case.scenarios)]
    total, limits, composite = extra(x), [], []
    if case.min_weights is not None:
        limits += [x >= case.min_weights, x <= case.max_weights]
    for structure, voxels in own_voxels(case):
        doses = [matrix[voxels] @ x for matrix in matrices]
        low, high = cp.minimum(*doses), cp.maximum(*doses)
        for goal in structure.objectives:
            kind = goal.robustness
            extreme = low if (structure.kind == "target") == (kind == "VWWC") else high
            if not hasattr(goal, "penalty"):
                limits += _limits(goal, doses[0] if kind == "none" else extreme)
                continue
            each = [goal.penalty * _value(goal, dose, dose) for dose in doses]
            if kind == "none":
                total += goal.penalty * _value(goal, low, high) if worst_case else each[0]
            elif kind == "STOCH":
                total += np.array(weights) @ cp.hstack(each)
            elif kind == "OWC":
                total += cp.log_sum_exp(cp.hstack(each))
            elif kind == "COWC":
                composite.append(cp.hstack(each))
            else:
                total += goal.penalty * _value(goal, extreme, extreme)
    if composite:
        total += cp.log_sum_exp(sum(composite))
    return total, limits


def cvxpy_optimum(case, worst_case=False, extra=lambda x: 0):
    """The optimum, with none of the package's numerics."""
    x = cp.Variable(case.n_spots, nonneg=True)
    total, limits = cvxpy_objective(case, x, worst_case, extra)
    problem = cp.Problem(cp.Minimize(total), limits)
    problem.solve(solver="CLARABEL")
    assert problem.status.startswith("optimal")
    return problem.value
