"""Seeded variations of pln, cst and dij, scored by matRad_fluenceOptimization's own set-up.

Each must give matRad's objective, slope and bounds, unless we name the cause of the difference.
"""

import random
import re

import numpy as np
import pytest
from objective import objective_and_gradient
from octave import SCORER, run_matrad
from scipy import io
from workspaces import close, goal, saved

import senr_matrad as sm
from senr_matrad.errors import recording
from senr_matrad.matfile.values import cell
from senr_matrad.matrad.calls.request import read_request

COUNT, SPOTS = 60, 6
SCRIPT = """rand('seed', 1); randn('seed', 1); cfg.logLevel = 1;
    for k = 1:COUNT
        clear ct cst pln stf dij asObject; load(sprintf('given%d.mat', k));
        model = matRad_NominalScenario(ct);
        if isfield(pln, 'multScen'), model = matRad_multScen(ct, pln.multScen); end
        if asObject, pln.multScen = model; end
        dij.physicalDose = cell(size(model.scenMask)); dij.numOfScenarios = model.totNumScen;
        for place = find(model.scenMask(:))'
            dij.physicalDose{place} = sparse(rand(dij.doseGrid.numOfVoxels, 6));
        end
        scored = scoredByMatRad(dij, cst, pln, (1:6)' / 5);
        save('-v6', sprintf('scored%d.mat', k), 'scored');
        variables = senr.python.handover(dij, cst, pln, [], []); variables.senrStart = [];
        senr.write(sprintf('request%d.mat', k), variables);
        pln = senr.plain(pln);
        save('-v6', sprintf('bare%d.mat', k), 'cst', 'pln', 'dij');
        save('-v6', sprintf('whole%d.mat', k), 'ct', 'cst', 'pln', 'stf', 'dij');
    end"""
# Each choice is what it sets, and the words that may excuse a difference from matRad.
MODELS = [
    ({}, ""),
    ({"bioModel": "none"}, ""),
    ({"bioModel": "constRBE"}, ""),
    ({"bioModel": "constRBE"}, ""),
    ({"bioModel": {"model": "constRBE", "RBE": 1.2}}, ""),
    ({"bioParam": "constRBE"}, ""),
    ({"bioParam": {"model": "constRBE"}, "bioModel": "none"}, ""),
    ({"bioModel": "constrbe"}, "no biological model 'constrbe'"),
]
OPTIONS = [
    *[({}, "")] * 3,
    ({"quantityOpt": "physicalDose"}, ""),
    # With no model, matRad takes the way of a variable RBE, and refuses some structures there.
    ({"quantityOpt": "RBExDose"}, "RBExDose is (physical dose|planned with)"),
    ({"bioOptimization": "const_RBExD"}, "matRad 3 would optimise physical dose"),
    ({"bioOptimization": "none"}, ""),
    ({"boundMU": True, "conf3D": False}, ""),
]
SCENARIOS = [
    *[(None, "")] * 2,
    ("nomScen", ""),
    ("wcScen", ""),
    ({"model": "wcScen", "shiftSD": np.array([1.0, 2, 3]), "wcSigma": 2.0}, ""),
    ({"model": "wcScen", "combineRange": False}, "probabilities are not saved"),
    ({"model": "rndScen", "nSamples": 3.0}, "probabilities are not saved"),
]


def grid_of(counts, sides):
    axes = {a: side * np.arange(n) - 7.0 for a, n, side in zip("xyz", counts, sides, strict=True)}
    size = np.array(counts, float)[[1, 0, 2]]
    resolution = dict(zip("xyz", map(float, sides), strict=True))
    return {**axes, "resolution": resolution, "dimensions": size, "numOfVoxels": size.prod()}


def structures(draw):
    cst, excuses = np.empty((3, 6), object), []
    for i, kind in enumerate(["TARGET", "OAR", draw.choice(["OAR", "EXTERNAL", "IGNORED"])]):
        voxels = sorted(draw.sample(range(1, 211), 70))
        if draw.random() < 0.06:
            voxels += voxels[:9]
            excuses.append("lists 9 voxels again")
        robustness = draw.choice(["none", "none", "STOCH", "VWWC", "COWC"]) if i == 0 else "none"
        name = draw.choice(["SquaredDeviation", "SquaredOverdosing" if i else "SquaredUnderdosing"])
        functions = cell(goal(name, draw.randint(1, 99), 20 + 60 * (i == 0), robustness=robustness))
        if i and draw.random() < 0.25:
            functions = np.empty((0, 0))
        elif i and draw.random() < 0.25:
            functions = {"type": "square overdosing", "penalty": 7.0, "dose": 10.0}
        tissue = {"Priority": float(draw.randint(1, 3)), "alphaX": 0.1, "betaX": 0.05}
        cst[i, :3], cst[i, 4:] = (float(i), f"S{i}", kind), (tissue, None)
        cst[i, 3], cst[i, 5] = cell(np.array(voxels, float)[:, None]), functions
    return cst, excuses


