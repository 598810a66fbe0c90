"""Workspaces as matRad's other tools and releases, and pyRadPlan, leave them."""

import numpy as np
import pytest
from demo_case import DEMO_CASE
from scipy import sparse
from workspaces import close, goal, matrix_in, require_engine, result_in, run, saved, workspace

import senr_matrad as sm
from senr_matrad.errors import recording
from senr_matrad.matfile.values import Columns, cell, fields, records
from senr_matrad.matfile.write import write_mat
from senr_matrad.matrad.for_engines.patient import read_patient
from senr_matrad.matrad.variables.stf import struct_array

pytestmark = pytest.mark.filterwarnings("ignore::senr_matrad.SenrWarning")


def loaded(folder, variables):
    """The case, and its warnings."""
    write_mat(folder / "case.mat", variables)
    with recording() as said:
        return sm.load(folder / "case.mat"), " ".join(said)


@pytest.fixture(scope="module")
def demo():
    return sm.load(DEMO_CASE)


def test_rows_in_any_order_repeated_or_zero(tmp_path, demo):
    variables, draw = workspace(), np.random.default_rng(0)
    matrix, rows, doses = demo.matrix, [], []
    for first, last in zip(matrix.indptr, matrix.indptr[1:], strict=False):
        order = draw.permutation(2 * (last - first) + 1)
        rows.append(np.append(np.tile(matrix.indices[first:last], 2), 0)[order])
        doses.append(np.append(np.tile(matrix.data[first:last] / 2, 2), 0)[order])
    starts = np.cumsum([0, *map(len, rows)])
    raw = Columns(np.concatenate(doses), np.concatenate(rows), starts, matrix.shape)
    variables["dij"]["physicalDose"] = cell(raw)
    case, said = loaded(tmp_path, variables)
    assert not said and (case.matrix != matrix).nnz == 0 and case.matrix.nnz == matrix.nnz


@pytest.mark.parametrize("whole", [False, True], ids=["one beam listed", "all beams listed"])
@pytest.mark.parametrize("with_stf", [False, True])
def test_one_beam_cut_from_a_dij_keeps_its_number(tmp_path, demo, whole, with_stf):
    variables, spots = workspace(), demo.beams[1].spots
    cut = {name: variables["dij"][name] for name in ("doseGrid", "ctGrid", "RBE")}
    cut |= {"physicalDose": cell(demo.matrix[:, spots]), "beamNum": np.full(spots.size, 2.0)}
    variables["dij"] = cut
    if not whole:
        variables["stf"] = variables["stf"][:, 1:2]
        variables["pln"]["propStf"] = {"gantryAngles": 180.0, "couchAngles": 0.0}
    if not with_stf:
        del variables["stf"]
    case, said = loaded(tmp_path, variables)
    assert ("only those in dij.beamNum are planned: 2" in said) == whole == bool(said)
    beam = sm.Beam(demo.beams[1].direction, np.arange(spots.size))
    alone = {"matrix": case.matrix, "beams": [beam], "scenarios": (), "source": None}
    plan = sm.optimize(case)
    assert plan.objective == pytest.approx(sm.optimize(sm.Case(**vars(demo) | alone)).objective)
    plan.save(tmp_path / "plan.mat")
    assert result_in(tmp_path / "plan.mat")["w"].size == spots.size


def test_stale_angles_in_pln_are_noticed(tmp_path):
    variables = workspace()
    del variables["stf"]
    assert not loaded(tmp_path, variables)[1]
    variables["pln"]["propStf"] = {"gantryAngles": [55.0, 140, 280]}
    assert "The dose of beam 2 runs" in loaded(tmp_path, variables)[1]


def test_a_pln_from_the_gui_gives_no_warning(tmp_path):
    variables = workspace()
    variables["pln"]["propOpt"] = {"quantityOpt": "RBExDose", "runDAO": False, "conf3D": False}
    assert not loaded(tmp_path, variables)[1]
    variables["pln"]["propOpt"]["conf3D"] = True
    assert "conf3D" in loaded(tmp_path, variables)[1]


def test_bio_param_gives_physical_dose_as_in_matrad(tmp_path):
    variables = workspace()
    variables["pln"]["bioParam"] = variables["pln"].pop("bioModel")
    case, said = loaded(tmp_path, variables)
    assert case.rbe == 1 and "pln.bioParam (constRBE) is not used" in said
    variables["pln"]["bioModel"] = variables["pln"]["bioParam"]
    assert loaded(tmp_path, variables)[0].rbe == 1.1


