"""Biological matrices, CT phases and LET objectives, in the forms in which users have them."""

from dataclasses import replace

import numpy as np
import pytest
from workspaces import goal, matrix_in, run, saved, workspace

import senr_matrad as sm
from senr_matrad.engines.abilities import ABILITIES
from senr_matrad.errors import recording
from senr_matrad.matfile.values import cell, cells, fields
from senr_matrad.matrad.for_engines.patient import read_patient
from senr_matrad.matrad.variables.patient import patient_from
from senr_matrad.matrad.variables.pln import plain_pln

pytestmark = pytest.mark.filterwarnings("ignore::senr_matrad.SenrWarning")


def biological(mode="carbon", **pln):
    variables = workspace()
    matrix, column = matrix_in(variables), np.ones((matrix_in(variables).shape[0], 1))
    variables["dij"] |= {"mAlphaDose": cell(0.12 * matrix), "mSqrtBetaDose": cell(0.23 * matrix)}
    variables["dij"] |= {"mLETDose": cell(3 * matrix), "ax": cell(0.1 * column)}
    variables["dij"] |= {"bx": cell(0.05 * column)}
    del variables["dij"]["RBE"], variables["pln"]["bioModel"]
    variables["pln"] |= {"radiationMode": mode, **pln}
    variables["stf"]["radiationMode"][:] = mode
    return variables


def moving():
    """Two phases; in the second, the dose is halved and each structure lacks its first voxel."""
    variables = workspace()
    variables["dij"]["physicalDose"] = cell(matrix_in(variables), matrix_in(variables) / 2).T
    hu = variables["ct"]["cubeHU"].item()
    variables["ct"] |= {"numOfCtScen": 2.0, "cubeHU": cell(hu, hu + 100)}
    for row in variables["cst"]:
        row[3] = cell(row[3].item(), row[3].item()[1:])
    return variables


def loaded(tmp_path, variables):
    with recording() as said:
        return sm.load(saved(tmp_path / "case.mat", variables)), " ".join(said)


@pytest.mark.parametrize(
    ("pln", "quantity", "words"),
    [
        ({"bioModel": "TAB"}, "RBExDose", ""),
        ({"bioModel": "MyOwn", "propOpt": {"quantityOpt": "BED"}}, "BED", ""),
        ({"bioModel": {"className": "matRad_KernelBasedLEM"}}, "RBExDose", ""),
        ({"propOpt": {"bioOptimization": "LEMIV_RBExD"}}, "RBExDose", "as in matRad 2"),
        ({"bioOptimization": "LEMIV_effect"}, "effect", "quantityOpt = 'effect'"),
        ({"bioModel": "LEM", "bioOptimization": "LEMIV_effect"}, "RBExDose", "is not used"),
        ({"bioModel": {"model": "LEM", "quantityOpt": "effect"}}, "RBExDose", "is not used"),
        ({"bioModel": "none", "propOpt": {"quantityOpt": "effect"}}, "effect", "RBE of dij"),
        ({}, "dose", "physical dose is optimised"),
    ],
)
def test_the_ways_to_choose_a_quantity_for_any_ion(tmp_path, pln, quantity, words):
    case, said = loaded(tmp_path, biological("oxygen", **pln))
    assert (case.quantity, case.rbe, case.source.radiation_mode) == (quantity, 1, "oxygen")
    assert words in said and bool(said) == bool(words)


def test_tissues_as_matrad_2_saved_them(tmp_path):
    variables = biological(bioOptimization="LEMIV_effect")
    variables["dij"] |= {name: variables["dij"][name].item() for name in ("ax", "bx")}
    assert set(loaded(tmp_path, variables)[0].alpha_x) == {0.1}
    del variables["dij"]["ax"], variables["dij"]["bx"]
    variables["cst"][0, 4] = fields(variables["cst"][0, 4]) | {"alphaX": 0.5}
    case = loaded(tmp_path, variables)[0]
    assert np.array_equal(np.flatnonzero(case.alpha_x == 0.5), case.structures[0].voxels)
    patient = read_patient([tmp_path / "case.mat"])[0].source["pln"]
    assert (patient["bioModel"], patient["propOpt"]["quantityOpt"]) == ("LEM", "effect")


def test_an_objective_that_cannot_act_and_a_dose_beyond_the_base_data_are_named(tmp_path):
    variables = biological(bioModel="LEM", numOfFractions=10.0)
    variables["dij"]["bx"].item()[variables["cst"][1, 3].item().astype(int) - 1] = 0
    said = loaded(tmp_path, variables)[1]
    assert "voxels of 'Cord'. As in matRad their RBExDose is 0" in said
    assert "'CTV' asks for over 5 Gy a fraction" in said


