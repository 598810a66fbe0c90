"""Real patients. These take minutes: `pytest -m slow`."""

import pytest
from octave import quoted, run_matrad
from scipy import io
from workspaces import close

import senr_matrad as sm

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(("name", "optimum"), [("compact_1", 1.39379), ("bilateral_1", 6.72575)])
def test_conv_reaches_the_known_optimum(shared, matrad_root, tmp_path, name, optimum):
    case = sm.load(
        sm.calculate_dose(shared / "patients" / f"{name}.mat", tmp_path, engine="octave")
    )
    assert sm.optimize(case, "conv").objective == pytest.approx(optimum, rel=1e-3)


def test_matrad_recomputes_our_dose_on_a_patient(shared, matrad_root, tmp_path):
    script = f"""
        load({quoted(shared / "patients" / "compact_1.mat")});
        stf = matRad_generateStf(ct, cst, pln); dij = matRad_calcDoseInfluence(ct, cst, stf, pln);
        plan = senr_fluenceOptimization(dij, cst, pln);
        forward = matRad_calcDoseForward(ct, cst, stf, pln, plan.w);
        save -v6 out.mat plan forward; save -v6 case.mat ct cst pln stf dij"""
    run_matrad(script, matrad_root, tmp_path)
    out = io.loadmat(tmp_path / "out.mat", simplify_cells=True)
    assert close(out["plan"]["RBExDose"], out["forward"]["RBExDose"], 1e-9)
    ours = sm.optimize(sm.load(tmp_path / "case.mat")).dose_gy().T / 35
    assert close(ours, out["forward"]["RBExDose"], 1e-6)
