"""The made-up machine that comes with the package."""

import numpy as np
import pytest
from octave import quoted, run_matrad
from scipy import io

import senr_matrad as sm
from senr_matrad.matrad.for_engines.phantom import write_phantom
from senr_matrad.matrad.machines import Machines
from senr_matrad.runtime.locations import DEMO_MACHINES


@pytest.fixture
def no_matrad(tmp_path, monkeypatch):
    monkeypatch.setenv("MATRAD_ROOT", str(tmp_path / "none"))
    monkeypatch.delenv("SENR_USERFOLDERS", raising=False)


def test_it_is_found_last_and_only_by_its_name(no_matrad, tmp_path, monkeypatch):
    assert Machines([]).find("Demo", "protons").source_distance_mm == 2500
    assert Machines([]).find("Generic", "protons") is None
    assert Machines([]).find("Demo", "carbon") is None

    machine = io.loadmat(DEMO_MACHINES / "protons_Demo.mat")["machine"]
    machine["meta"][0, 0]["SAD"] = 3000.0
    (tmp_path / "machines").mkdir()
    io.savemat(tmp_path / "machines" / "protons_Demo.mat", {"machine": machine})
    monkeypatch.setenv("SENR_USERFOLDERS", str(tmp_path))
    assert Machines([]).find("Demo", "protons").source_distance_mm == 3000


def test_its_protons_leave_their_energy_within_their_range(no_matrad):
    energies = Machines([]).find("Demo", "protons").energies
    assert energies[0].base_data.peak_mm < 10 and energies[-1].base_data.peak_mm > 250
    for energy in energies:
        data = energy.base_data
        deposited_mev = np.diff(data.depths_mm) @ (data.dose[1:] + data.dose[:-1]) / 2 / 10
        assert 0.92 < deposited_mev / energy.mev < 1  # neutrons and photons carry the rest away
        behind = data.depths_mm >= data.peak_mm
        r80_mm = np.interp(-0.8 * data.dose.max(), -data.dose[behind], data.depths_mm[behind])
        assert r80_mm == pytest.approx(data.range_mm, abs=0.3)
        assert set(data.gaussians) == {"single", "double"} and (np.diff(data.let) > 0).all()


def test_matrad_places_spots_and_calculates_with_it(matrad_root, tmp_path):
    write_phantom(tmp_path / "phantom.mat", wider_mm=4, machine="Demo")
    script = f"""load({quoted(tmp_path / "phantom.mat")});
        cfg.userfolders = cfg.userfolders(1);
        senr.dose.requireMatRad(ct, pln);
        pln.multScen = 'nomScen'; pln.propDoseCalc.calcLET = true;
        pln.propDoseCalc.lateralModel = 'double';
        pln.propStf.gantryAngles = 180; pln.propStf.couchAngles = 0;
        pln.propStf.isoCenter = [0, 0, 0];
        stf = matRad_generateStf(ct, cst, pln);
        dij = senr.plain(matRad_calcDoseInfluence(ct, cst, stf, pln));
        assert(nnz(dij.mLETDose{{1}}) > 0);
        save('-v7', 'case.mat', 'ct', 'cst', 'pln', 'stf', 'dij');"""
    run_matrad(script, matrad_root, tmp_path)
    case = sm.load(tmp_path / "case.mat")
    dose = case.matrix @ sm.optimize(case, "conv").weights
    in_target = dose[case.structures[0].voxels]
    assert np.percentile(in_target, 5) > 0.9 * np.median(in_target) > 0


def test_the_octave_engine_finds_it(matrad_root, tmp_path):
    write_phantom(patient := tmp_path / "phantom.mat", machine="Demo")
    assert sm.load(sm.calculate_dose(patient, tmp_path / "case", engine="octave")).matrix.nnz
