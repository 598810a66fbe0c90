"""A file that MATLAB could have written is never called damaged."""

import os
import re
from pathlib import Path

import matio
import numpy as np
import pandas as pd
import pytest
from demo_case import DEMO_CASE
from matio.utils import MatlabOpaque
from scipy import io, sparse
from workspaces import saved, workspace

import senr_matrad as sm
from senr_matrad.matfile.read import MatFile
from senr_matrad.matfile.values import cell, fields, text
from senr_matrad.sheets.sheet import goals_of

STRING = np.dtypes.StringDType()
BROKEN_ON_PURPOSE = re.compile("corrupt|malformed|bad_|broken|debigged|nasty")


def as_matlab(path, variables, version, more):
    """Through mat-io, which writes strings, tables and objects as MATLAB does."""
    plain = io.loadmat(saved(path, variables), mat_dtype=True)
    plain = {name: value for name, value in plain.items() if name[0] != "_"}
    matio.save_to_mat(str(path), more(plain) | plain, version=version)
    return path


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_what_a_bare_save_adds_does_not_stop_a_plan(tmp_path, version):
    nested = np.ones((1, 1))
    for _ in range(45):
        nested = cell(nested)
    clutter = {
        "name": np.array([["Doe^John"]], STRING),
        "doses": pd.DataFrame({"gy": [1.0, 2.0]}),
        "today": np.array([["2024-01-01"]], "datetime64[ms]"),
        "thing": MatlabOpaque({"size": np.ones((1, 1))}, "MyClass"),
        "nested": nested,
        "notCst": cell(*[nested] * 6),
    }
    variables = workspace()
    del variables["stf"], variables["ct"]
    case = sm.load(as_matlab(tmp_path / "all.mat", variables, version, lambda _: clutter))
    assert np.array_equal(sm.optimize(case).weights, sm.optimize(sm.load(DEMO_CASE)).weights)
    assert text(MatFile(tmp_path / "all.mat").read("name")) == "Doe^John"


@pytest.mark.parametrize("form", ["table", "strings"])
def test_strings_tables_and_dates_inside_pln_are_read_and_saved_again(tmp_path, form):
    rows = [["CTV", "D98%[Gy] >= 57", "voxelwise"], ["Cord", "Mean[Gy] min", ""]]
    goals = np.array(rows, STRING)
    if form == "table":
        goals = pd.DataFrame(rows, columns=["Structure", "Goal", "Under"], dtype="string")

    def changed(plain):
        senr = {"propOpt": {"senr": {"goals": goals}}, "bioModel": np.array([["constRBE"]], STRING)}
        plain["pln"] = fields(plain["pln"]) | senr | {"made": np.array([[0]], "datetime64[ms]")}
        return {}

    case = sm.load(as_matlab(tmp_path / "case.mat", workspace(), "v7", changed))
    assert case.rbe == 1.1 and goals_of(case.options["goals"]) == goals_of(rows)
    plain = sm.Case(**vars(case) | {"options": {}})
    sm.optimize(plain).save(tmp_path / "plan.mat")
    with pytest.warns(sm.SenrWarning, match="Several files"):
        assert sm.load(DEMO_CASE, tmp_path / "plan.mat").options == case.options


def test_an_stf_of_another_name_is_used_only_if_it_alone_fits(tmp_path):
    variables = workspace()
    stf = variables.pop("stf")
    for spares, words, used in (
        ({"old": stf[:, :2]}, "old is not used in its place: dij has", False),
        ({"old": stf[:, :2], "new": stf}, "new is used in its place", True),
        ({"a": stf, "b": stf}, "a and b could each be the stf", False),
    ):
        with pytest.warns(sm.SenrWarning) as said:
            case = sm.load(saved(tmp_path / "case.mat", variables | spares))
        assert words in " ".join(str(each.message) for each in said)
        assert (case.beams[0].energies_mev is not None) == used


def test_a_stray_file_in_a_folder_is_left_out(tmp_path):
    saved(tmp_path / "case1.mat", workspace())
    io.savemat(tmp_path / "old.mat", {"x": 1.0}, format="4")
    with pytest.warns(sm.SenrWarning, match="left out.*version 4"):
        assert sm.load(tmp_path).n_spots == sm.load(DEMO_CASE).n_spots


def outside_folder(owner):
    if owner == "SciPy":
        return Path(io.matlab.__file__).parent / "tests" / "data"
    return Path(os.environ.get("SENR_MATIO_DATA", "none"))


@pytest.mark.parametrize("owner", ["SciPy", "mat-io"])
def test_others_test_files_are_read_or_refused_for_their_version(owner):
    paths = [p for p in outside_folder(owner).glob("*.mat") if not BROKEN_ON_PURPOSE.search(p.name)]
    if not paths:
        pytest.skip(f"needs the test data of {owner}; SENR_MATIO_DATA names mat-io's folder")
    compared = 0
    for path in paths:
        if io.matlab.matfile_version(path)[0] == 0:
            with pytest.raises(sm.SenrError, match="version 4"):
                MatFile(path)
            continue
        with pytest.raises(sm.SenrError, match="has no dij"):
            sm.load(path)
        file = MatFile(path)
        for name in file.names:
            ours = file.read(name)
            if getattr(ours, "dtype", np.dtype(object)).kind in "fiu" and 0 not in ours.shape:
                theirs = matio.load_from_mat(str(path), variable_names=[name])[name]
                if sparse.issparse(theirs):
                    ours = sparse.csc_array(ours[:3], shape=ours.shape).toarray()
                    theirs = theirs.toarray()
                assert np.allclose(ours, np.real(theirs), equal_nan=True), (path.name, name)
                compared += 1
    assert compared > 20
