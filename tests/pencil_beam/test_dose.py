"""The pencil beam by itself, on the machine Demo and a box of water."""

from dataclasses import replace

import numpy as np
import pytest

from senr_matrad import SenrError
from senr_matrad.matrad.machines import read_machine
from senr_matrad.matrad.variables.stf import frame_of
from senr_matrad.model.error_sets import NOMINAL, Error, ErrorSet
from senr_matrad.model.grid import Grid
from senr_matrad.model.physics import Physics
from senr_matrad.model.quantity import ALPHA, DOSE, LET, SQRT_BETA
from senr_matrad.model.spots import Beam
from senr_matrad.pencil_beam.dose import PencilBeam
from senr_matrad.pencil_beam.medium import Medium
from senr_matrad.runtime import threads
from senr_matrad.runtime.locations import DEMO_MACHINES
from senr_matrad.warp.anatomy import Outline

MACHINE = read_machine(DEMO_MACHINES / "protons_Demo.mat", "Demo", "protons")
ENERGY = min(MACHINE.energies, key=lambda energy: abs(energy.peak_mm - 45))
DEEPER = min(MACHINE.energies, key=lambda energy: abs(energy.peak_mm - 90))
CT = Grid((31, 31, 31), (2, 2, 2), (-30, -30, -30), "zxy")
ERROR = Error((2, -1, 1.5), 3, -1)
TO_GY_MM2 = 1.6021766208e-2  # from MeV cm^2 / g, for a million particles


def water(grid=CT, ct=CT):
    density, outline = np.ones(ct.shape, np.float32), Outline(ct, np.ones(ct.shape, bool))
    tissues = np.tile([0.1, 0.05], (grid.size, 1))
    return Medium(ct, grid, density, density, outline, np.arange(grid.size), tissues)


def beam(places_mm=((0, 0),), gantry=0, first=0, mev=ENERGY.mev, **changes):
    count = len(places_mm)
    keywords = {
        "spots": first + np.arange(count),
        "isocenter_mm": np.zeros(3),
        "source_distance_mm": MACHINE.source_distance_mm,
        "energies_mev": np.full(count, mev),
        "positions_mm": np.array(places_mm, float).reshape(count, 2),
        "range_shifters_mm": np.zeros(count),
        "foci": np.ones(count, int),
    }
    return Beam(**frame_of(gantry, 0), **keywords | changes)


def pencil_beam(*beams, medium=None, biology="", machine=MACHINE, **physics):
    return PencilBeam(medium or water(), machine, beams, Physics(**physics), biology)


def dose_of(ours, weights, error=None):
    errors = ErrorSet.of([error]) if error else NOMINAL
    return next(ours.doses(np.array([weights], float), errors))[DOSE][0]


def shifter(thick_mm, place_mm):
    return {"range_shifters_mm": np.ones(1) * thick_mm, "shifter_places_mm": np.ones(1) * place_mm}


def two_beams():
    return beam([(0, 0), (8, -4), (-8, 6)], 20), beam([(3, 0), (-5, 5)], 250, first=3)


@pytest.mark.parametrize("kept_share", [1, 0.995])
@pytest.mark.parametrize("error", [Error(), Error(range_percent=4, range_mm=2)])
def test_each_plane_holds_the_depth_dose(kept_share, error):
    ours = pencil_beam(beam(), kept_share=kept_share, corrects_air=False)
    planes = dose_of(ours, [1], error).reshape(CT.shape).sum(axis=(0, 1)) * 2**2
    data = ENERGY.base_data
    depths_mm = (CT.centres_mm("y") + 31) * (1 + error.range_percent / 100) + error.range_mm
    wanted = TO_GY_MM2 * np.interp(depths_mm - data.offset_mm, data.depths_mm, data.dose, right=0)
    assert planes == pytest.approx(wanted, abs=0.005 * wanted.max())


@pytest.mark.parametrize("gantry", [0, 37, 90, 225])
@pytest.mark.parametrize("error", [Error(), ERROR])
def test_no_voxel_is_lost_at_the_skin_or_just_beyond_the_ct(gantry, error):
    ct = Grid((7, 11, 11), (3, 2, 2), (-9, -10, -10), "zxy")
    places = [(u, v) for u in range(-20, 21, 4) for v in range(-20, 21, 4)]
    for grid in (ct, Grid((8, 8, 8), (3, 3, 3), (-9, -10, -10), "zxy")):
        ours = pencil_beam(beam(places, gantry, mev=DEEPER.mev), medium=water(grid, ct))
        dose = dose_of(ours, np.ones(len(places)), error)
        assert dose.min() > 0.7 * np.median(dose) > 0


@pytest.mark.parametrize("error", [Error(), ERROR, ERROR._replace(beam=1)])
def test_doses_are_the_matrices_times_the_weights(error):
    ours, parts = pencil_beam(*two_beams(), biology="MCN"), [LET, DOSE, ALPHA, SQRT_BETA]
    weights = np.array([[1, 0, 3, 2, 0.5], [0, 0, 0, 1, 1]])
    (doses,) = ours.doses(weights, ErrorSet.of([error]), parts)
    for part, matrix in ours.matrices(error, parts).items():
        wanted = (matrix @ weights.T).T
        assert wanted.any() and matrix.has_canonical_format
        np.testing.assert_allclose(doses[part], wanted, atol=1e-5 * wanted.max())


