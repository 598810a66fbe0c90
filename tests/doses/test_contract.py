"""What every model of a plan's dose must do."""

from contextlib import closing

import numpy as np
import pytest
from demo_case import DEMO_CASE

import senr_matrad as sm
from senr_matrad.doses.choice import FirstOf, usual_model
from senr_matrad.doses.engine import EngineDoses, EngineRuns
from senr_matrad.doses.matrices import Matrices
from senr_matrad.doses.warped import Warp
from senr_matrad.engines.choice import engine_of
from senr_matrad.model.error_sets import NOMINAL, Error, ErrorSet

ERRORS = NOMINAL + ErrorSet.from_rows([(3, 0, 0, 0), (0, 0, 0, -3)])
MODELS = {
    "matrices": Matrices,
    "warp": Warp,
    "warp for samples": lambda case: Warp(case).for_samples(),
    "usual": usual_model,
}


@pytest.fixture(scope="module")
def case():
    return sm.load(DEMO_CASE)


@pytest.fixture(scope="module")
def weights(case):
    return np.random.default_rng(0).uniform(50, 150, case.n_spots)


@pytest.fixture(params=[*MODELS, "octave"])
def model(request, case):
    if request.param in MODELS:
        yield MODELS[request.param](case)
        return
    request.getfixturevalue("matrad_root")
    with closing(engine_of(request.param)) as engine, EngineRuns(engine, case, ["dose"]) as runs:
        yield EngineDoses(runs)


def test_the_contract(model, case, weights):
    def doses(weights, errors=ERRORS, voxels=None):
        return np.array(
            [d["dose"][0] for d in model.doses(weights[None], errors, voxels, ["dose"])]
        )

    whole, target = doses(weights), np.sort(case.structures[0].voxels)
    close = {"abs": 1e-4 * whole.max()}
    radii_mm = np.hypot(*case.grid.positions_mm(np.arange(case.grid.size)).T[:2])
    inner = radii_mm < 47  # matRad drops voxels at the skin
    assert whole[0, inner] == pytest.approx((case.matrix @ weights)[inner], rel=2e-3)
    assert doses(weights, voxels=target) == pytest.approx(whole[:, target], **close)
    for error, dose in zip(ERRORS[1:], whole[1:], strict=True):
        true = case.scenario_matrix(case.scenario_for(error)) @ weights
        change = (true - whole[0])[inner]
        allowed = 0.02 if model.is_exact(error) else 0.6
        assert np.linalg.norm((dose - true)[inner]) < allowed * np.linalg.norm(change)
    shift = ERRORS[1:2]
    assert doses(2 * weights, shift)[0] == pytest.approx(2 * whole[1], **close)
    beams = [weights * np.isin(np.arange(weights.size), beam.spots) for beam in case.beams]
    # The warp cuts off its few negative doses in the sum, and not beam by beam.
    total = sum(doses(each, shift, target)[0] for each in beams)
    assert total == pytest.approx(whole[1, target], **close)
    assert all(map(model.covers, ERRORS))
    # Only our pencil beam, which the usual model includes, moves one beam alone.
    assert model.covers(Error((3, 0, 0), beam=0)) == isinstance(model, FirstOf)
