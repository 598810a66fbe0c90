import pytest
from demo_case import DEMO_CASE
from octave import quoted, run_matrad
from scipy import io

import senr_matrad as sm


def test_matlab_gets_pythons_numbers(matrad_root, tmp_path):
    script = f"""load({quoted(DEMO_CASE / "case.mat")}); load({quoted(DEMO_CASE / "nominal.mat")});
        held = senr_sensitivities(dij, cst, pln, 'stf', stf);
        exported = senr_sensitivities({quoted(DEMO_CASE)}, cst, pln);
        save -v7 out.mat held exported"""
    run_matrad(script, matrad_root, tmp_path)
    out = io.loadmat(tmp_path / "out.mat", simplify_cells=True)
    expected = sm.sensitivities(sm.load(DEMO_CASE))
    for found in (out["held"], out["exported"]):
        assert found["unit"] == expected.unit
        for name in ("s_b", "s_u", "s_v", "beam", "energy_mev", "peak_mm"):
            assert found[name] == pytest.approx(getattr(expected, name), rel=1e-5, abs=1e-6)
