"""One case, saved in every way, gives one plan."""

import matio
import numpy as np
import pytest
from demo_case import DEMO_CASE
from octave import quoted, run_matrad
from scipy import io, sparse
from workspaces import close, goal, matrix_in, result_in, run, saved, workspace

import senr_matrad as sm
from senr_matrad.matfile.read import MatFile
from senr_matrad.matfile.values import Columns, cell, cells, fields, text
from senr_matrad.matrad.variables.stf import beams_of


def plan_of(*paths, **options):
    return sm.optimize(sm.load(*paths, **options), margin=3).weights


@pytest.fixture(scope="module")
def expected():
    return plan_of(DEMO_CASE)


@pytest.mark.parametrize("compressed", [False, True])
def test_v6_and_v7(tmp_path, expected, compressed):
    path = saved(tmp_path / "case.mat", workspace(), do_compression=compressed)
    assert np.array_equal(plan_of(path), expected)


def test_v73(tmp_path, expected):
    variables = io.loadmat(saved(tmp_path / "v6.mat", workspace()), mat_dtype=True)
    variables = {name: value for name, value in variables.items() if name[0] != "_"}
    matio.save_to_mat(str(tmp_path / "case.mat"), variables, version="v7.3")
    assert np.array_equal(plan_of(tmp_path / "case.mat"), expected)


def test_a_dense_single_precision_matrix(tmp_path, expected):
    variables = workspace()
    variables["dij"]["physicalDose"] = cell(matrix_in(variables).astype(np.float32).toarray())
    assert np.array_equal(plan_of(saved(tmp_path / "case.mat", variables)), expected)


def test_variables_in_several_files_and_under_other_names(tmp_path, expected):
    variables = workspace()
    first = saved(tmp_path / "a.mat", {"dose": variables.pop("dij"), "spots": variables.pop("stf")})
    second = saved(tmp_path / "b.mat", variables)
    assert np.array_equal(plan_of(first, second, names={"dij": "dose", "stf": "spots"}), expected)
    with pytest.warns(sm.SenrWarning, match="is used in its place"):
        assert np.array_equal(plan_of(tmp_path), expected)


def test_two_candidates_are_not_guessed_between(tmp_path):
    variables = workspace()
    variables["a"] = variables["b"] = variables.pop("dij")
    with pytest.raises(sm.SenrError, match="a and b could each be the dij"):
        sm.load(saved(tmp_path / "case.mat", variables))


def test_the_angles_in_pln_stand_in_for_stf(tmp_path, expected):
    variables = workspace()
    del variables["stf"], variables["ct"]
    assert np.array_equal(plan_of(saved(tmp_path / "case.mat", variables)), expected)


def test_a_spot_without_an_entry_for_a_range_shifter_has_none():
    ray = {"energy": np.array([90.0, 100, 110]), "rayPos_bev": np.zeros(3)}
    ray["rangeShifter"] = {"eqThickness": 40.0}
    (beam,) = beams_of({"gantryAngle": 0.0, "couchAngle": 0.0, "ray": ray})
    assert beam["range_shifters_mm"].tolist() == [40, 0, 0]


def test_objectives_of_matrad_21_and_a_plan_of_matrad_2(tmp_path, expected):
    variables = workspace()
    types = {"Underdosing": "square underdosing", "Overdosing": "square overdosing"}
    for row in variables["cst"]:
        old = [
            (
                types[text(g["className"]).partition("Squared")[2]],
                g["penalty"],
                g["parameters"].item(),
            )
            for g in map(fields, cells(row[5]))
        ]
        row[5] = np.array(old, [(name, object) for name in ("type", "penalty", "dose")])
    del variables["pln"]["bioModel"]
    variables["pln"]["propOpt"] = {"bioOptimization": "const_RBExD"}
    assert np.array_equal(plan_of(saved(tmp_path / "case.mat", variables)), expected)


def test_as_octave_saves_objects(tmp_path, matrad_root, expected):
    script = f"""
        load({quoted(DEMO_CASE / "case.mat")}); load({quoted(DEMO_CASE / "nominal.mat")});
        save -text case-text.mat cst pln; save -binary case-binary.mat cst pln;
        for i = 1:3, for k = 1:numel(cst{{i,6}})
            given = cst{{i,6}}{{k}};
            cst{{i,6}}{{k}} = matRad_DoseOptimizationFunction.createInstanceFromStruct(given);
        end, end
        pln.bioModel = matRad_ConstantRBE(); pln.multScen = matRad_NominalScenario(ct);
        for form = {{'-v6', '-v7'}}
            save(form{{1}}, ['case', form{{1}}, '.mat'], 'ct', 'cst', 'pln', 'stf', 'dij');
        end"""
    run_matrad(script, matrad_root, tmp_path)
    for form in ("v6", "v7"):
        assert np.array_equal(plan_of(tmp_path / f"case-{form}.mat"), expected)
    for form in ("text", "binary"):
        with pytest.raises(sm.SenrError, match=rf"Octave's {form} format.*save\('-v7'"):
            sm.load(tmp_path / f"case-{form}.mat")