def test_a_layer_of_many_spots_gives_the_sum_of_their_single_doses():
    places = [(u, v) for u in range(-21, 22, 7) for v in range(-15, 16, 6)]
    energies = np.resize([ENERGY.mev, DEEPER.mev], len(places))  # each fills over one block
    ours = pencil_beam(beam(places, 20, energies_mev=energies))
    weights = np.random.default_rng(0).random(len(places))
    wanted = sum(dose_of(ours, single, ERROR) for single in np.diag(weights))
    np.testing.assert_allclose(dose_of(ours, weights, ERROR), wanted, atol=1e-5 * wanted.max())


def test_a_matrix_holds_no_zeros_where_the_depth_dose_has_ended():
    data = ENERGY.base_data
    ended = replace(data, dose=np.where(data.depths_mm < ENERGY.peak_mm - 10, data.dose, 0))
    machine = replace(MACHINE, energies=[replace(ENERGY, base_data=ended)])
    ours = pencil_beam(*two_beams(), machine=machine)
    matrix = ours.matrices()[DOSE]
    assert matrix.data.min() > 0
    assert np.array_equal(matrix @ np.ones(5) > 0, dose_of(ours, np.ones(5)) > 0)


def test_an_error_of_one_beam_leaves_the_other_alone():
    ours, first, second = pencil_beam(*two_beams()), [1, 2, 3, 0, 0], [0, 0, 0, 2, 1]
    dose = dose_of(ours, np.add(first, second), ERROR._replace(beam=0))
    np.testing.assert_allclose(dose, dose_of(ours, first, ERROR) + dose_of(ours, second))
    assert abs(dose - dose_of(ours, np.add(first, second))).max() > 0.05 * dose.max()


def test_some_voxels_get_the_dose_that_they_have_among_all():
    ours, voxels, weights = pencil_beam(*two_beams()), np.arange(0, CT.size, 7), np.ones((1, 5))
    (few,) = ours.within(voxels).doses(weights, ErrorSet.of([ERROR]), voxels=voxels)
    np.testing.assert_allclose(few[DOSE][0], dose_of(ours, weights[0], ERROR)[voxels], rtol=1e-5)


def test_the_number_of_threads_changes_nothing(monkeypatch):
    found = []
    for count in (1, 2):
        pieces = lambda size, n=count: [slice(size * k // n, size * (k + 1) // n) for k in range(n)]  # noqa: E731
        monkeypatch.setattr(threads, "shares", pieces)
        ours = pencil_beam(*two_beams())
        found.append([dose_of(ours, np.ones(5), ERROR), ours.matrices(ERROR)[DOSE].toarray()])
    for one, two in zip(*found, strict=True):
        np.testing.assert_array_equal(one, two)


def test_empty_beams_and_beams_that_miss_the_patient_give_no_dose():
    alone, missing = dose_of(pencil_beam(beam()), [1]), beam([(400, 0)], 90, first=1)
    ours = pencil_beam(beam([]), beam(), missing)
    np.testing.assert_array_equal(dose_of(ours, [1, 1]), alone)
    assert not dose_of(ours, [0, 1], ERROR).any() and not dose_of(ours, [0, 0]).any()
    assert not dose_of(ours, [1, 1], Error((0, 0, 300))).any()
    assert list(np.diff(ours.matrices()[DOSE].indptr)) == [np.count_nonzero(alone), 0]


@pytest.mark.parametrize(
    ("changes", "cure"),
    [
        ({"mev": ENERGY.mev + 0.3}, "lacks the energy"),
        ({"foci": np.array([9])}, "or its focus"),
        ({"isocenter_mm": None}, "no isocentre"),
        (shifter(5, np.nan), "sourceRashiDistance"),
        (shifter(60, 500), "thinner shifter"),
    ],
)
def test_a_beam_that_cannot_be_calculated_is_refused(changes, cure):
    with pytest.raises(SenrError, match=cure):
        pencil_beam(beam(**changes))


def test_what_the_machine_or_the_model_lacks_is_refused():
    def with_data(data):
        return replace(MACHINE, energies=(replace(ENERGY, base_data=data),))

    with pytest.raises(SenrError, match="no tables of depth dose"):
        pencil_beam(beam(), machine=with_data(None))
    with pytest.raises(SenrError, match="no LET data"):
        machine = with_data(replace(ENERGY.base_data, let=None))
        pencil_beam(beam(), machine=machine).matrices(parts=[LET])
    for biology, cure in (("", "Set pln.bioModel"), ("LEM", "alpha and beta"), ("X", "to matRad")):
        with pytest.raises(SenrError, match=cure):
            pencil_beam(beam(), biology=biology).matrices(parts=[ALPHA])
