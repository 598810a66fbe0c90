"""The pencil beam stands in for a case's matrix only if it gives that matrix."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from demo_case import DEMO_CASE
from octave import quoted, run_matrad
from workspaces import close, run

import senr_matrad as sm
from senr_matrad.doses.choice import usual_model
from senr_matrad.matfile.read import MatFile
from senr_matrad.matfile.values import cell, fields, records
from senr_matrad.matfile.write import write_mat
from senr_matrad.matrad.for_engines.proof import proof_of, why_not_exact
from senr_matrad.model.error_sets import Error, ErrorSet
from senr_matrad.model.quantity import DOSE, LET
from senr_matrad.pencil_beam.proof import layers_in
from senr_matrad.runtime.locations import DEMO_MACHINES, DEMO_PATIENT

pytestmark = pytest.mark.filterwarnings("ignore::senr_matrad.SenrWarning")
SHIFT = ErrorSet.of([Error((2, 1, 0))])
DIFFERS = "does not give the dose of dij"


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """With a matrix of LET."""
    folder, patient = tmp_path_factory.mktemp("demo"), variables_in(DEMO_PATIENT)
    pln = fields(patient["pln"])
    pln["propDoseCalc"] = fields(pln["propDoseCalc"]) | {"calcLET": True}
    # So many spots that most are not compared one by one.
    pln["propStf"] = fields(pln["propStf"]) | {"bixelWidth": 2.0}
    write_mat(folder / "patient.mat", {"ct": patient["ct"], "cst": patient["cst"], "pln": pln})
    case = sm.load(sm.calculate_dose(folder / "patient.mat", folder / "case", engine="builtin"))
    assert min(beam.spots.size for beam in case.beams) > 300
    return case


def variables_in(path):
    file = MatFile(path)
    return {name: file.read(name) for name in file.names}


def with_variables(case, **variables):
    """A copy that shares no proof with `case`."""
    source = replace(case.source, variables={**case.source.variables, **variables})
    return replace(case, source=source, matrix=case.matrix.copy())


def scaled(matrix, spots, factor):
    matrix = matrix.copy()
    for spot in spots:
        matrix.data[matrix.indptr[spot] : matrix.indptr[spot + 1]] *= factor
    return matrix


def test_our_own_matrix_proves(demo):
    assert not why_not_exact(demo, [DOSE, LET])


@pytest.mark.parametrize(("beam", "layer", "factor"), [(0, 0, 1.02), (1, 3, 0.98), (-1, -1, 1.02)])
def test_two_percent_in_one_layer_are_noticed(demo, beam, layer, factor):
    spots = layers_in(demo.beams[beam])[layer]
    cause = why_not_exact(replace(demo, matrix=scaled(demo.matrix, spots, factor)))
    assert DIFFERS in cause and f"in beam {beam % len(demo.beams) + 1} they differ by 2.0%" in cause

    let = scaled(demo.part(LET), spots, factor)
    case = replace(demo, matrix=demo.matrix.copy(), parts={**demo.parts, LET: let})
    assert not why_not_exact(case) and "LET or RBE" in why_not_exact(case, [LET])


@pytest.mark.parametrize("factor", [1.1, 0.9, 0])
def test_one_wrong_spot_is_noticed(demo, factor):
    layer = max(layers_in(demo.beams[0]), key=len)
    assert DIFFERS in why_not_exact(replace(demo, matrix=scaled(demo.matrix, layer[1:2], factor)))


def test_two_spots_that_changed_places_are_noticed(demo):
    layer, order = max(layers_in(demo.beams[0]), key=len), np.arange(demo.n_spots)
    order[layer[:2]] = layer[1::-1]
    assert DIFFERS in why_not_exact(replace(demo, matrix=demo.matrix[:, order]))


def test_another_ct_is_noticed(demo):
    ct = fields(demo.source.variables["ct"])
    hu = ct["cubeHU"].item()
    denser = ct | {"cubeHU": cell(np.where(hu > -500, hu + 60, hu))}
    assert DIFFERS in why_not_exact(with_variables(demo, ct=denser))


def test_another_machine_of_the_same_name_is_noticed(tmp_path):
    folder = shutil.copytree(DEMO_CASE, tmp_path / "case")
    machine = fields(MatFile(DEMO_MACHINES / "protons_Demo.mat").read("machine"))
    machine["meta"] = fields(machine["meta"]) | {"fitAirOffset": -600}
    (folder / "machines").mkdir(exist_ok=True)
    write_mat(folder / "machines/protons_Demo.mat", {"machine": machine})
    assert DIFFERS in why_not_exact(sm.load(folder))


def test_voxels_that_the_matrix_skipped_get_no_dose_under_errors(demo):
    skipped, matrix = np.sort(demo.structures[0].voxels)[::9], demo.matrix.copy()
    matrix.data[np.isin(matrix.indices, skipped)] = 0
    case, weights = replace(demo, matrix=matrix), np.ones((1, demo.n_spots))
    assert not why_not_exact(case)
    (wanted,) = usual_model(demo).doses(weights, SHIFT, None, [DOSE])
    wanted = np.where(np.isin(np.arange(case.grid.size), skipped), 0, wanted[DOSE][0])
    for voxels in (np.sort(demo.structures[0].voxels), np.arange(case.grid.size)):
        (dose,) = usual_model(case).doses(weights, SHIFT, voxels, [DOSE])
        assert close(dose[DOSE][0], wanted[voxels], 1e-5)


@pytest.mark.parametrize("counts_outside", [False, True])
@pytest.mark.parametrize("scatters", [False, True])
def test_the_matrix_settles_what_pln_omits_or_misstates(tmp_path, counts_outside, scatters):
    def stating(pln, **settings):
        grid = fields(fields(pln)["propDoseCalc"])["doseGrid"]
        return fields(pln) | {"propDoseCalc": {"doseGrid": grid, **settings}}

    patient = variables_in(DEMO_PATIENT)
    ct = fields(patient["ct"])
    patient["ct"] = ct | {"cubeHU": cell(np.maximum(ct["cubeHU"].item(), -800))}
    settings = {"ignoreOutsideDensities": not counts_outside, "senrShifterScatter": scatters}
    patient["pln"] = stating(patient["pln"], **settings)
    beam = records(MatFile(DEMO_CASE / "case.mat").read("stf"))[0]
    shifter = {"ID": 1, "eqThickness": 8.0, "sourceRashiDistance": beam["SAD"] - 400}
    spot = {"focusIx": 1.0, "rangeShifter": shifter}
    ray = records(beam["ray"])[len(records(beam["ray"])) // 2]
    ray = {name: ray[name] for name in ("rayPos_bev", "targetPoint_bev")} | spot
    ray["energy"] = max(np.max(each["energy"]) for each in records(beam["ray"]))
    counts = dict.fromkeys(("numOfRays", "numOfBixelsPerRay", "totalNumOfBixels"), 1.0)
    write_mat(tmp_path / "patient.mat", patient | {"stf": {**beam, **counts, "ray": ray}})
    case = sm.load(sm.calculate_dose(tmp_path / "patient.mat", tmp_path / "case", engine="builtin"))
    for said in (settings, {}, {name: not value for name, value in settings.items()}):
        proof = proof_of(with_variables(case, pln=stating(case.source.variables["pln"], **said)))
        assert not proof.cause
        assert proof.counts_outside == counts_outside
        assert proof.pencil_beam.physics.shifter_scatter == scatters


def test_matrads_own_matrix_proves(shared, matrad_root):
    assert not why_not_exact(sm.load(shared / "matrad-files/protons_testData.mat"))


def on_a_sites_machine(folder):
    """The demo's case, with a machine that is not beside it."""
    (folder / "user/machines").mkdir(parents=True)
    shutil.copy(DEMO_MACHINES / "protons_Demo.mat", folder / "user/machines/protons_Site.mat")
    variables = variables_in(DEMO_CASE / "case.mat")
    variables["pln"] = fields(variables["pln"]) | {"machine": "Site"}
    variables["stf"]["machine"] = "Site"
    variables = {name: variables[name] for name in ("ct", "cst", "pln", "stf")}
    write_mat(
        folder / "case.mat", variables | {"dij": MatFile(DEMO_CASE / "nominal.mat").read("dij")}
    )
    (folder / "goals.csv").write_text("structure,goal,under\nCTV,D98%[%] >= 70,voxelwise\n")
    return folder / "case.mat"