def test_a_let_matrix_that_does_not_fit_costs_only_its_cube(tmp_path):
    variables = workspace()
    variables["dij"]["mLETDose"] = cell(matrix_in(variables)[:, :3])
    variables["dij"]["radDepthCubes"] = cell(*[np.ones((2, 2, 2))] * 3).T
    case, said = loaded(tmp_path, variables)
    assert "no cube from dij.mLETDose" in said and "depths are traced from the CT" in said
    sm.optimize(case).save(tmp_path / "plan.mat")
    assert "LET" not in result_in(tmp_path / "plan.mat")


def test_matter_outside_the_contours_is_left_out_until_pln_decides(tmp_path):
    variables = workspace()
    hu = variables["ct"]["cubeHU"].item()
    hu[hu == -1000] = 0
    variables["pln"]["propDoseCalc"] = settings = fields(variables["pln"]["propDoseCalc"])
    del settings["ignoreOutsideDensities"]
    ignored, _ = loaded(tmp_path, variables)
    assert any("outside the contours" in note for note in sm.optimize(ignored, "conv").notes)
    settings["ignoreOutsideDensities"] = False
    kept, said = loaded(tmp_path, variables)
    assert not said and (ignored.density[0, 0, 0], kept.density[0, 0, 0]) == (0, 1)


@pytest.mark.parametrize("named", [False, True], ids=["no machine", "a machine"])
@pytest.mark.parametrize("from_corner", [False, True], ids=["world", "cube"])
def test_isocentres_count_from_where_the_beams_meet_the_target(tmp_path, named, from_corner):
    variables = workspace()
    beams = [
        b | {"isoCenter": np.multiply([57, 57, 24], from_corner)} for b in records(variables["stf"])
    ]
    for beam in [] if named else beams:
        del beam["machine"]
    variables["stf"] = struct_array(beams)
    variables["dij"]["doseGrid"] = fields(variables["dij"]["doseGrid"])
    variables["dij"]["doseGrid"].pop("cubeCoordOffset", None)
    case, said = loaded(tmp_path, variables)
    assert not np.any([beam.isocenter_mm for beam in case.beams]) and "beside" not in said
    assert ("from the CT's corner" in said) == from_corner and bool(said) == (from_corner >= named)
    for beam in records(read_patient([tmp_path / "case.mat"])[0].source["stf"]):
        assert not beam["isoCenter"].any() and beam["machine"] == "Demo"


def as_pyradplan(variables):
    """With the marks that its save_data leaves; the rows of a square grid are matRad's."""
    turned = {"direction": np.eye(3)}
    dij = variables["dij"]
    dij |= {name: fields(dij[name]) | turned for name in ("doseGrid", "ctGrid")}
    dij |= {
        "beamNum": dij["beamNum"] - 1,
        "mLETDose": np.array([0]),
        "radDepthCubes": np.array([0]),
    }
    variables["ct"] |= turned
    variables["pln"]["propStf"] = {"gantry_angles": np.array([0, 90]), "bixel_width": np.int64(14)}
    variables["pln"]["propDoseCalc"] = {
        "dose_grid": {"resolution": dict.fromkeys("xyz", np.int64(10))},
        "calc_let": False,
    }
    return variables


def test_a_workspace_of_pyradplan_gives_the_same_plan(tmp_path, demo):
    case, said = loaded(tmp_path, as_pyradplan(workspace()))
    assert "pyRadPlan's spelling" in said
    assert np.array_equal(sm.optimize(case).weights, sm.optimize(demo).weights)


def test_pyradplans_doses_for_one_fraction_are_not_taken_for_totals(tmp_path):
    variables = workspace()
    variables["pln"] |= {"doseConvention": "per_fraction", "propDoseCalc": {"calcLet": False}}
    assert "calcLET" in fields(
        loaded(tmp_path, variables)[0].source.variables["pln"]["propDoseCalc"]
    )
    variables["cst"][0, 5] = cell(goal("SquaredDeviation", 800, 2))
    with pytest.raises(sm.SenrError, match=r"2 Gy for one fraction.*dose_convention='total'"):
        loaded(tmp_path, variables)
    variables["pln"]["doseConvention"] = "total"
    assert loaded(tmp_path, variables)[0].structures[0].objectives[0].dose_gy == 2


