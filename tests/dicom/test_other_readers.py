"""Other projects read our files. dicompyler-core needs pydicom 2, so they have their own Python."""

import json
import os
import subprocess

import dicom_files as files
import numpy as np
import pytest
from dicom_files import SPOTS

import senr_matrad as sm
from senr_matrad.matfile.values import records

SPOT_LIST = """
from dicomexport.import_plan_dicom import load_plan_dicom
found = [
    [l.gantry_angle, l.couch_angle, *l.isocenter, s.x, s.y, l.energy_nominal, s.mu]
    for field in load_plan_dicom("RN.dcm").fields for l in field.layers for s in l.spots
]
"""
# It knows shifters only by the names in its centre's catalogue.
SHIFTERS = """
from dicomexport.import_plan_dicom import RS_CATALOG, load_plan_dicom
RS_CATALOG["WET 40 mm"] = {"thickness": 35.0, "material": "Lexan"}
shifters = [field.range_shifter for field in load_plan_dicom("RN.dcm").fields]
found = [[s.is_inserted, s.id, s.isocenter_distance] for s in shifters]
"""
DVHS = """
from dicompylercore.dvhcalc import get_dvh
found = [get_dvh("RS.dcm", "RD.effective.dcm", k).counts.tolist() for k in (1, 2, 3)]
"""


def read(script, variables, tmp_path, **options):
    if not (python := os.environ.get("SENR_DICOM_READERS")):
        pytest.skip("needs a Python with dicomexport and dicompyler-core in SENR_DICOM_READERS")
    sm.export_dicom(files.saved(tmp_path, variables), tmp_path / "out", **options)
    script += "import json; print(json.dumps(found))"
    return json.loads(subprocess.check_output([python, "-c", script], cwd=tmp_path / "out"))


@pytest.mark.parametrize("max_mu", [None, 2.0])
def test_dicomexport_recovers_every_spot(tmp_path, max_mu):
    variables = files.variables()
    for ray in records(records(variables["stf"])[1]["ray"]):
        ray["rangeShifter"]["eqThickness"] = 0  # it refuses all but its own centre's shifters
    wanted = [
        [*np.mod(files.ANGLES[s[0]], 360), *files.ISOCENTRE, *s[1:4], 1e6 * s[7] / s[6]]
        for s in SPOTS[SPOTS[:, 7] > 0]
    ]
    if max_mu:
        counts = [1, 1, 2, 2, 2, 3, 5]
        wanted = [[*s[:-1], s[-1] / n] for s, n in zip(wanted, counts, strict=True)]
        wanted = np.repeat(wanted, counts, axis=0)
    found = read(SPOT_LIST, variables, tmp_path, max_mu=max_mu)
    assert files.by_mu(np.array(found)) == pytest.approx(files.by_mu(np.array(wanted)))


def test_dicompyler_finds_our_dvhs(tmp_path):
    variables = files.variables()
    cube = 30 * variables["resultGUI"]["RBExDose"].ravel("F")
    for volumes_cc, row in zip(read(DVHS, variables, tmp_path), variables["cst"], strict=True):
        doses, levels = cube[row[3][0, 0].astype(int) - 1], np.arange(len(volumes_cc)) / 100
        least, most = ((doses >= levels + gy).sum(axis=0) * 0.015 for gy in (1e-3, -1e-3))
        assert (least - 1e-9 <= volumes_cc).all() and (volumes_cc <= most + 1e-9).all()
        assert levels[-1] == pytest.approx(doses.max(), abs=0.02)


def test_dicomexport_recovers_a_shifter_that_stays_in(tmp_path):
    variables = files.variables()
    for beam in records(variables["stf"]):
        for ray in records(beam["ray"]):
            ray["rangeShifter"]["eqThickness"] = 40
            ray["rangeShifter"]["sourceRashiDistance"] = 1700
    assert read(SHIFTERS, variables, tmp_path) == [[True, "WET 40 mm", 300]] * 2
