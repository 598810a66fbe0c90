"""Where spots go: against matRad, and by what they must reach."""

import shutil

import numpy as np
import pytest
from octave import run_matrad

import senr_matrad as sm
from senr_matrad.matfile.read import MatFile
from senr_matrad.matfile.values import cell, records
from senr_matrad.matrad.for_engines.patient import read_patient
from senr_matrad.matrad.for_engines.placing import placed_stf
from senr_matrad.matrad.machines import Machines
from senr_matrad.matrad.variables.cst import cst_of
from senr_matrad.matrad.variables.grids import ct_of
from senr_matrad.matrad.variables.patient import patient_from
from senr_matrad.matrad.variables.stf import beams_of
from senr_matrad.model.case import Structure
from senr_matrad.model.grid import Grid
from senr_matrad.model.machine import Energy, Machine
from senr_matrad.model.spots import Beam
from senr_matrad.pencil_beam.shifter_use import is_needed

CASES = (
    *("protons", "helium", "carbon", "foci", "couch", "shifter", "thickShifter", "fine"),
    *("twoTargets", "scenarios", "phases"),
)
MU_DATA = ("numParticlesPerMU", "minMU", "maxMU")
# Each energy in MeV is its depth in mm, and there is no air.
RULER = Machine(
    name="Ruler",
    ion="protons",
    source_distance_mm=1e4,
    nozzle_distance_mm=0.0,
    energies=[
        Energy(mm, np.array([4.0, 9.0]), 1e6 + mm, peak_mm=mm) for mm in np.arange(21.0, 120, 2)
    ],
    least_fwhm_mm=np.array([[1.0, 10.0], [1.0, 10.0]]),
)
GRID = Grid((21, 21, 50), (2, 2, 2), (-20, -20, 1), "zxy")  # the beam enters at y = 0


@pytest.fixture(scope="module")
def by_matrad(matrad_root, tmp_path_factory):
    folder = tmp_path_factory.mktemp("placed")
    run_matrad("".join(f"placementCase('{name}');" for name in CASES), matrad_root, folder)
    return folder


def assert_as_matrad(folder, name):
    patient = read_patient([folder / f"{name}.mat"])[0]
    stf = placed_stf(patient, Machines([folder]).find(patient.machine, patient.ion), None)
    saved = MatFile(folder / f"{name}_stf.mat").read("stf")
    for ours, theirs in zip(records(stf), records(saved), strict=True):
        assert list(ours) == list(theirs) and ours["machine"] == patient.machine
        for key in set(ours) - {"ray", "machine", "radiationMode"}:
            np.testing.assert_allclose(ours[key], theirs[key], atol=1e-9, strict=True)
        # matRad gives each ray's shifter a place of its own, and we keep the first on the way.
        shifters = [s for ray in records(theirs["ray"]) for s in records(ray["rangeShifter"])]
        places = [s["sourceRashiDistance"] for s in shifters if s["ID"]]
        for ray, other in zip(records(ours["ray"]), records(theirs["ray"]), strict=True):
            assert list(ray) == list(other)
            assert records(ray["rangeShifter"]) == [
                {**each, "sourceRashiDistance": min(places)} if each["ID"] else each
                for each in records(other["rangeShifter"])
            ]
            for key in set(ray) - {"rangeShifter"}:
                # matRad leaves the MU data of the layers that it thins out in their ray.
                if key in MU_DATA and other[key].size > other["energy"].size:
                    assert np.isin(ray[key], other[key]).all()
                else:
                    np.testing.assert_allclose(ray[key], other[key], atol=1e-9)


@pytest.mark.parametrize("name", CASES)
def test_spots_are_matrads(by_matrad, name):
    assert_as_matrad(by_matrad, name)


def test_spots_of_a_sites_machine_are_matrads(tmp_path, matrad_root, shared):
    (tmp_path / "machines").mkdir()
    shutil.copy(shared / "reported/protons_Site.mat", tmp_path / "machines")
    run_matrad("cfg.userfolders = {pwd}; placementCase('site');", matrad_root, tmp_path)
    assert_as_matrad(tmp_path, "site")


def placed(reach=None, front_mm=50, body_mm=0, phases=(0,), pln=None, kind="target", **settings):
    """One beam on a cube of 10 mm in water. Each phase has its HU in the first 20 mm."""
    x, y, z = GRID.positions_mm(np.arange(GRID.size)).T
    cube = (abs(x) < 5) & (abs(z) < 5) & (y > front_mm) & (y < front_mm + 10)
    structures = [
        Structure("CTV", kind, np.flatnonzero(cube)),
        Structure("Body", "oar", np.flatnonzero(y > body_mm)),
    ]
    cubes = [ct_of(GRID, (hu * (y < 20)).reshape(GRID.shape)) for hu in phases]
    ct = cubes[0] | {"cubeHU": cell(*(each["cubeHU"].item() for each in cubes))}
    drawn = [[structure.voxels for structure in structures]] * len(phases)
    settings = {"gantryAngles": 0.0, "bixelWidth": 4.0, "addMargin": False, **settings}
    variables = {
        "ct": ct | {"numOfCtScen": len(phases)},
        "cst": cst_of(structures, GRID, None, drawn),
        "pln": {"numOfFractions": 1.0, "propStf": settings, **(pln or {})},
    }
    (keywords,) = beams_of(placed_stf(patient_from(variables), RULER, reach))
    return Beam(**keywords)


def depths(beam):
    peaks = beam.energies_mev - beam.range_shifters_mm
    return peaks.min(), peaks.max()


@pytest.mark.parametrize("isocentre", [{}, {"isoCenter": np.zeros(3)}])
def test_no_target_is_refused_with_its_cure(isocentre):
    with pytest.raises(sm.SenrError, match="the type TARGET"):
        placed(kind="oar", **isocentre)