FILES = {
    "v3_coarse_grid": None,
    "v2_10_workspace": None,
    "protons_testData": None,
    "biomodel_object_v7": None,
    "octave_flattened_objects": None,
    "carbon_testData": None,
    "photons_testData": "photons",
    "objective_objects_v73": "photons",
    "objective_objects_v7": "no dij",
    "v2_1_legacy_objectives": "no dij",
    "sparse_and_cells_v73": "no dij",
}


@pytest.mark.parametrize(("name", "obstacle"), FILES.items())
def test_info_on_files_as_users_have_them(shared, capsys, tmp_path, name, obstacle):
    path = shared / "matrad-files" / f"{name}.mat"
    status, facts, _ = run(capsys, "info", path, "--json")
    assert status == 0
    names = {goal["name"] for row in facts["structures"] for goal in row["objectives"]}
    assert ("SquaredOverdosing" in names) == (name != "sparse_and_cells_v73")
    if obstacle:
        assert obstacle in facts["why_not"]["conv"]
    else:
        assert run(capsys, "optimize", path, "-o", tmp_path / "plan.mat", "--json")[1]["converged"]
        assert result_in(tmp_path / "plan.mat")["w"].size == facts["spots"]


def test_v73_sparse_matrices_equal_those_of_another_reader(shared):
    path = shared / "matrad-files" / "sparse_and_cells_v73.mat"
    file, theirs = MatFile(path), matio.load_from_mat(str(path))
    names = [name for name in file.names if name.startswith("sparse") and "complex" not in name]
    assert len(names) > 8
    for name in names:
        ours = file.read(name)
        assert isinstance(ours, Columns)
        dense = sparse.csc_array(ours[:3], shape=ours.shape).toarray()
        assert np.allclose(dense, theirs[name].toarray())


def test_the_isocentres_of_matrad_2_and_3_agree(shared):
    old, new = (sm.load(shared / "matrad-files" / f"{n}.mat") for n in list(FILES)[1::-1])
    assert close(old.beams[0].isocenter_mm, new.beams[0].isocenter_mm, 1e-9)


def test_a_plan_holds_the_objectives_that_it_was_optimised_for(tmp_path):
    inner = sm.SquaredOverdosing(1, 5)
    goals = [sm.MeanDose(2, 1, True), sm.MinMaxDose(0, 40), sm.ObjectiveLimit(inner, 3)]
    plan = sm.optimize(sm.load(DEMO_CASE).with_objectives("Cord", goals), "conv")
    plan.save(tmp_path / "plan.mat")
    with pytest.warns(sm.SenrWarning, match="Several files"):
        assert list(sm.load(DEMO_CASE, tmp_path / "plan.mat").structures[1].objectives) == goals


def test_bound_mu_becomes_weight_bounds(tmp_path):
    variables = workspace()
    for name, value in {"numParticlesPerMU": 2e6, "minMU": 0.5, "maxMU": 40.0}.items():
        variables["dij"][name] = np.full_like(variables["dij"][name], value)
    variables["cst"][0, 5] = cell(goal("SquaredDeviation", 800, 60))
    free = sm.optimize(sm.load(saved(tmp_path / "free.mat", variables))).weights
    assert free.min() == 0 and free.max() > 80
    variables["pln"]["propOpt"] = {"boundMU": True}
    bound = sm.optimize(sm.load(saved(tmp_path / "bound.mat", variables))).weights
    assert (bound.min(), bound.max()) == (1, 80)


def test_a_case_from_another_engine_is_saved_in_matrads_order(tmp_path):
    grid = sm.Grid((4, 3, 2), (1.0, 2.0, 3.0))
    target = sm.Structure("T", "target", np.array([7]), [sm.SquaredDeviation(1, 2)])
    matrix = sparse.csc_array(([0.5], ([7], [0])), shape=(24, 1))
    case = sm.Case(matrix, grid, [target], [sm.Beam((0, 1, 0), [0])])
    sm.optimize(case, "conv").save(tmp_path / "plan.mat")
    plan = io.loadmat(tmp_path / "plan.mat", simplify_cells=True)
    cube = plan["resultGUI"]["physicalDose"]
    assert cube.shape == (3, 4, 2) and cube[0, 1, 1] == pytest.approx(2, rel=1e-3)
    assert cube.ravel("F")[int(plan["cst"][3]) - 1] == cube.max()
