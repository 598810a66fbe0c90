"""Our pencil beam gives the doses of matRad's default engine, given like settings."""

import shutil

import numpy as np
import pytest
from octave import run_matrad
from scipy.io import loadmat
from scipy.ndimage import binary_erosion

from senr_matrad.matrad.for_engines.builtin import as_matrad_reads
from senr_matrad.matrad.for_engines.patient import read_patient
from senr_matrad.matrad.for_engines.pencil_beam import pencil_beam_of
from senr_matrad.matrad.machines import Machines
from senr_matrad.matrad.variables.stf import beams_of
from senr_matrad.model.error_sets import NOMINAL, ErrorSet
from senr_matrad.model.quantity import ALPHA, DOSE, LET, SQRT_BETA
from senr_matrad.model.resample import nearest
from senr_matrad.model.spots import Beam

pytestmark = pytest.mark.filterwarnings("ignore::senr_matrad.SenrWarning")

QUICK = ("MCN", "carbon", "shifter", "couch", "coarse")
SLOW = (
    *("helium", "WED", "CAR", "LSM", "foci", "auto", "multi"),
    *("someShifted", "phases", "cutOffs"),
)
ERROR = (2.5, -1.5, 1.2, 3.5, -1)
FIELDS = {DOSE: "physicalDose", LET: "mLETDose", ALPHA: "mAlphaDose", SQRT_BETA: "mSqrtBetaDose"}
PRESCRIBED_GY = 60


def calculated(names, matrad_root, folder):
    (folder / "machines").mkdir(exist_ok=True)
    calls = "".join(f"pencilBeamCase('{name}', {list(ERROR)});" for name in names)
    run_matrad("cfg.userfolders = {pwd}; cfg.logLevel = 1;" + calls, matrad_root, folder)
    return folder


@pytest.fixture(scope="module")
def quick(matrad_root, tmp_path_factory):
    return calculated(QUICK, matrad_root, tmp_path_factory.mktemp("quick"))


@pytest.fixture(scope="module")
def slow(matrad_root, tmp_path_factory):
    return calculated(SLOW, matrad_root, tmp_path_factory.mktemp("slow"))


def goal_values(dose):
    return [dose.mean(), *np.percentile(dose, [2, 5, 50, 95, 98, 100])]


def assert_as_matrad(folder, name):
    patient = as_matrad_reads(read_patient([folder / f"{name}.mat"])[0])
    beams = [Beam(**keywords) for keywords in beams_of(patient.source["stf"])]
    machine = Machines([folder]).find(patient.machine, patient.ion, beams)
    saved = loadmat(folder / f"{name}_doses.mat")["matrices"].ravel()
    weights = np.random.default_rng(0).uniform(0.5, 1.5, sum(beam.spots.size for beam in beams))
    errors = NOMINAL + ErrorSet.from_rows([ERROR])
    for phase in range(len(patient.phases)):
        ours = pencil_beam_of(patient, machine, beams, phase)
        parts = [part for part, field in FIELDS.items() if field in saved[0].dtype.names]
        assert set(parts) == set(ours.parts)
        for doses, given in zip(ours.doses(weights[None], errors, parts), saved, strict=True):
            matrices = {part: given[FIELDS[part]].item().ravel()[phase] for part in parts}
            # matRad drops some voxels at the skin, and at the rim of the area that it traces.
            dropped = np.zeros(patient.grid.size, bool)
            for beam in beams:
                its = np.isin(np.arange(weights.size), beam.spots) * weights
                dropped |= (matrices[DOSE] @ its == 0) & (skin_of(ours.medium) | rim_of(ours, beam))
            for part in parts:
                true, dose = matrices[part] @ weights, doses[part][0]
                scale = PRESCRIBED_GY / true.max()
                true, dose = scale * true, np.where(dropped, 0, scale * dose)
                true[dropped] = 0
                misses = abs(dose - true)[(dose > 0) | (true > 0)]
                assert misses.size > 200
                assert np.quantile(misses, 0.999) < 1e-3 * PRESCRIBED_GY, (part, phase)
                for structure in patient.structures:
                    inside = on_dose_grid(patient, structure)
                    wanted = pytest.approx(goal_values(true[inside]), abs=0.05)
                    assert goal_values(dose[inside]) == wanted, (part, phase, structure.name)


def skin_of(medium):
    inside = np.isin(np.arange(medium.grid.size), medium.voxels).reshape(medium.grid.shape)
    return ~binary_erosion(inside, np.ones((3, 3, 3))).ravel()


def rim_of(ours, beam):
    """matRad interpolates depths, and so loses a voxel whose neighbour it has not traced."""
    grid = ours.medium.grid
    across_mm = (grid.positions_mm(np.arange(grid.size)) - beam.isocenter_mm) @ beam.frame[1:].T
    gaps_mm = np.linalg.norm(across_mm[:, None] - beam.positions_mm, axis=2).min(axis=1)
    return gaps_mm > ours.physics.reach_mm - np.linalg.norm(ours.medium.ct_grid.spacing_mm)


def on_dose_grid(patient, structure):
    mask = np.isin(np.arange(patient.ct_grid.size), structure.voxels)
    return nearest(mask.reshape(patient.ct_grid.shape), patient.ct_grid, patient.grid).ravel()


@pytest.mark.parametrize("name", QUICK)
def test_doses_are_matrads(quick, name):
    assert_as_matrad(quick, name)


@pytest.mark.slow
@pytest.mark.parametrize("name", SLOW)
def test_doses_are_matrads_with_rarer_settings(slow, name):
    assert_as_matrad(slow, name)


def test_doses_of_a_sites_machine_are_matrads(tmp_path, matrad_root, shared):
    (tmp_path / "machines").mkdir()
    shutil.copy(shared / "reported/protons_Site.mat", tmp_path / "machines")
    assert_as_matrad(calculated(["site"], matrad_root, tmp_path), "site")
