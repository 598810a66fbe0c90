"""A saved plan whose weights, MU, beams, fractions and dose do not belong together is refused."""

from dataclasses import replace

import numpy as np
import pytest
from demo_case import DEMO_CASE

import senr_matrad as sm
from senr_matrad.api.arguments import checked_plan
from senr_matrad.cli import main
from senr_matrad.matfile.read import MatFile
from senr_matrad.matfile.values import fields, records
from senr_matrad.matfile.write import write_mat
from senr_matrad.matrad.variables.stf import struct_array
from senr_matrad.model.grid import Grid

pytestmark = pytest.mark.filterwarnings("ignore::senr_matrad.SenrWarning")
WRITERS = ["this release", "an earlier release", "matRad"]


@pytest.fixture(scope="module")
def case():
    return sm.load(DEMO_CASE)


@pytest.fixture(scope="module")
def plan(case):
    return sm.optimize(case, "conv", max_iterations=3, progress=False)


def edited(plan, folder, writer, *edits):
    """The plan's file as `writer` would have left it, after some edits."""
    plan.save(folder / "made.mat")
    file = MatFile(folder / "made.mat")
    variables = {name: file.read(name) for name in file.names}
    variables["pln"] = fields(variables["pln"])
    result = variables["resultGUI"] = fields(variables["resultGUI"])
    result["senr"] = fields(result["senr"])
    if writer == "an earlier release":
        del result["senr"]["fingerprint"]
    elif writer == "matRad":
        del result["senr"]
    for edit in edits:
        edit(variables)
    write_mat(folder / "plan.mat", variables)
    return folder / "plan.mat"


def scaled(*names, factor=1.1):
    def edit(variables):
        for name in names:
            variables["resultGUI"][name] = factor * variables["resultGUI"][name]

    return edit


def emptied(variables):
    count = int(np.ravel(records(variables["stf"])[0]["totalNumOfBixels"])[0])
    for name in ("w", "MU"):
        variables["resultGUI"][name] = np.array(variables["resultGUI"][name])
        variables["resultGUI"][name][:count] = 0


def moved(name):
    def edit(variables):
        first, *others = records(variables["stf"])
        variables["stf"] = struct_array([first | {name: first[name] + 5}, *others])

    return edit


def more_fractions(variables):
    variables["pln"]["numOfFractions"] = 35.0


def require_no_export(path, words):
    with pytest.raises(sm.SenrError, match=words) as refusal:
        sm.export_dicom(path, path.with_name("out"))
    assert refusal.value.code == "editedPlan" and not path.with_name("out").exists()


@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (scaled("w", "MU"), "other weights.*matRad_calcCubes"),
        (emptied, "other weights.*matRad_calcCubes"),
        (moved("gantryAngle"), "other (beams|angles)"),
    ],
)
def test_new_spots_are_not_exported_beside_the_old_dose(plan, tmp_path, writer, edit, words):
    require_no_export(edited(plan, tmp_path, writer, edit), words)


@pytest.mark.parametrize("writer", WRITERS[:2])
def test_a_moved_isocentre_is_not_exported(plan, tmp_path, writer):
    require_no_export(edited(plan, tmp_path, writer, moved("isoCenter")), "other (beams|isocentre)")


@pytest.mark.parametrize("names", [("physicalDose", "RBExDose"), ("RBExDose",)])
def test_a_dose_that_was_scaled_alone_is_not_exported(plan, tmp_path, names):
    require_no_export(edited(plan, tmp_path, WRITERS[0], scaled(*names)), "other weights|an RBE")


@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize("name", ["w", "MU"])
def test_weights_and_mu_must_agree(case, plan, tmp_path, writer, name):
    path = edited(plan, tmp_path, writer, scaled(name, factor=2))
    with pytest.raises(sm.SenrError, match="MU that are not those of its weights"):
        sm.evaluate(case, path)
    if (writer, name) != ("matRad", "MU"):  # which looks just like a dij with MU data of its own
        require_no_export(path, "MU that are not|other weights")


@pytest.mark.parametrize("writer", WRITERS)
def test_other_fractions_than_the_cases_are_refused(case, plan, tmp_path, writer):
    path = edited(plan, tmp_path, writer, more_fractions)
    with pytest.raises(sm.SenrError, match=r"has 35 fractions, but .* 30"):
        sm.evaluate(case, path)
    if writer != "matRad":
        require_no_export(path, "numOfFractions back to 30")


def test_a_plan_in_memory_keeps_its_fractions_too(case, plan):
    with pytest.raises(sm.SenrError, match="has 30 fractions, but the case has 35"):
        checked_plan(replace(case, fractions=35), plan)


@pytest.mark.parametrize("command", ["evaluate", "verify", "refine", "optimize"])
def test_every_command_refuses_an_edited_plan(plan, tmp_path, command, capsys):
    path = str(edited(plan, tmp_path, WRITERS[0], emptied))
    words = ["--start", path] if command == "optimize" else [path]
    if command in ("refine", "optimize"):
        words += ["-o", str(tmp_path / "new.mat")]
    assert main([command, str(DEMO_CASE), *words]) == 1
    assert "other weights than its dose" in capsys.readouterr().err


@pytest.mark.parametrize("writer", WRITERS)
def test_a_plan_that_was_scaled_and_calculated_again_opens(case, plan, tmp_path, writer):
    edits = [scaled("w", "MU", "physicalDose", "RBExDose")]
    if writer == "matRad":  # as matRad_calcCubes leaves it, beside the rays' old weights
        edits.append(lambda variables: variables["resultGUI"].pop("wUnsequenced"))
    path = edited(plan, tmp_path, writer, *edits)
    assert sm.export_dicom(path, tmp_path / "out")["mu"] == pytest.approx(1.1 * plan.weights.sum())
    assert np.array_equal(checked_plan(case, path).weights, 1.1 * plan.weights)


def test_an_edit_is_noticed_on_a_dose_grid_that_is_not_the_cts(case, plan, tmp_path):
    grid = Grid(case.grid.shape, np.multiply(case.grid.spacing_mm, 0.9), case.grid.origin_mm, "zxy")
    other = replace(plan, case=replace(case, grid=grid))
    sm.export_dicom(edited(other, tmp_path, WRITERS[0]), tmp_path / "whole")
    require_no_export(edited(other, tmp_path, WRITERS[0], scaled("w", "MU")), "other weights")


def test_an_export_names_the_limits_that_its_plan_misses(case, tmp_path):
    goals = [("CTV", "D95%[Gy] >= 57", "nominal", 1), ("CTV", "Mean[Gy] <= 55", "nominal", 2)]
    sm.optimize(case, goals=goals, progress=False).save(tmp_path / "plan.mat")
    with pytest.warns(sm.SenrWarning, match=r"misses 1 of its own limits: CTV Mean\[Gy\] <= 55"):
        sm.export_dicom(tmp_path / "plan.mat", tmp_path / "out")