def variation(seed):
    draw = random.Random(seed)
    (model, first), (options, second), (errors, third) = map(
        draw.choice, (MODELS, OPTIONS, SCENARIOS)
    )
    pln = {"radiationMode": "protons", "numOfFractions": draw.choice([5.0, 30.0]), **model}
    pln |= {"propOpt": {"runDAO": False, **options}} | ({"multScen": errors} if errors else {})
    ct_grid = grid_of((7, 6, 5), (2, 2, 3))
    grid = draw.choice([ct_grid, grid_of((5, 4, 4), (3, 3, 4))])
    version_3 = {"cubeCoordOffset": np.zeros(3)} if draw.random() < 0.7 else {}
    dij = {"ctGrid": ct_grid, "doseGrid": grid | version_3, "totalNumOfBixels": float(SPOTS)}
    dij |= {"numOfBeams": 1.0, "beamNum": np.full((SPOTS, 1), draw.choice([1.0, 2.0]))}
    dij |= draw.choice([{}, {"RBE": 1.1}, {"RBE": 1.15}])
    column = np.arange(1.0, SPOTS + 1)[:, None]
    dij |= {"numParticlesPerMU": 1e5 * column} | draw.choice([{}, {"minMU": column}])
    dij |= draw.choice([{}, {"maxMU": 99 * column}])
    stf = {"gantryAngle": 0.0, "couchAngle": 0.0, "totalNumOfBixels": float(SPOTS)}
    stf |= draw.choice([{}, {"machine": "Generic"}])
    ct = {**ct_grid, "cubeDim": ct_grid["dimensions"], "numOfCtScen": 1.0}
    cst, excuses = structures(draw)
    variables = {"ct": ct, "cst": cst, "pln": pln, "stf": stf, "dij": dij}
    return variables | {"asObject": draw.random() < 0.4}, [*excuses, first, second, third]


def ours(load):
    """The value, slope and bounds, or None for a refusal; and all that we said."""
    with recording() as said:
        try:
            case = load()
            value, gradient = objective_and_gradient(case, np.arange(1, SPOTS + 1) / 5)
        except sm.SenrError as error:
            return None, str(error)
    bounds = [(case.min_weights, 0), (case.max_weights, np.inf)]
    bounds = [np.full(SPOTS, usual) if given is None else given for given, usual in bounds]
    return (value, gradient.sum(), *bounds), " ".join(said)


def agree(one, other):
    if one is None or other is None:
        return one is other
    bounded = all(np.allclose(a, b) for a, b in zip(one[2:], other[2:], strict=True))
    return close(one[0], other[0], 1e-5) and close(one[1], other[1], 1e-4) and bounded


@pytest.mark.filterwarnings("ignore::senr_matrad.SenrWarning")
def test_we_equal_matrad_or_say_why_not(tmp_path, matrad_root, record_property):
    excuses = {}
    for k in range(1, COUNT + 1):
        variables, excuses[k] = variation(k)
        saved(tmp_path / f"given{k}.mat", variables)
    run_matrad(SCORER + SCRIPT.replace("COUNT", str(COUNT)), matrad_root, tmp_path)
    equal, unexplained = 0, []
    for k in excuses:
        scored = io.loadmat(tmp_path / f"scored{k}.mat", simplify_cells=True)["scored"]
        theirs = tuple(scored.values()) if isinstance(scored, dict) else None
        whole, bare = (ours(lambda: sm.load(tmp_path / f"{n}{k}.mat")) for n in ("whole", "bare"))  # noqa: B023
        handed = ours(lambda: read_request(tmp_path / f"request{k}.mat").case)  # noqa: B023
        assert agree(whole[0], bare[0]), f"variation {k} depends on ct or stf"
        for result, said in (whole, handed):
            named = any(words and re.search(words, said) for words in excuses[k])
            if not (agree(result, theirs) or named):
                unexplained.append((k, result and result[0], theirs[0] if theirs else scored, said))
        equal += theirs is not None and agree(whole[0], theirs)
    record_property("equal to matRad", int(equal))
    assert unexplained == [] and equal > COUNT * 0.6
