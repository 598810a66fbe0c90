"""Spots as matRad's DICOM importer leaves them."""

import numpy as np
import pytest
from octave import run_matrad
from scipy.io import loadmat
from workspaces import saved, workspace

import senr_matrad as sm
from senr_matrad.matfile.read import MatFile
from senr_matrad.matfile.values import records
from senr_matrad.matrad.made_on import check_saved
from senr_matrad.matrad.plans.saved import open_plan
from senr_matrad.matrad.variables.stf import struct_array
from senr_matrad.runtime.locations import DEMO_MACHINES

MU_FIELDS = ("numParticlesPerMU", "minMU", "maxMU")
pytestmark = pytest.mark.filterwarnings("ignore::senr_matrad.SenrWarning")


def imported(folder, sizes_mm=np.ones):
    """The demo without MU fields, beside a machine with 50,000 particles per MU and MeV."""
    variables, beams = workspace(), []
    for beam in records(variables["stf"]):
        rays = [
            {name: value for name, value in ray.items() if name not in MU_FIELDS}
            | {"focusFWHM": sizes_mm(ray["energy"].size)}
            for ray in records(beam["ray"])
        ]
        beams.append(beam | {"SAD_x": 2500.0, "ray": struct_array(rays)})
    machine = loadmat(DEMO_MACHINES / "protons_Demo.mat")["machine"]
    for entry in machine["data"][0, 0].ravel():
        entry["MUdata"]["numParticlesPerMU"][0, 0] = 5e4 * entry["energy"]
    (folder / "machines").mkdir()
    saved(folder / "machines" / "protons_Demo.mat", {"machine": machine})
    return saved(folder / "case.mat", variables | {"stf": struct_array(beams)})


def test_a_new_plan_on_them_has_the_machines_mu(tmp_path):
    plan = sm.optimize(case := sm.load(imported(tmp_path)), "conv", max_iterations=2)
    mev = np.concatenate([beam.energies_mev for beam in case.beams])
    plan.save(tmp_path / "plan.mat")
    result = sm.export_dicom(tmp_path / "plan.mat", tmp_path / "dicom")
    assert result["mu"] == pytest.approx((20 * plan.weights / mev).sum())
    assert not result["is_nominal_mu"]


def test_an_older_plan_on_them_opens_though_its_mu_are_its_weights(tmp_path):
    case = sm.load(path := imported(tmp_path))
    weights = np.linspace(1, 2, case.n_spots)[:, None]
    stf = loadmat(path)["stf"]
    old = saved(tmp_path / "old.mat", {"stf": stf, "resultGUI": {"w": weights, "MU": weights}})
    check_saved(open_plan(MatFile(old)), case)
    new = saved(tmp_path / "new.mat", {"stf": stf, "resultGUI": {"w": weights, "MU": 2 * weights}})
    with pytest.raises(sm.SenrError, match="MU that are not those"):
        check_saved(open_plan(MatFile(new)), case)


def test_spot_sizes_that_may_be_another_energys_are_left_to_matrad(tmp_path):
    path = imported(tmp_path, lambda count: 5.0 + np.arange(count))
    with pytest.raises(sm.SenrError, match=r"parted the energies.*matlab or octave"):
        sm.calculate_dose(path, tmp_path / "case", engine="builtin")


def test_each_energy_gets_its_own_size_shifter_and_mu(tmp_path, matrad_root):
    script = """
        entry = @(mev, sizes) struct('energy', mev, 'initFocus', struct('SisFWHMAtIso', sizes), ...
                                     'MUdata', struct('numParticlesPerMU', 1e5 * mev));
        machine.data = [entry(70, [9, 12]), entry(80, [8, 11]), entry(90, [7, 10])];
        machine.meta = struct('SAD', 2000, 'radiationMode', 'protons', 'machine', 'Site');
        mkdir machines; save -v6 machines/protons_Site.mat machine
        restore = senr.dose.withUserFolders({pwd});
        [mev, sizes, thick] = deal([80, 90, 70, 80], [8, 10, 9, 11], [0, 0, 40, 40]);
        for k = 1:4
            beam.IonControlPointSequence.(sprintf('Item_%d', k)) = struct( ...
                'NominalBeamEnergy', mev(k), 'ScanSpotPositionMap', [3; -4], ...
                'ScanSpotMetersetWeights', 1);
        end
        pln.machine = 'Site'; pln.DicomInfo.Meta.IonBeamSequence.Item_1 = beam;
        ray = struct('rayPos_bev', [3, 0, -4], 'energy', unique(mev), 'focusFWHM', sizes, ...
                     'focusIx', [], 'targetPoint_bev', [], 'targetPoint', []);
        ray.rangeShifter = struct('eqThickness', num2cell(thick), 'sourceRashiDistance', 1700);
        raw = struct('SAD_x', 2000, 'SAD', 2000, 'sourcePoint', [], 'sourcePoint_bev', [], ...
                     'gantryAngle', 0, 'couchAngle', 0, 'radiationMode', 'protons', 'ray', ray);
        [stf, notes] = senr.spots.importedSpots(senr.spots.inDeliveryOrder(raw, pln), pln);
        assert(stf.ray.energy, mev); assert(stf.ray.focusIx, [1, 2, 1, 2]); assert(isempty(notes));
        assert(stf.ray.numParticlesPerMU, 1e5 * mev); assert(stf.totalNumOfBixels, 4);
        assert(isequal(senr.spots.inDeliveryOrder(stf, struct()), stf));
        try, senr.spots.inDeliveryOrder(raw, struct()); catch e, disp(e.message); end
        raw.ray.focusFWHM(4) = []; raw.ray.rangeShifter(4) = [];
        [stf, notes] = senr.spots.inDeliveryOrder(raw, struct());
        assert(stf.ray.energy, [90, 80, 70]); disp(notes{1});"""
    said = run_matrad(script, matrad_root, tmp_path)
    assert "repeats energies" in said and "from its highest energy down" in said
