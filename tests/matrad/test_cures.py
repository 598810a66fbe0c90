"""Each refusal names its cause and a cure, loses nothing, and the cure gives a plan."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from demo_case import DEMO_CASE
from workspaces import goal, matrix_in, put, run, saved, workspace

import senr_matrad as sm
from senr_matrad.matfile.read import MatFile
from senr_matrad.matfile.values import cell, fields
from senr_matrad.matfile.write import write_mat
from senr_matrad.matrad.for_engines.patient import read_patient
from senr_matrad.runtime import memory


def steps(*changes):
    return lambda variables: [change(variables) for change in changes]


def again(*place):
    """Take that part from the sound workspace, as if it had been calculated or saved again."""
    value = workspace()
    for step in place:
        value = value[step]
    return put(*place, value)


def without(*place):
    *path, key = place
    return put(*path, lambda holder: {k: v for k, v in fields(holder).items() if k != key})


def poisoned(value):
    def change(variables):
        matrix = matrix_in(variables)
        matrix.data[5] = value
        variables["dij"]["physicalDose"] = cell(matrix)

    return change


def cord(*functions):
    return put("cst", (1, 5), cell(*functions))


def option(name, value):
    return put("pln", "propOpt", {name: value})


def senr(**settings):
    return option("senr", settings)


def changed(name, value):
    return lambda record: fields(record) | {name: value(fields(record).get(name))}


def scenarios(count):
    return put("dij", "physicalDose", lambda stored: cell(*[stored.item(0)] * count))


def model(count):
    """A scenario model as its object is saved, with shifts along x."""
    errors = np.array([[1, k, 0, 0, 0, 0] for k in range(count)], float)
    mask = np.array([[1, k + 1, 1] for k in range(count)], float)
    record = {"scenForProb": errors, "scenProb": np.ones(count), "linearMask": mask}
    return put("pln", "multScen", record)


def scaled(name, factor):
    return lambda variables: put("dij", name, cell(factor * matrix_in(variables)))(variables)


def tissue(**values):
    return put("cst", (1, 4), lambda record: fields(record) | values)


def everywhere(name, value):
    return put("dij", name, cell(np.full((matrix_in(workspace()).shape[0], 1), value)))


def twice(stored):
    return np.vstack([stored, stored])


BIOLOGY = steps(
    scaled("mAlphaDose", 0.12),
    scaled("mSqrtBetaDose", 0.23),
    everywhere("ax", 0.1),
    everywhere("bx", 0.05),
)
MCNAMARA = steps(BIOLOGY, put("pln", "bioModel", "MCN"))
TWO_DOSES, TWO_CTS = put("dij", "physicalDose", twice), put("ct", "cubeHU", twice)
TWO_CONTOURS = steps(*(put("cst", (i, 3), twice) for i in range(3)))
ON_LET = goal("MeanDose", 1, 0, 1) | {"className": "LETxDoseObjectives.matRad_MeanLETxDose"}
PROTONS = again("pln", "radiationMode")
DIJ, CST, CT, STF = map(again, ("dij", "cst", "ct", "stf"))
CONSTANT = put("pln", "bioModel", "constRBE")
OVER = goal("SquaredOverdosing", 1, 20)
LIMIT = goal("DoseConstraintFromObjective", None, 500, 0)
# By the words of the cause: the fault, the words of the cure, and the cure.
REFUSED = {
    "has no dij": (
        lambda variables: variables.pop("dij"),
        "Calculate it",
        lambda v: v.update(workspace()),
    ),
    "dij is not one struct": (put("dij", 3.0), "as matRad made it", DIJ),
    "but stf has": (put("stf", lambda stf: stf[:, :2]), "Use the stf from which", STF),
    "beamNum does not fit": (put("dij", "beamNum", lambda n: n[::-1]), "calculate dij again", DIJ),
    "stf is not a struct array": (put("stf", 1.0), "matRad_generateStf", STF),
    "but its rays hold": (put("stf", "totalNumOfBixels", (0, 0), 1.0), "Use the stf", STF),
    "dij counts 7 spots": (put("dij", "totalNumOfBixels", 7.0), "Calculate dij again", DIJ),
    "has 99 rows": (
        put("dij", "physicalDose", lambda stored: cell(stored.item().tocsr()[:99])),
        "Calculate dij again",
        DIJ,
    ),
    "no target": (put("cst", (0, 2), "OAR"), "type TARGET", put("cst", (0, 2), "TARGET")),
    "no target that asks for dose": (put("cst", lambda cst: cst[:, :5]), "an objective", CST),
    "six columns": (put("cst", lambda cst: cst[:, :3]), "matRad's structure table", CST),
    "indices out of range": (put("cst", (1, 3), cell(np.array([1e9]))), "drawn on this CT", CST),
    "whole numbers from 1": (put("cst", (1, 3), cell(np.array([0.0, 2.5]))), "drawn on", CST),
    "Priority of 'Cord' is NaN": (
        put("cst", (1, 4), {"Priority": np.nan}),
        "Give a number",
        put("cst", (1, 4), {"Priority": 2.0}),
    ),
    "unknown class DoseObjectives.matRad_Mine": (
        cord(goal("Mine", 1, 1)),
        "Overdosing",
        cord(OVER),
    ),
    "neither a struct nor an object": (cord(OVER, 4.0), "Remove it", cord(OVER)),
    "has 2 parameters": (cord(goal("SquaredOverdosing", 1, 1, 2)), "Give 1", cord(OVER)),
    "unknown form": (cord(goal("MeanDose", 1, 0, 3)), "1 or 2", cord(goal("MeanDose", 1, 0, 2))),
    "no known objective": (cord(LIMIT), "Give it one", cord(LIMIT | {"objective": OVER})),
    "'PROB'": (cord(OVER | {"robustness": "PROB"}), "STOCH", cord(OVER | {"robustness": "STOCH"})),
    "max_gy = nan": (
        cord(goal("MinMaxDose", None, 0, np.nan, 1)),
        "",
        cord(goal("MinMaxDose", None, 0, np.inf, 1)),
    ),
    "penalty = -1": (cord(OVER | {"penalty": -1.0}), "", cord(OVER)),
    "NaN, infinite": (poisoned(np.nan), "Calculate it again", DIJ),
    "infinite or negative": (poisoned(np.inf), "Calculate it again", DIJ),
    "negative doses": (poisoned(-1), "Calculate it again", DIJ),
    "is empty": (put("dij", "physicalDose", cell(np.empty((0, 0)))), "Calculate it", DIJ),
    "not a real matrix": (put("dij", "physicalDose", cell("text")), "voxels by spots", DIJ),
    "'photons'": (put("pln", "radiationMode", "photons"), "protons", PROTONS),
    "'helium' and 'protons'": (put("pln", "radiationMode", "helium"), "Use the pln", PROTONS),
    "'MCN' has a variable RBE": (put("pln", "bioModel", "MCN"), "bioModel = 'constRBE'", CONSTANT),
    "'LEM' has a variable RBE": (
        steps(without("pln", "bioModel"), option("bioOptimization", "LEMIV_effect")),
        "Calculate dij again",
        BIOLOGY,
    ),
    "no biological model 'const_RBE'": (
        put("pln", "bioModel", "const_RBE"),
        "= 'constRBE'",
        CONSTANT,
    ),
    "no biological model 'mcn'": (put("pln", "bioModel", "mcn"), "= 'MCN'", MCNAMARA),
    "'RBExD' is none": (
        option("quantityOpt", "RBExD"),
        "'RBExDose'",
        option("quantityOpt", "RBExDose"),
    ),
    "'Cord' has no valid alphaX": (
        steps(option("quantityOpt", "BED"), tissue(alphaX=np.nan)),
        "fifth column",
        tissue(alphaX=0.1),
    ),
    "another alphaX or betaX than 'Cord'": (
        steps(MCNAMARA, tissue(alphaX=0.5)),
        "Calculate dij again",
        tissue(alphaX=0.1),
    ),
    "dij.bx is not a number": (steps(MCNAMARA, put("dij", "bx", cell(0.05))), "again", BIOLOGY),
    "dij.mAlphaDose cannot be used": (
        steps(MCNAMARA, put("dij", "mAlphaDose", lambda m: cell(m.item() * np.nan))),
        "neither OAR nor TARGET",
        BIOLOGY,
    ),
    "is empty in CT phase 1": (
        steps(MCNAMARA, put("dij", "mAlphaDose", cell(np.empty((0, 0))))),
        "Calculate dij again",
        BIOLOGY,
    ),
    "no LET x dose": (cord(ON_LET), "calcLET", scaled("mLETDose", 2)),
    "no contour for CT phase 2": (steps(TWO_DOSES, TWO_CTS), "for each phase", TWO_CONTOURS),
    "ct has no cube for it": (steps(TWO_DOSES, TWO_CONTOURS), "Use the ct", TWO_CTS),
    "scen4D names": (option("scen4D", 2.0), "Give 'all'", option("scen4D", "all")),
    "fractions = 0": (put("pln", "numOfFractions", 0.0), "positive", again("pln")),
    "numOfFractions is missing": (without("pln", "numOfFractions"), "Set it", again("pln")),
    "another CT grid": (put("ct", "x", lambda x: x + 30), "Use the ct that belongs", CT),
    "do not fit its size": (put("ct", "x", lambda x: x[:, 1:]), "as matRad made it", CT),
    "even steps": (put("ct", "z", lambda z: z + (z > 0)), "Resample ct and cst", CT),
    "not a cube of the grid's size": (put("ct", "cubeHU", cell(np.ones((2, 2)))), "Use the ct", CT),
    "ct.hlut": (
        steps(put("ct", "dicomInfo", {"Manufacturer": "A"}), put("ct", "hlut", np.eye(2))),
        "rising HU",
        put("ct", "hlut", np.array([[-1000.0, 0], [3000, 4]])),
    ),
    "Give a grid of 1 to": (put("dij", "doseGrid", {"dimensions": np.full(3, 1e5)}), "", DIJ),
    "grid that is turned": (
        put("ct", "direction", -np.eye(3)),
        "along the patient's axes",
        put("ct", "direction", np.eye(3)),
    ),
    "two spellings": (
        put("pln", "propStf", changed("bixel_width", lambda _: 5.0)),
        "Remove one",
        without("pln", "propStf", "bixelWidth"),
    ),
    "Unknown setting marign": (senr(marign=3.0), "margin", senr(margin=3.0)),
    "lambda_b twice": (senr(lambdaB=1.0, lambda_b=2.0), "Remove one", senr(lambdaB=1.0)),
    "senr is not one struct": (option("senr", "conv"), "struct('method'", senr(method="conv")),
    "probabilities are not saved": (
        steps(scenarios(2), cord(OVER | {"robustness": "STOCH"})),
        "the model object",
        model(2),
    ),
    "is missing from dij": (steps(scenarios(2), model(3)), "Calculate dij again", scenarios(3)),
    "other scenarios": (steps(scenarios(3), model(2)), "Calculate dij again", scenarios(2)),
    "A scenario is missing": (
        steps(scenarios(2), put("dij", "numOfScenarios", 3.0)),
        "Calculate dij again",
        steps(scenarios(3), model(3)),
    ),
    "need the beams' directions": (
        steps(put("stf", np.empty((0, 0))), without("pln", "propStf")),
        "Save stf",
        STF,
    ),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_workspace(tmp_path, capsys, cause):
    fault, words, cure = REFUSED[cause]
    fault(variables := workspace())
    earlier = (Path(__file__).parents[1] / "formats" / "1" / "plan.mat").read_bytes()
    (plan := tmp_path / "plan.mat").write_bytes(earlier)
    status, out, err = run(capsys, "optimize", saved(tmp_path / "case.mat", variables), "-o", plan)
    assert (status, out) == (1, "")
    assert cause in err and words in err
    assert plan.read_bytes() == earlier and len(list(tmp_path.iterdir())) == 2
    cure(variables)
    assert run(capsys, "optimize", saved(tmp_path / "case.mat", variables), "-o", plan)[0] == 0


def test_files_and_names(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    variables = workspace()
    dij = variables.pop("dij")
    saved("patient.mat", variables), saved("dose.mat", {"a": dij, "b": dij})
    saved("only.mat", {"dij": dij})
    whole = saved(tmp_path / "whole.mat", workspace())
    (tmp_path / "cut.mat").write_bytes(whole.read_bytes()[:9999])
    (tmp_path / "text.mat").write_text("ct, cst")
    (tmp_path / "empty").mkdir()
    out, both = "-o plan.mat", "patient.mat --with dose.mat"
    for refused, words, cured in (
        (f"patient.mat {out}", "use --with", f"patient.mat --with only.mat {out}"),
        (f"{both} {out}", "--name dij=a", f"{both} --name dij=a {out}"),
        (f"{both} --name dij=c {out}", "Check the spelling", f"{both} --name dij=b {out}"),
        (f"{both} --name dose=a {out}", "'dij'", f"{both} --name dij=a {out}"),
        (f"cut.mat {out}", "copy it again", f"whole.mat {out}"),
        (f"text.mat {out}", "save('-v7'", f"whole.mat {out}"),
        (f"empty {out}", "Give a saved workspace", f"whole.mat {out}"),
        ("whole.mat -o empty", "Give a file name", "whole.mat -o empty/plan.mat"),
        ("whole.mat -o none/plan.mat", "choose another", f"whole.mat {out}"),
        (
            f"whole.mat --start only.mat {out}",
            "a saved plan",
            "whole.mat --start plan.mat -o b.mat",
        ),
    ):
        status, _, err = run(capsys, "optimize", *refused.split())
        assert status == 1 and words in err, refused
        assert run(capsys, "optimize", *cured.split())[0] == 0, cured


def test_a_patient_with_no_beams(tmp_path):
    variables = workspace()
    del variables["stf"]
    without("pln", "propStf")(variables)
    with pytest.raises(sm.SenrError, match=r"Set pln\.propStf\.gantryAngles"):
        sm.calculate_dose(saved(tmp_path / "patient.mat", variables), tmp_path / "case")
    variables["pln"]["propStf"] = {"gantryAngles": 90.0}
    assert "stf" not in read_patient([saved(tmp_path / "patient.mat", variables)])[0].source


def test_an_export_of_format_1_resumes_and_mends_itself(tmp_path, matrad_root):
    folder = shutil.copytree(Path(__file__).parents[1] / "formats/1/case", tmp_path / "case")
    before = sm.load(folder)
    expected = sm.optimize(before, "wc").objective
    patient = shutil.copy(folder / "case.mat", tmp_path / "patient.mat")
    kept = (folder / "nominal.mat").stat().st_mtime_ns
    (folder / "scenario_range+3percent.mat").unlink()
    with pytest.raises(sm.SenrError, match="Run the dose calculation again"):
        sm.load(folder)
    sm.calculate_dose(patient, folder, scenarios=True, setup_mm=0, engine="octave")
    assert (folder / "nominal.mat").stat().st_mtime_ns == kept
    assert sm.optimize(sm.load(folder), "wc").objective == pytest.approx(expected, rel=1e-2)


def rewritten(name, record, **changes):
    def damage(folder):
        file = MatFile(folder / name)
        variables = {each: file.read(each) for each in file.names}
        write_mat(folder / name, variables | {record: fields(variables[record]) | changes})

    return damage


PLUS, MINUS = "scenario_range+3percent.mat", "scenario_range-3percent.mat"
DAMAGED = {
    "lacks nominal.mat": lambda folder: (folder / "nominal.mat").unlink(),
    "holds another scenario": lambda folder: shutil.copy(folder / MINUS, folder / PLUS),
    "not a finished file": lambda folder: write_mat(folder / PLUS, {"dij": 1.0}),
    "from another patient": rewritten(PLUS, "senrScenario", fingerprint={"patient": "other"}),
    "lists no valid files": rewritten("case.mat", "senrExport", files=cell("../a.mat")),
}


@pytest.mark.slow
@pytest.mark.parametrize("cause", DAMAGED)
def test_a_damaged_export_is_mended_by_running_it_again(tmp_path, matrad_root, cause):
    folder = shutil.copytree(Path(__file__).parents[1] / "formats/1/case", tmp_path / "case")
    patient = shutil.copy(folder / "case.mat", tmp_path / "patient.mat")
    DAMAGED[cause](folder)
    with pytest.raises(sm.SenrError, match=f"{cause}.* again") as refusal:
        sm.load(folder)
    if "Remove it" in str(refusal.value):  # it may be the user's, so no export replaces it
        (folder / PLUS).unlink()
    sm.calculate_dose(patient, folder, scenarios=True, setup_mm=0, engine="octave")
    assert sm.optimize(sm.load(folder), "wc").converged


def test_fewer_scenarios_fit_where_memory_is_short(monkeypatch):
    case = sm.load(DEMO_CASE)
    monkeypatch.setattr(memory, "free_memory_bytes", lambda: 50 * case.matrix.nnz)
    with pytest.raises(sm.SenrError, match="fewer scenarios"):
        sm.optimize(case, "wc")
    assert sm.optimize(replace(case, scenarios=case.scenarios[:2]), "wc").converged


@pytest.mark.parametrize(
    ("changes", "refused", "words", "cured"),
    [
        ({"scenarios": ()}, {"method": "wc"}, "use method 'wc-warp'", {"method": "wc-warp"}),
        ({}, {"method": "wc", "error_set": "combined"}, "'wc-warp'", {"method": "wc-warp"}),
        ({}, {"method": "conv", "lambda_b": 1}, "use senr", {"method": "senr"}),
        ({}, {"method": "wc-warp", "setup_mm": 0, "range_percent": 0}, "a size", {"setup_mm": 1}),
        ({}, {"start": [1, 2]}, "same stf", {"start": np.ones(291)}),
        ({}, {"goals": [("CVT", "Min[Gy] >= 50")]}, "'CTV'", {"goals": [("CTV", "Min[Gy] >= 50")]}),
        ({}, {"goals": [("CTV", "Min[Gy] >= 50")], "solver": "fista"}, "out", {"solver": None}),
    ],
)
def test_settings(changes, refused, words, cured):
    case = replace(sm.load(DEMO_CASE), **changes)
    with pytest.raises(sm.SenrError, match=words):
        sm.optimize(case, **refused)
    assert sm.optimize(case, **refused | cured).converged
