"""Bad input ends with a cause, a cure and a nonzero status, and nothing is lost."""

import errno
import os
import shutil
import struct
from pathlib import Path

import h5py
import numpy as np
import pytest
from demo_case import DEMO_CASE
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import io
from workspaces import matrix_in, put, run, saved, workspace

import senr_matrad as sm
from senr_matrad.matfile.read import MatFile
from senr_matrad.matfile.values import cell, fields
from senr_matrad.matfile.write import write_mat
from senr_matrad.matrad.plans import write
from senr_matrad.runtime import memory

WARNED = {
    "duplicate name 'CTV'": put("cst", (1, 1), "CTV"),
    "'Cord' is empty": put("cst", (1, 3), cell(np.empty((0, 0)))),
    "ignored type": put("cst", (1, 2), "IGNORED"),
    "pln.propOpt.useMaxApprox": put("pln", "propOpt", {"useMaxApprox": "pnorm"}),
    "physical dose is optimised": put("pln", "bioModel", "none"),
    "RBE of 1.2": put("pln", "bioModel", {"model": "constRBE", "RBE": 1.2}),
    "holds only the nominal": put("pln", "multScen", "wcScen"),
    "beside its rays": put("stf", "isoCenter", (0, 1), np.array([30.0, 0, 0])),
}


@pytest.mark.parametrize(("message", "change"), WARNED.items(), ids=WARNED)
def test_nothing_is_ignored_in_silence(tmp_path, capsys, message, change):
    change(variables := workspace())
    case = saved(tmp_path / "case.mat", variables)
    status, reply, _ = run(capsys, "optimize", case, "-o", tmp_path / "plan.mat", "--json")
    assert status == 0 and message in " ".join(reply["warnings"])


def test_a_missing_file_and_an_output_that_is_an_input(tmp_path, capsys):
    assert "does not exist" in run(capsys, "optimize", tmp_path / "no", "-o", tmp_path / "p")[2]
    before = saved(case := tmp_path / "case.mat", workspace()).read_bytes()
    (tmp_path / "link.mat").symlink_to(case)
    assert "never overwritten" in run(capsys, "optimize", case, "-o", tmp_path / "link.mat")[2]
    with pytest.raises(sm.SenrError, match="never overwritten"):
        sm.optimize(sm.load(case)).save(case)
    assert case.read_bytes() == before


@pytest.mark.parametrize(
    ("problem", "status"), [(OSError(errno.ENOSPC, "No space left"), 1), (KeyboardInterrupt, 130)]
)
def test_a_full_disk_or_an_interrupt_leaves_the_earlier_plan(
    tmp_path, capsys, monkeypatch, problem, status
):
    def half_written(path, variables):
        path.write_bytes(b"half")
        raise problem

    monkeypatch.setattr(write, "write_mat", half_written)
    earlier = (Path(__file__).parents[1] / "formats" / "1" / "plan.mat").read_bytes()
    (plan := tmp_path / "plan.mat").write_bytes(earlier)
    assert run(capsys, "optimize", DEMO_CASE, "-o", plan)[0] == status
    assert list(tmp_path.iterdir()) == [plan] and plan.read_bytes() == earlier
    monkeypatch.undo()
    assert run(capsys, "optimize", DEMO_CASE, "-o", plan)[0] == 0


@pytest.mark.skipif(os.name != "posix" or os.geteuid() == 0, reason="root may write anywhere")
def test_a_read_only_folder(tmp_path, capsys):
    tmp_path.chmod(0o500)
    assert "Nothing can be written" in run(capsys, "optimize", DEMO_CASE, "-o", tmp_path / "p")[2]


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    variables = workspace()
    v6 = saved(folder / "v6.mat", variables).read_bytes()
    return folder, v6, saved(folder / "v7.mat", variables, do_compression=True).read_bytes()


@given(st.floats(0, 1, exclude_max=True), st.booleans())
def test_a_cut_file_is_refused(files, share, compressed):
    whole = files[1 + compressed]
    (path := files[0] / "cut.mat").write_bytes(whole[: int(share * len(whole))])
    with pytest.raises(sm.SenrError, match=r"damaged or truncated|not a \.mat file"):
        sm.load(path)


@given(st.integers(0, 2**32), st.integers(1, 255))
def test_a_corrupted_compressed_file_is_refused(files, place, flip):
    data = bytearray(files[2])
    data[124 + place * 7919 % (len(data) - 124)] ^= flip
    (path := files[0] / "flipped.mat").write_bytes(data)
    with pytest.raises(sm.SenrError):
        sm.load(path)