@pytest.mark.parametrize("engine", ["octave", "pyradplan"])
def test_a_pln_of_pyradplan_gets_its_own_beams_and_grid(tmp_path, request, engine):
    require_engine(request, engine)
    variables = as_pyradplan(workspace())
    del variables["stf"], variables["dij"]
    patient = saved(tmp_path / "patient.mat", variables)
    case = sm.load(sm.calculate_dose(patient, tmp_path / "case", engine=engine))
    assert case.grid.spacing_mm == (10, 10, 10)
    assert np.allclose([beam.direction for beam in case.beams], [(0, 1, 0), (-1, 0, 0)])


@pytest.mark.parametrize("counts", [(16, 16), (20, 14)], ids=["square", "oblong"])
def test_against_pyradplans_own_dose(tmp_path, counts):
    theirs = pytest.importorskip("pyRadPlan", reason="needs the extra 'pyradplan'")
    import SimpleITK
    from pyRadPlan.cst import StructureSet, create_voi
    from pyRadPlan.ct import create_ct
    from pyRadPlan.io import save_data
    from pyRadPlan.optimization.objectives import SquaredDeviation

    def image(cube):
        made = SimpleITK.GetImageFromArray(cube)
        made.SetSpacing((5.0, 5.0, 5.0))
        return made

    body = np.ones((8, *counts[::-1]), np.uint8)
    target = np.zeros_like(body)
    target[3:5, 5:8, 8:12] = 1
    ct = create_ct(cube_hu=image(np.zeros(body.shape)))
    vois = [
        create_voi(name=kind, voi_type=kind, ct_image=ct, mask=image(mask))
        for kind, mask in (("TARGET", target), ("OAR", body))
    ]
    vois[0].objectives = [SquaredDeviation(priority=800.0, d_ref=60.0)]
    cst = StructureSet(vois=vois, ct_image=ct)
    pln = theirs.IonPlan(radiation_mode="protons", machine="Generic", num_of_fractions=30)
    pln.bio_model = {"model": "constant_rbe", "rbe": 1.2}
    pln.prop_stf = {"gantry_angles": [90], "couch_angles": [0], "bixel_width": 10}
    pln.prop_dose_calc = {"dose_grid": {"resolution": dict.fromkeys("xyz", 5)}, "calc_let": False}
    stf = theirs.generate_stf(ct, cst, pln)
    dij = theirs.calc_dose_influence(ct, cst, stf, pln)
    dose = np.ravel(sparse.csc_array(dij.physical_dose.flat[0]).sum(axis=1))
    path = tmp_path / "saved.mat"
    save_data(file_name=path, ct=ct, cst=cst, pln=pln, stf=stf, dij=dij)
    if counts[0] != counts[1]:
        with pytest.raises(sm.SenrError, match=r"saved by pyRadPlan.*senr-matrad dose"):
            sm.load(path)
        path = sm.calculate_dose(path, tmp_path / "case", engine="pyradplan")
    case = sm.load(path)
    assert case.rbe == 1.2
    assert close(case.matrix.sum(axis=1), dose.reshape(body.shape).transpose(0, 2, 1), 0.02)
    assert np.array_equal(case.structures[0].voxels, np.flatnonzero(target.transpose(0, 2, 1)))


REPORTED = {
    "with_matlab_strings": ("senr", 60.75),
    "second_beam_only": ("senr", 60.75),
    "second_beam_only_with_stf": ("senr", 60.75),
    "saved_by_pyradplan": ("conv", 0.32444),
}


@pytest.mark.parametrize("name", REPORTED)
def test_reported_files_reach_their_objectives(shared, capsys, tmp_path, name):
    method, objective = REPORTED[name]
    words = shared / "reported" / f"{name}.mat", "-o", tmp_path / "plan.mat", "--method", method
    reply = run(capsys, "optimize", *words, "--tolerance", "1e-5", "--json")[1]
    assert reply["objective"] == pytest.approx(objective, 1e-4)


def test_the_reported_bio_param_gets_matrads_dose(shared):
    case = sm.load(shared / "reported" / "bioparam_const_rbe.mat")
    dose = 30 * case.matrix @ sm.optimize(case, "conv").weights
    assert dose[case.structures[0].voxels].mean() == pytest.approx(59.34, abs=0.01)
