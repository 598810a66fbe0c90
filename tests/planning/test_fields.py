"""Fields that fit a nozzle, and range shifters that stay in, on the machine Demo."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from demo_case import DEMO_CASE

import senr_matrad as sm
from senr_matrad.cli import main
from senr_matrad.matrad.variables.stf import beams_of
from senr_matrad.model.delivery import delivery_of
from senr_matrad.model.fields import inside_mm, spots_outside
from senr_matrad.model.spots import Beam
from senr_matrad.runtime.locations import DEMO_PATIENT

pytestmark = pytest.mark.filterwarnings("ignore::senr_matrad.SenrWarning")
NARROW = (20, 4)  # the target is 6 mm long


@pytest.fixture(scope="module")
def case():
    return sm.load(DEMO_CASE)


def of_field(premises):
    return " ".join(each.text for each in premises if each.kind == "field" and not each.settled)


def test_edges_are_as_projected_to_the_isocentre():
    beam = Beam([0, 1, 0], [], isocenter_mm=np.array([5.0, 0, 0]), source_distance_mm=1000)
    points_mm = np.array([[15.0, 0, 0], [5, 250, 275]])
    wanted = [[160, 140, 200, 200], [150, 150, 420, -20]]
    assert inside_mm(beam, points_mm, (300, 400)) == pytest.approx(np.array(wanted))


@pytest.mark.parametrize("given", [300, "30", (300,), (300, 0), (1, 2, 3), (300, np.nan)])
def test_a_field_has_two_sizes(case, given):
    with pytest.raises(sm.SenrError, match="field_mm"):
        sm.optimize(case, field_mm=given)


@pytest.mark.parametrize(
    "settings",
    [
        {"method": "conv", "solver": "fista"},
        {"method": "conv", "min_weight": 1e-3},
        {"method": "senr"},
        {"method": "wc"},
        {"goals": [{"structure": "CTV", "goal": "D98% >= 95%"}]},
    ],
)
def test_no_spot_outside_the_field_gets_weight(case, settings):
    outside = spots_outside(case.beams, case.n_spots, NARROW)
    start = np.ones(case.n_spots)
    plan = sm.optimize(case, field_mm=NARROW, max_iterations=3, start=start, **settings)
    assert outside.any() and not plan.weights[outside].any() and plan.weights.any()
    assert "several isocentres" in of_field(plan.premises)
    assert plan.case.max_weights is None  # so a later plan may have a larger field


def test_a_spot_that_must_be_on_is_off_outside_the_field(case):
    bounded = replace(case, min_weights=np.array(1e-3))
    plan = sm.optimize(bounded, "conv", field_mm=NARROW, max_iterations=2)
    assert np.array_equal(plan.weights == 0, spots_outside(case.beams, case.n_spots, NARROW))


def test_a_plan_with_spots_outside_is_named(case, tmp_path):
    plan = sm.optimize(case, "conv", max_iterations=3)
    assert not of_field(plan.premises)
    judged = sm.evaluate(case, plan, field_mm=NARROW, error_set="axes", samples=0)
    assert "Beam 1 has weight on" in " ".join(judged.table().split())

    pytest.importorskip("pydicom")
    replace(plan, settings=replace(plan.settings, field_mm=NARROW)).save(tmp_path / "plan.mat")
    with pytest.warns(sm.SenrWarning, match="spots outside the field of 20 by 4 mm"):
        sm.export_dicom(tmp_path / "plan.mat", tmp_path / "out")


def test_dose_keeps_a_shifter_in_and_its_field_for_the_plans(tmp_path):
    pydicom = pytest.importorskip("pydicom")
    flags = "--range-shifter", "always", "--field-mm", "20,4"
    assert not main(["dose", str(DEMO_PATIENT), "-o", str(tmp_path / "case"), *flags])
    plan = sm.optimize(sm.load(tmp_path / "case"), "conv", goals=None, max_iterations=3)
    assert plan.settings.field_mm == NARROW
    assert not spots_outside(plan.case.beams, plan.weights.size, NARROW).any()
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*range shifter")
        sm.export_dicom(plan, tmp_path / "out")
    beams = pydicom.dcmread(tmp_path / "out/RN.dcm").IonBeamSequence
    assert sum(beam.NumberOfControlPoints for beam in beams) == 2 * plan.energy_layers
    for beam in beams:
        settings = {
            (s.RangeShifterSetting, s.IsocenterToRangeShifterDistance)
            for point in beam.IonControlPointSequence
            for s in point.RangeShifterSettingsSequence
        }
        assert [setting for setting, _ in settings] == ["IN"]


def test_each_place_of_an_old_shifter_is_counted_as_it_is_exported(tmp_path):
    pydicom = pytest.importorskip("pydicom")
    import dicom_files

    with pytest.warns(sm.SenrWarning, match="range shifter of beam 2 has 2 places"):
        sm.export_dicom(dicom_files.saved(tmp_path), tmp_path / "out")
    beams = [Beam(**each) for each in beams_of(dicom_files.variables()["stf"])]
    counted = [each.layers for each in delivery_of(beams, dicom_files.SPOTS[:, 7])]
    exported = pydicom.dcmread(tmp_path / "out/RN.dcm").IonBeamSequence
    assert counted == [beam.NumberOfControlPoints // 2 for beam in exported] == [2, 4]
