"""Spots above the most MU are painted several times."""

import dicom_files as files
import numpy as np
import pytest
from demo_case import DEMO_CASE

import senr_matrad as sm
from senr_matrad.matfile.values import records
from senr_matrad.matrad.variables.stf import struct_array
from senr_matrad.model.delivery import SPOT_SECONDS

pytestmark = pytest.mark.filterwarnings("ignore::senr_matrad.SenrWarning")


def plan_file(folder, **limits):
    """Its spots have 1.25, 1.5, 2.75, 3.25, 3.5, 4.25 and 9.5 MU."""
    variables = files.variables()
    variables["stf"] = struct_array(
        [
            beam | {"ray": struct_array([ray | limits for ray in records(beam["ray"])])}
            for beam in records(variables["stf"])
        ]
    )
    return files.saved(folder, variables)


@pytest.mark.parametrize(("machine", "flag"), [(3.5, None), (np.inf, 3.5), (3.5, 8), (8, 3.5)])
def test_paintings_add_up_to_each_spot_within_the_lower_maximum(tmp_path, machine, flag):
    sm.export_dicom(plan_file(tmp_path), tmp_path / "whole")
    path = plan_file(tmp_path, minMU=1.25, maxMU=machine)
    result = sm.export_dicom(path, tmp_path / "painted", max_mu=flag)
    whole, painted = (files.spots_in(tmp_path / name / "RN.dcm") for name in ("whole", "painted"))
    assert result["spots"] == len(painted) == 10
    assert painted[:, -1].min() == 1.25 and painted[:, -1].max() == 3.5
    for *spot, mu in whole:
        assert painted[(painted[:, :-1] == spot).all(axis=1), -1].sum() == pytest.approx(mu)
    files.require_valid(tmp_path / "painted")


@pytest.mark.parametrize(
    ("limits", "flag", "words"),
    [
        ({"minMU": 2.5, "maxMU": 4.0}, None, "4.25 MU.*below the minimum"),
        ({"maxMU": 0.0}, None, "max_mu is not valid"),
        ({}, 1e-30, "over 1000 times"),
        ({}, 0, "above 0"),
    ],
)
def test_limits_that_cannot_be_kept_are_refused(tmp_path, limits, flag, words):
    with pytest.raises(sm.SenrError, match=words):
        sm.export_dicom(plan_file(tmp_path, **limits), tmp_path / "out", max_mu=flag)
    assert not list(tmp_path.rglob("*.dcm"))


def test_the_report_and_the_export_follow_the_plans_setting(tmp_path):
    case = sm.load(DEMO_CASE)
    sm.optimize(case, "conv", max_iterations=3, max_mu=10).save(path := tmp_path / "plan.mat")
    weights, mu = map(files.load(path)["resultGUI"].get, ("w", "MU"))
    painted, whole = sm.evaluate(case, {"painted": path, "whole": weights}).beams
    spots = sum(beam["spots"] for beam in painted)
    assert spots == sm.export_dicom(path, tmp_path / "out")["spots"] == np.ceil(mu / 10).sum()
    added = spots - np.count_nonzero(weights)
    seconds = sum(a["seconds"] - b["seconds"] for a, b in zip(painted, whole, strict=True))
    assert added > 0 and seconds == pytest.approx(added * SPOT_SECONDS)
    assert sm.export_dicom(path, tmp_path / "out", max_mu=1e6)["spots"] == spots - added
    with pytest.raises(sm.SenrError, match="at least twice"):
        sm.optimize(case, "conv", min_mu=6, max_mu=10)
