"""Each metric is scored as its definition says, and can be planned for."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from synthetic import FRACTIONS, RBE, small_case

import senr_matrad as sm
from senr_matrad.model.goals.matching import metrics_of
from senr_matrad.model.goals.metrics import Metric
from senr_matrad.model.goals.results import GoalResult
from senr_matrad.model.resample import to_ct_grid

pytestmark = pytest.mark.filterwarnings("ignore::senr_matrad.SenrWarning")

COVERED = [("target", "Min[Gy] >= 48", "nominal", 1), ("body", "Max[Gy] <= 85", "nominal", 1)]


def on_finer_ct(case):
    ct_grid = sm.Grid((10, 12, 12), (2.2, 2.1, 2.2), (0.4, 0.3, 0.2))
    index = np.arange(ct_grid.size).reshape(ct_grid.shape)
    voxels = index[3:6, 4:8, 3:7], index[7:9, 2:9, 2:9], index
    drawn = [replace(s, voxels=v.ravel()) for s, v in zip(case.structures, voxels, strict=True)]
    return replace(case, structures=drawn, ct_grid=ct_grid)


def planned(case, sheet, **settings):
    goals = [sm.Goal(*row) for row in sheet]
    if any(goal.under != "nominal" for goal in goals):
        settings["errors"] = [(*s.shift_mm, 0) for s in case.scenarios]
    return sm.optimize(case, goals=goals, default_goals=False, **settings)


def eqd2(doses, ratio):
    return doses * (doses / FRACTIONS + ratio) / (2 + ratio)


def definitions(case, cube):
    """The value of each metric on a cube in Gy."""
    target, organ, body = (np.sort(cube[s.voxels]) for s in case.structures)
    cc = np.prod(case.ct_grid.spacing_mm) / 1000
    tail = int(0.02 * target.size)
    return {
        ("organ", "CV20Gy[cc]"): np.sum(organ <= 20) * cc,
        ("organ", "CV30%[%]"): 100 * np.mean(organ <= 18),
        ("organ", "DC0.5cc[Gy]"): organ[int(np.ceil(0.5 / cc)) - 1],
        ("organ", "DC33%[cGy]"): 100 * organ[int(np.ceil(0.33 * organ.size)) - 1],
        ("organ", "Median[Gy]"): organ[(organ.size - 1) // 2],
        ("organ", "gEUD8[Gy]"): np.mean(organ**8) ** (1 / 8),
        ("target", "gEUD-10[%]"): np.mean(target**-10) ** -0.1 / 0.6,
        ("target", "CI80%"): np.sum(body >= 48) / target.size,
        ("target", "HI"): (target[-1 - tail] - target[tail]) / np.median(target),
        ("organ", "Mean(a/b=3)[EQD2Gy]"): eqd2(organ, 3).mean(),
        ("organ", "Max(a/b=2)[EQD2Gy]"): eqd2(organ, 2).max(),
        ("organ", "V15EQD2Gy(a/b=3)[%]"): 100 * np.mean(eqd2(organ, 3) >= 15),
        ("organ", "gEUD4(a/b=3)[EQD2Gy]"): np.mean(eqd2(organ, 3) ** 4) ** 0.25,
    }


@pytest.mark.parametrize("under", ["nominal", "worst", "voxelwise"])
def test_each_metric_is_its_definition(under):
    case = on_finer_ct(small_case())
    names = list(definitions(case, np.ones(case.ct_grid.size)))
    names = [name for name in names if under != "voxelwise" or name[1] != "HI"]
    limits = {"CV": ">= 0", "HI": "<= 0.99", "CI": "<= 99", "V1": "<= 100"}
    sheet = [(s, f"{m} {limits.get(m[:2], '<= 400')}", under, 2) for s, m in names]
    plan = planned(case, [*COVERED, *sheet])
    matrices = [case.matrix, *(s.matrix for s in case.scenarios if under != "nominal")]
    cubes = [FRACTIONS * RBE * to_ct_grid(case, m @ plan.weights).ravel() for m in matrices]
    cubes = [np.max(cubes, axis=0)] if under == "voxelwise" else cubes
    for name, record in zip(names, plan.goals[2:], strict=True):
        values = [definitions(case, cube.astype(float))[name] for cube in cubes]
        worst = min(values) if name[1].startswith("CV") else max(values)
        assert record["value"] == pytest.approx(worst, rel=1e-4), name


def verdict(text, doses, voxel_cc=0.125):
    metric = Metric(sm.Goal("A", text), 0, np.arange(doses.size), doses.size * voxel_cc, 1.0)
    return GoalResult(metric.goal, metric.under_errors(doses[None]), "nominal").met


def test_a_hot_voxel_that_is_larger_than_the_volume_counts():
    doses = np.array([43.2, 34.0, 20.0, 10.0])
    assert not verdict("D0.03cc[Gy] <= 42", doses) and not verdict("V42Gy[cc] <= 0.03", doses)


def test_goals_on_dose_and_on_volume_that_say_the_same_agree():
    rng = np.random.default_rng(0)
    for _ in range(300):
        doses, dose = rng.uniform(0, 60, rng.choice([1, 4, 10, 37])), rng.integers(1, 60)
        share = rng.choice([1, 10, 25, 50, 90, 99])
        for volume, unit in (share, "%"), (share / 100 * doses.size * 0.125, "cc"):
            for on_dose, on_volume in (
                ("D{} <=", "V{} <="),
                ("D{} >=", "V{} >="),
                ("DC{} <=", "CV{} >="),
            ):
                first = f"{on_dose.format(f'{volume:.10f}{unit}')} {dose} Gy"
                second = f"{on_volume.format(f'{dose}Gy')} {volume:.10f} {unit}"
                assert verdict(first, doses) == verdict(second, doses), (first, second, doses)


WISHES = [
    ("organ", "CV15Gy[%]", "max"),
    ("organ", "DC50%[Gy]", "min"),
    ("organ", "Median[Gy]", "min"),
    ("organ", "gEUD8[Gy]", "min"),
    ("target", "gEUD-10[Gy]", "max"),
    ("target", "CI70%", "min"),
    ("target", "HI", "min"),
    ("target", "D90%[Gy]", "max"),
    ("target", "V62Gy[%]", "max"),
    ("target", "Mean(a/b=10)[EQD2Gy]", "max"),
    ("organ", "Mean(a/b=3)[EQD2Gy]", "min"),
    ("organ", "Max(a/b=3)[EQD2Gy]", "min"),
    ("organ", "V15EQD2Gy(a/b=3)[%]", "min"),
    ("organ", "gEUD4(a/b=3)[EQD2Gy]", "min"),
]


@pytest.mark.parametrize(
    ("structure", "metric", "way", "under"),
    [
        *((*wish, "nominal") for wish in WISHES),
        ("target", "HI", "min", "worst"),
        ("target", "CI70%", "min", "worst"),
        ("organ", "CV15Gy[%]", "max", "voxelwise"),
        ("organ", "gEUD8[Gy]", "min", "voxelwise"),
    ],
)
def test_each_metric_can_be_planned_for(structure, metric, way, under):
    """A min or max gains on the plan without it, and a limit within that gain is met."""
    case = on_finer_ct(small_case(organ=[sm.SquaredOverdosing(1, 50)]))
    sign = "<=" if way == "min" else ">="

    def record(goal):
        plan = planned(case, [*COVERED, (structure, f"{metric} {goal}", under, 2)])
        assert plan.goals[0]["met"] and plan.goals[1]["met"]
        return plan.goals[2]

    loose = 0 if way == "max" else 0.99 if metric == "HI" else 100
    before, best = record(f"{sign} {loose}")["value"], record(way)["value"]
    assert best < 0.97 * before if way == "min" else best > 1.03 * before
    assert record(f"{sign} {0.3 * before + 0.7 * best:.6f}")["met"]


@pytest.mark.parametrize("goal", ["V20Gy[%] min", "V20Gy[%] <= 0.1"])
def test_a_minimised_or_missed_volume_keeps_its_dose_level(goal):
    case = on_finer_ct(small_case())
    plan = planned(case, [*COVERED, ("target", "Min[Gy] >= 70"), ("organ", goal, "nominal", 2)])
    cube = FRACTIONS * RBE * to_ct_grid(case, case.matrix @ plan.weights).ravel()
    organ = cube[case.structures[1].voxels]
    assert plan.goals[3]["value"] == pytest.approx(100 * np.mean(organ >= 20))
    assert plan.goals[3]["value"] > 0.1 and np.any((organ > 19) & (organ < 20))


@pytest.mark.parametrize("make", [small_case, lambda: on_finer_ct(small_case())])
@pytest.mark.parametrize("last", ["organ", "target"])
def test_a_convex_sheet_with_geud_is_cvxpys(make, last):
    case = make()
    wish = {"organ": "gEUD8[Gy] min", "target": "Min[Gy] max"}[last]
    sheet = [("target", "gEUD-4[Gy] >= 55", "", 1), ("body", "gEUD4[Gy] <= 42", "", 1)]
    plan = planned(case, [*sheet, (last, wish, "", 2)], tolerance=2e-4)
    assert plan.converged and plan.convex and plan.goals[0]["met"] and plan.goals[1]["met"]
    on_ct = np.array([to_ct_grid(case, column).ravel() for column in case.matrix.toarray().T]).T
    x = cp.Variable(case.n_spots, nonneg=True)
    doses = {s.name: FRACTIONS * RBE * on_ct[s.voxels].astype(float) @ x for s in case.structures}

    def geud(name, exponent):
        return cp.pnorm(doses[name], exponent) / doses[name].size ** (1 / exponent)

    aim = cp.Minimize(geud("organ", 8)) if last == "organ" else cp.Maximize(cp.min(doses[last]))
    best = cp.Problem(aim, [geud("target", -4) >= 55, geud("body", 4) <= 42]).solve("CLARABEL")
    given = 1.03 if last == "organ" else 0.97
    assert plan.goals[2]["value"] == pytest.approx(given * best, rel=5e-3)


def test_eqd2_takes_the_csts_ratio_and_says_so():
    case = small_case()
    goals = [sm.Goal("organ", "Max[EQD2Gy] <= 50")]
    with pytest.raises(sm.SenrError, match=r"no alpha/beta for 'organ'.*Max\(a/b=3\)\[EQD2Gy\]"):
        metrics_of(case, goals)
    structures = [replace(s, alpha_x=0.2, beta_x=0.05) for s in case.structures]
    with pytest.warns(sm.SenrWarning, match="alpha/beta = 4 Gy"):
        (metric,) = metrics_of(replace(case, structures=structures), goals)
    assert metric.value(np.array([10.0, 30.0])) == pytest.approx(eqd2(30, 4))


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (("target", "HI <= 0.1", "voxelwise"), "not supported under voxelwise"),
        (("organ", "DC700cc[Gy] <= 15"), "no plan can spare 700 cc"),
    ],
)
def test_what_has_no_meaning_is_refused(row, message):
    with pytest.raises(sm.SenrError, match=message):
        metrics_of(small_case(), [sm.Goal(*row)])


def test_a_conformity_index_needs_a_body():
    case = small_case()
    with pytest.raises(sm.SenrError, match="needs the body outline"):
        metrics_of(replace(case, structures=case.structures[:1]), [sm.Goal("target", "CI95% <= 2")])


def test_a_cost_in_eqd2_is_what_relaxing_the_limit_gains():
    def spared(limit):
        sheet = [("target", f"Min(a/b=2)[EQD2Gy] >= {limit}"), ("target", "Max[Gy] <= 75")]
        sheet += [("organ", "Mean(a/b=2)[EQD2Gy] min", "", 2)]
        return planned(small_case(), sheet, tolerance=2e-4).goals[2]

    (cost,) = (each for each in spared(50)["costs"] if "Min" in each["limit"])
    assert cost["rate"] == pytest.approx((spared(52)["value"] - spared(48)["value"]) / 4, rel=0.2)