def test_spots_fill_the_target_with_their_own_focus_and_mu():
    beam = placed(longitudinalSpotSpacing=4.0)
    assert set(beam.energies_mev) == {51, 55, 59} and beam.spots.size == 27
    assert set(beam.positions_mm.ravel()) == {-4, 0, 4} and set(beam.foci) == {2}
    assert np.array_equal(beam.particles_per_mu, 1e6 + beam.energies_mev)
    assert set(placed(bixelWidth=3.0).foci) == {1}


def test_errors_add_rays_and_layers():
    assert depths(placed()) == (51, 59) and depths(placed((0, 9))) == (45, 67)
    assert abs(placed((9, 0)).positions_mm).max() == 16  # a shift and a penumbra beyond 4 mm
    random = {"multScen": {"model": "rndScen", "shiftSD": [4.0] * 3, "rangeRelSD": 5.0}}
    assert np.array_equal(placed(pln=random).energies_mev, placed((8, 10)).energies_mev)
    listed = {"scenForProb": [[1, 0, 8, 0, 0, 0.1]], "scenProb": 1.0, "linearMask": [1, 1, 1]}
    users = placed(pln={"multScen": {"shortName": "ours", **listed}})
    assert np.array_equal(users.energies_mev, placed((8, 10)).energies_mev)


def test_each_planned_phase_is_traced_with_its_own_densities():
    first, _ = depths(placed((0, 10), phases=(0, -500)))
    both, _ = depths(placed((0, 10), phases=(0, -500), pln={"propOpt": {"scen4D": "all"}}))
    assert both < first < depths(placed((0, 10)))[0]


def test_spots_see_the_matter_that_the_dose_sees():
    counts = {"propDoseCalc": {"ignoreOutsideDensities": False}}
    assert depths(placed(body_mm=10)) == (41, 49)
    assert depths(placed(body_mm=10, pln=counts)) == (51, 59)
    assert depths(placed(body_mm=10, pln=counts, ignoreOutsideDensities=True)) == (41, 49)


def test_a_shallow_target_needs_the_range_shifter():
    for off in ({"useRangeShifter": False}, {"senrRangeShifter": "never"}):
        with pytest.raises(sm.SenrError, match="useRangeShifter"):
            placed(front_mm=4, **off)
    beam = placed(front_mm=4, useRangeShifter=True)
    assert set(beam.range_shifters_mm) == {26} and depths(beam)[0] == 5


@pytest.mark.parametrize("reach", [None, (3, 3)])
def test_a_shifter_stays_in_where_it_is_needed_and_moves_only_if_asked(reach):
    staying = placed(reach, front_mm=14)  # the lowest energy peaks at 21 mm
    assert set(staying.range_shifters_mm) == {26}
    assert depths(staying)[0] <= 15 and depths(staying)[1] >= 23
    assert set(placed(reach, front_mm=14, useRangeShifter=True).range_shifters_mm) == {0, 26}
    assert not placed(reach, front_mm=14, senrRangeShifter="never").is_shifted
    assert not placed(reach).is_shifted
    always = placed(reach, senrRangeShifter="always", useRangeShifter=True, rangeShifterEqD=30.0)
    assert set(always.range_shifters_mm) == {30} and depths(always) == depths(placed(reach))


def test_a_shifter_stays_out_if_it_loses_more_than_it_wins():
    depths_mm = np.arange(15.0, 119)
    assert not is_needed(RULER, 26, [depths_mm])
    assert is_needed(RULER, 26, [depths_mm[:60]])
    assert not is_needed(RULER, 26, [np.r_[15, np.full(99, 50.0)]])
    assert is_needed(RULER, 26, [np.array([15.0]), np.full(99, 50.0)])  # a small target counts


@pytest.mark.parametrize("moves", [False, True])
def test_an_oblique_beams_shifter_has_one_place(moves):
    settings = {"useRangeShifter": True} if moves else {"senrRangeShifter": "always"}
    beam = placed(front_mm=2, gantryAngles=50.0, **settings)
    assert np.unique(beam.shifter_places_mm[beam.range_shifters_mm > 0]).size == 1


def test_no_spot_is_placed_outside_the_field():
    def field(x_mm, y_mm):
        return {"propOpt": {"senr": {"fieldMm": np.array([[x_mm, y_mm]])}}}

    assert abs(placed((9, 0), pln=field(16, 24)).positions_mm).max(axis=0).tolist() == [8, 12]
    with pytest.warns(sm.SenrWarning, match="40% of 'CTV' lies outside.*several isocentres"):
        placed(pln=field(6, 24))
    with pytest.raises(sm.SenrError, match="no target in the field"):
        placed(pln=field(6, 24), isoCenter=[15.0, 55, 0])


def test_no_setting_is_passed_over():
    with pytest.warns(sm.SenrWarning, match=r"pln\.propStf\.bixelWdth"):
        placed(bixelWdth=3.0)
    with pytest.warns(sm.SenrWarning, match="rangeShifterEqD is not used"):
        placed(rangeShifterEqD=30.0, useRangeShifter=False)
    with pytest.raises(sm.SenrError, match="No energy gets through"):
        placed(rangeShifterEqD=300.0, senrRangeShifter="always")
    with pytest.raises(sm.SenrError, match="below 100 mm"):
        placed((3000, 3))
    refused = {"generator": "ParticleSingleSpot", "bixelWidth": 0.0, "isoCenter": [0, 1e5, 0]}
    refused["senrRangeShifter"] = "yes"
    for name, value in refused.items():
        with pytest.raises(sm.SenrError, match=name):
            placed(**{name: value})
