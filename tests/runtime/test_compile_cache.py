import os
import subprocess
import sys

import pytest
from demo_case import DEMO_CASE

PLANS = f"""
import hashlib, senr_matrad as sm
for method in ("senr", "wc-warp"):
    case = sm.load({str(DEMO_CASE)!r})
    print(hashlib.sha256(sm.optimize(case, method).weights.tobytes()).hexdigest())
"""


@pytest.mark.slow
def test_the_run_that_compiles_gives_the_weights_of_later_runs(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, second = (
        subprocess.check_output([sys.executable, "-c", PLANS], env=environment) for _ in range(2)
    )
    assert any(tmp_path.rglob("*.nbi")) and len(first.split()) == 2
    assert first == second