def test_without_its_machine_a_plan_is_for_review_until_verified(tmp_path, capsys, monkeypatch):
    case, plan, page = on_a_sites_machine(tmp_path), tmp_path / "plan.mat", tmp_path / "page.html"
    cause, goals = "No machine file protons_Site.mat", ("--goals", tmp_path / "goals.csv")
    _, out, err = run(capsys, "optimize", case, *goals, "-o", plan)
    assert out.startswith("REVIEW") and "PASS" not in out + err and cause in " ".join(out.split())
    words = "evaluate", case, plan, *goals, "--samples", "0", "--json"
    verdict = run(capsys, *words, "--report", page)[1]["plans"][0]["verdict"]
    assert verdict["outcome"] == "review" and cause in verdict["why_estimated"]
    assert cause in page.read_text(encoding="utf-8")

    loaded = sm.load(case)
    assert cause in why_not_exact(loaded)
    monkeypatch.setenv("SENR_USERFOLDERS", str(tmp_path / "user"))
    assert not why_not_exact(loaded)
    verdict = run(capsys, *words, "--report", tmp_path / "exact.html")[1]["plans"][0]["verdict"]
    assert (verdict["outcome"], verdict["why_estimated"]) == ("pass", "")
    verified = sm.verify(loaded, plan, goals=goals[1], engine="builtin").as_dict()
    assert verified["verdict"]["outcome"] == "pass"


@pytest.mark.parametrize("resident", ["0", "1"])
def test_a_matlab_session_hands_over_its_machines(matrad_root, tmp_path, resident):
    script = f"""
        setenv('SENR_RESIDENT', '{resident}'); load({quoted(on_a_sites_machine(tmp_path))});
        pln.propOpt.senr.goals = 'goals.csv';
        plan = senr_fluenceOptimization(dij, cst, pln, 'ct', ct, 'stf', stf);
        assert(plan.senr.goals(1).estimated);
        cfg.userfolders = {{fullfile(pwd, 'user')}};
        plan = senr_fluenceOptimization(dij, cst, pln, 'ct', ct, 'stf', stf);
        assert(~plan.senr.goals(1).estimated);"""
    run_matrad(script, matrad_root, tmp_path)