def test_a_saved_model_keeps_its_settings():
    model = {"model": "TAB", "RBEtableName": "mine", "RBEtable": 1.0, "kernelQuantities": "x"}
    assert plain_pln({"bioModel": model})["bioModel"] == {"model": "TAB", "RBEtableName": "mine"}


def test_let_functions_are_written_back_as_they_were(tmp_path):
    variables = biological(bioModel="LEM")
    plain = goal("SquaredOverdosing", 1e-3, 90) | {"quantity": "LETxDose"}
    variables["cst"][1, 5] = cell(plain)
    case = loaded(tmp_path, variables)[0]
    functions = (
        sm.SquaredOverdosing(1e-3, 90, quantity="LETxDose"),
        sm.MinMaxMeanDose(0, 300, quantity="LETxDose"),
        sm.MaxDVH(1, 5, 10, quantity="LETd", above_gy=8),
        sm.ObjectiveLimit(sm.EUD(1, 0, 3, quantity="LETxDose"), 1e4),
    )
    assert case.structures[1].objectives == functions[:1]
    case = case.with_objectives("Cord", functions)
    sm.optimize(case, "conv", max_iterations=1).save(tmp_path / "plan.mat")
    assert (
        sm.load(tmp_path / "case.mat", tmp_path / "plan.mat").structures[1].objectives == functions
    )


def test_phases_are_read_and_written_back(tmp_path, capsys):
    case, said = loaded(tmp_path, moving())
    assert case.optimized_phases == (0,) and "scen4D = 'all'" in said
    second = case.in_phase(1)
    assert second.matrix.sum() == pytest.approx(case.matrix.sum() / 2)
    assert np.array_equal(second.structures[0].voxels, case.structures[0].voxels[1:])
    assert np.array_equal(second.ct_hu, case.ct_hu + 100)
    assert "CT phases: 2" in run(capsys, "info", tmp_path / "case.mat")[1]
    fewer = replace(case.phases[0], voxels=[voxels[1:] for voxels in case.phases[0].voxels])
    sm.optimize(replace(case, phases=[fewer]), "conv").save(tmp_path / "plan.mat")
    again = sm.load(tmp_path / "case.mat", tmp_path / "plan.mat").phases[0]
    assert np.array_equal(again.voxels[0], case.structures[0].voxels[2:])


@pytest.mark.parametrize("alpha", [0.1, 0.5])
def test_a_moving_outline_is_doubted_where_tissues_differ(tmp_path, alpha):
    variables = moving()
    doses = variables["dij"]["physicalDose"]
    variables["dij"] |= {"mAlphaDose": doses, "mSqrtBetaDose": doses}
    variables["pln"]["bioModel"] = "MCN"
    variables["cst"][0, 4] = fields(variables["cst"][0, 4]) | {"alphaX": alpha}
    assert ("with the wrong tissue" in loaded(tmp_path, variables)[1]) == (alpha != 0.1)


def test_phases_that_dij_lacks_are_named(tmp_path):
    variables = moving()
    variables["dij"]["physicalDose"][1, 0] = np.empty((0, 0))
    case, said = loaded(tmp_path, variables)
    assert case.n_phases == 1 and "dij holds the first 1" in said


@pytest.mark.parametrize("scrambled", [True, False])
def test_matrads_own_dij_of_phases_and_errors_is_doubted(tmp_path, scrambled):
    variables = moving()
    first, second = cells(variables["dij"]["physicalDose"])
    stored = np.full((2, 7, 3), None)
    for place in np.ndindex(stored.shape):
        own = second if place[0] and not scrambled else first
        stored[place] = np.empty((0, 0)) if all(place[1:]) else own[:, :] * (1 + place[1] / 9)
    variables["dij"]["physicalDose"], variables["pln"]["multScen"] = stored, "wcScen"
    case, said = loaded(tmp_path, variables)
    assert ("which matRad 3.2.2 mixes up" in said) == scrambled
    errors = case.in_phase(1).scenarios
    assert [s.label for s in errors[:2]] == ["x -2.25 mm", "x +2.25 mm"] and len(errors) == 8
    expected = stored[1, 2, 0].sum()
    assert case.scenario_matrix(errors[1]).sum() == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("variables", "words"),
    [
        (lambda: biological("helium"), "no helium"),
        (lambda: biological("protons", bioModel="WED"), "no variable RBE"),
        (moving, "no CT phases"),
    ],
)
def test_engines_for_protons_alone_refuse_the_rest(variables, words):
    ABILITIES["mcsquare"].require(patient_from(workspace()))
    with pytest.raises(sm.SenrError, match=f"{words}.*Use the engine builtin, matlab or octave"):
        ABILITIES["mcsquare"].require(patient_from(variables()))
