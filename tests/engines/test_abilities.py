"""What an engine cannot calculate is refused before it starts; machines are found in one order."""

from dataclasses import replace

import numpy as np
import pytest
from demo_case import DEMO_CASE

import senr_matrad as sm
from senr_matrad.engines.abilities import ABILITIES
from senr_matrad.engines.forward import require_able
from senr_matrad.matfile.write import write_mat
from senr_matrad.matrad.for_engines.from_case import patient_in_case
from senr_matrad.matrad.machines import Machines
from senr_matrad.matrad.variables.stf import struct_array
from senr_matrad.model.error_sets import Error, ErrorSet
from senr_matrad.model.quantity import DOSE, LET
from senr_matrad.model.settings import ENGINES


@pytest.fixture(scope="module")
def case():
    return sm.load(DEMO_CASE)


def test_a_cases_patient_has_its_anatomy(case):
    patient = patient_in_case(case)
    assert (patient.ion, patient.fractions, patient.rbe) == ("protons", 30, 1.1)
    assert np.array_equal(patient.phases[0].density, case.density)
    with pytest.raises(sm.SenrError, match="ct and stf"):
        require_able(None, replace(case, source=None))


@pytest.mark.parametrize("name", ENGINES)
def test_which_engines_have_let_and_range_errors_in_mm(case, name):
    require_able(name, case)
    in_mm = ErrorSet.of([Error((0, 0, 0), 0, 1)])
    if name not in ("mcsquare", "pyradplan"):
        ABILITIES[name].require(patient_in_case(case), (DOSE, LET), in_mm)
        return
    with pytest.raises(sm.SenrError, match=f"{name} calculates no LET"):
        require_able(name, case, (DOSE, LET))
    with pytest.raises(sm.SenrError, match="no range errors in mm"):
        ABILITIES[name].require(patient_in_case(case), errors=in_mm)


def test_the_first_machine_that_has_the_spots_is_taken(tmp_path, monkeypatch):
    monkeypatch.setenv("SENR_USERFOLDERS", str(tmp_path / "user"))
    for home, mev in ((tmp_path, 100.0), (tmp_path / "user", 120.0)):
        (home / "machines").mkdir(parents=True)
        mu = {"numParticlesPerMU": 1e6 * mev, "minMU": 0.01}
        data = [{"energy": mev, "initFocus": {"SisFWHMAtIso": [5.0, 8.0]}, "MUdata": mu}]
        machine = {"meta": {"SAD": 2000.0}, "data": struct_array(data)}
        write_mat(home / "machines" / "protons_Ours.mat", {"machine": machine})
    machines = Machines([tmp_path / "plan.mat"])
    (energy,) = machines.find("Ours", "protons").energies
    assert (energy.particles_per_mu, energy.min_mu, energy.max_mu) == (1e8, 0.01, np.inf)
    beam = sm.Beam([0, 1, 0], [0], energies_mev=np.array([120.0]), foci=np.array([2.0]))
    assert machines.find("Ours", "protons", [beam]).spot_sizes_mm(beam).tolist() == [8]
    assert machines.find("Ours", "carbon") is None