@settings(max_examples=300)
@given(st.integers(0, 10**6), st.sampled_from([0, 1, 14, 127, 255]))
def test_a_corrupted_header_never_crashes_the_reader(files, place, value):
    """v6 has no checksum, so a changed number passes. Anything else must be a refusal."""
    path = files[0] / "small.mat"
    inner = {"text": "abc", "sparse": matrix_in(workspace())[:9, :2], "cells": cell(1.0, cell("x"))}
    write_mat(path, {"value": inner})
    data = bytearray(path.read_bytes())
    data[128 + place % (len(data) - 128)] = value
    path.write_bytes(data)
    try:
        file = MatFile(path)
        assert len([file.read(name) for name in file.names]) <= 1
    except sm.SenrError as error:
        assert error.code in ("badFile", "tooLarge")


def test_limits_of_nesting_and_size(tmp_path):
    nested = 1.0
    for _ in range(50):
        nested = cell(nested)
    with pytest.raises(sm.SenrError, match="nested over 40 deep"):
        sm.load(saved(tmp_path / "deep.mat", workspace() | {"cst": nested}))

    with h5py.File(path := tmp_path / "huge.mat", "w", userblock_size=512) as file:
        huge = file.create_dataset("ct", (10**5, 10**5, 10**3), float, chunks=(10, 10, 10))
        huge.attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3".ljust(124) + struct.pack("<H", 0x200) + b"IM")
    with pytest.raises(sm.SenrError, match=r"ct needs 8e\+04 GB of memory"):
        sm.load(path)


def test_scenarios_that_cannot_fit_are_refused_before_they_are_read(monkeypatch):
    case = sm.load(DEMO_CASE)
    monkeypatch.setattr(memory, "free_memory_bytes", lambda: 10**6)
    with pytest.raises(sm.SenrError, match="Holding 8 scenario matrices needs"):
        sm.optimize(case, "wc")


@pytest.fixture
def export(tmp_path):
    return shutil.copytree(DEMO_CASE, tmp_path / "case")


def rewritten(path, name, change):
    file = MatFile(path)
    variables = {each: file.read(each) for each in file.names}
    variables[name] = change(fields(variables[name]))
    write_mat(path, variables)


@pytest.mark.parametrize(("key", "words"), [("patient",) * 2, ("grid", "dose grid"), ("stf",) * 2])
def test_a_foreign_scenario_is_refused_by_name(export, key, words):
    def foreign(record):
        return record | {"fingerprint": fields(record["fingerprint"]) | {key: "0"}}

    rewritten(export / "scenario_y+3mm.mat", "senrScenario", foreign)
    with pytest.raises(sm.SenrError, match=rf"'y \+3 mm' in .* is from another {words}"):
        sm.load(export)


def test_a_missing_or_swapped_scenario_is_refused_by_name(export):
    (export / "scenario_x+3mm.mat").replace(export / "scenario_x-3mm.mat")
    with pytest.raises(sm.SenrError, match=r"holds another scenario, 'x \+3 mm'"):
        sm.load(export)
    (export / "scenario_x-3mm.mat").unlink()
    with pytest.raises(sm.SenrError, match="Scenario 'x -3 mm' is missing"):
        sm.load(export)


def test_a_scenario_that_leaves_out_rows_is_refused(export):
    def emptied(dij):
        dij["physicalDose"].item().data[np.isin(dij["physicalDose"].item().indices, target)] = 0
        return dij

    target = sm.load(export).structures[0].voxels
    rewritten(export / "scenario_z-3mm.mat", "dij", emptied)
    with pytest.raises(sm.SenrError, match="'z -3 mm' holds no dose for 'CTV'"):
        sm.optimize(sm.load(export), "wc")


def test_a_later_format_is_refused(export):
    rewritten(export / "case.mat", "senrExport", lambda record: record | {"formatVersion": 2})
    with pytest.raises(sm.SenrError, match="format version 2"):
        sm.load(export)


def test_a_plan_for_other_spots_is_refused(tmp_path):
    case = sm.load(DEMO_CASE)
    with pytest.raises(sm.SenrError, match="has 3 weights"):
        sm.evaluate(case, saved(tmp_path / "short.mat", {"resultGUI": {"w": np.ones(3)}}))
    stf = workspace()["stf"]
    stf["gantryAngle"][0, 2] = 10.0
    io.savemat(tmp_path / "turned.mat", {"resultGUI": {"w": np.ones(case.n_spots)}, "stf": stf})
    with pytest.raises(sm.SenrError, match="another stf than the case, in beam 3"):
        sm.evaluate(case, tmp_path / "turned.mat")
