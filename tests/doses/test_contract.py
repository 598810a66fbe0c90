"""What every model of a plan's dose must do."""

from contextlib import closing

import numpy as np
import pytest
from demo_case import DEMO_CASE

import senr_matrad as sm
from senr_matrad.doses.by_beam import ByBeam
from senr_matrad.doses.choice import usual_model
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
ENGINES = ("builtin", "octave")
BY_BEAM = {
    "matrices by beam": lambda case: ByBeam(Matrices(case), case.beams),
    "warp by beam": lambda case: ByBeam(Warp(case), case.beams),
}


@pytest.fixture(scope="module")
def case():
    return sm.load(DEMO_CASE)


@pytest.fixture(scope="module")
def weights(case):
    return np.random.default_rng(0).uniform(50, 150, case.n_spots)


@pytest.fixture
def model(request, case):
    if request.param not in ENGINES:
        yield (MODELS | BY_BEAM)[request.param](case)
        return
    if request.param == "octave":
        request.getfixturevalue("matrad_root")
    with closing(engine_of(request.param)) as engine, EngineRuns(engine, case, ["dose"]) as runs:
        yield EngineDoses(runs)


@pytest.mark.parametrize("model", [*MODELS, *ENGINES], indirect=True)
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


@pytest.mark.parametrize("model", [*MODELS, *BY_BEAM, *ENGINES], indirect=True)
def test_errors_of_one_beam(model, case, weights, request):
    """A model gives the right dose for those that it covers, and most models cover them all."""
    shift, target = Error((3, 0, 0)), np.sort(case.structures[0].voxels)
    moved = case.scenario_matrix(case.scenario_for(shift))
    first, second = (beam.only(weights) for beam in case.beams[:2])
    wanted = {
        shift._replace(beam=1): case.matrix @ (weights - second) + moved @ second,
        shift._replace(beam=1, alone=True): moved @ second,
        Error(beam=0, alone=True): case.matrix @ first,
    }
    errors = ErrorSet.of(filter(model.covers, wanted))
    if request.node.callspec.params["model"] in ("usual", *BY_BEAM, *ENGINES):
        assert len(errors) == len(wanted)
    change = np.linalg.norm((moved @ second - case.matrix @ second)[target])
    found = model.doses(weights[None], errors, target, ["dose"]) if errors else ()
    for error, dose in zip(errors, found, strict=True):
        allowed = 0.02 if model.is_exact(error) else 0.6
        assert np.linalg.norm(dose["dose"][0] - wanted[error][target]) < allowed * change
