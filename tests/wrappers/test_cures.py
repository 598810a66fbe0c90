"""For each refusal on the MATLAB side, the cure that it names gives a plan."""

import sys

import pytest
from octave import run_matrad

from senr_matrad.matrad.for_engines.phantom import write_phantom

START = """
    load phantom.mat; pln.propStf.gantryAngles = 180; pln.propStf.couchAngles = 0;
    pln.propStf.isoCenter = [0 0 0]; pln.propStf.bixelWidth = 18;
    pln.propStf.longitudinalSpotSpacing = 15; pln.propOpt.senr.method = 'conv';
    stf = matRad_generateStf(ct, cst, pln); dij = matRad_calcDoseInfluence(ct, cst, stf, pln);
    senr_exportCase('old', ct, cst, pln, 'stf', stf); save -v6 sound.mat ct cst pln stf dij;
    f = @senr_fluenceOptimization; root = fileparts(which('matRad_rc')); whole = path();
"""
EXPORT = "senr_exportCase(folder, ct, cst, pln, more{:}); r = f(folder, cst, pln);"
PLAN = "r = f(dij, cst, pln, more{:});"
NO_MATRAD = "parts = strsplit(whole, pathsep); rmpath(parts{strncmp(parts, root, numel(root))});"
RC = "path(whole);"  # the path that matRad_rc made; it does so only once in a process

# By the words of the cure: the call, the fault, and the cure.
REFUSED = {
    "in that order": (PLAN, "[cst, pln] = deal(pln, cst);", "[cst, pln] = deal(pln, cst);"),
    "name-value pairs": (PLAN, "more = {'stf'};", "more = {'stf', stf};"),
    "The names are ct, stf": (PLAN, "more = {'sft', stf};", "more{1} = 'stf';"),
    "Calculate it with matRad_calcDoseInfluence": (
        PLAN,
        "dij = [];",
        "dij = matRad_calcDoseInfluence(ct, cst, stf, pln);",
    ),
    "senr_python(path)": (
        PLAN,
        "senr_python('/no/python');",
        "senr_python(getenv('SENR_PYTHON'));",
    ),
    "'ct', ct, 'stf', stf": (
        PLAN,
        "pln.propOpt.senr.method = 'wc-warp';",
        "more = {'ct', ct, 'stf', stf};",
    ),
    "is not on the path. Run its matRad_rc": (PLAN, NO_MATRAD, RC),
    "needs matRad 3. Run its matRad_rc": (EXPORT, NO_MATRAD, RC),
    "the type TARGET": (EXPORT, "cst{1, 3} = 'OAR';", "cst{1, 3} = 'TARGET';"),
    "Set pln.propStf.gantryAngles": (
        EXPORT,
        "pln.propStf = rmfield(pln.propStf, 'gantryAngles');",
        "pln.propStf.gantryAngles = 180;",
    ),
    "one of both": (EXPORT, "pln.propStf.couchAngles = [0 0];", "pln.propStf.couchAngles = 0;"),
    "settings as a struct": (
        EXPORT,
        "kept = pln.propDoseCalc;"
        " pln.propDoseCalc = DoseEngines.matRad_ParticleHongPencilBeamEngine();",
        "pln.propDoseCalc = kept;",
    ),
    "numbers from 1 to 1": (EXPORT, "pln.propOpt.scen4D = 2;", "pln.propOpt.scen4D = 1;"),
    "only ions are supported": (
        EXPORT,
        "pln.radiationMode = 'photons';",
        "pln.radiationMode = 'protons';",
    ),
    "even slices": (EXPORT, "ct.z(end) = ct.z(end) + 1;", "ct.z(end) = ct.z(end) - 1;"),
    "one of axes, combined": (EXPORT, "more = {'errorSet', 'all'};", "more{2} = 'axes';"),
    "0 or more": (EXPORT, "more = {'setupMm', -1};", "more{2} = 1;"),
    "Leave it out": (EXPORT, "more = {'stf', rmfield(stf, 'machine')};", "more = {};"),
    "Cannot make": (EXPORT, "folder = 'phantom.mat/case';", "folder = 'elsewhere';"),
    "the option overwrite": (
        EXPORT,
        "folder = 'old'; ct.cubeHU{1}(10000) = 7;",
        "more = {'overwrite', true};",
    ),
    "or overwrite it": (
        EXPORT,
        "mkdir(folder); copyfile('phantom.mat', [folder, '/case.mat']);",
        "more = {'overwrite', true};",
    ),
    "Use its default pencil beam": (
        EXPORT,
        "more = {'stf', stf}; pln.multScen = matRad_WorstCaseScenarios(ct);"
        " pln.propDoseCalc.engine = 'SubsamplingPB';",
        "pln.propDoseCalc.engine = 'HongPB'; more(3:4) = {'overwrite', true};",
    ),
}


@pytest.mark.slow
def test_each_cure_gives_a_plan(tmp_path, matrad_root, monkeypatch):
    monkeypatch.setenv("SENR_PYTHON", sys.executable)
    write_phantom(tmp_path / "phantom.mat")
    script = START + "".join(
        f"""
        load sound.mat; more = {{}}; folder = 'case{k}'; r = []; {fault}
        try, {call} catch e, printf('\\nrefused {k}: %s\\n', e.message); end
        {cure} {call}
        printf('\\nplanned {k}: %d\\n', r.senr.converged && any(r.w));"""
        for k, (call, fault, cure) in enumerate(REFUSED.values())
    )
    said = dict(
        line.partition(": ")[::2]
        for line in run_matrad(script, matrad_root, tmp_path, 1500).splitlines()
    )
    wrong = [w for k, w in enumerate(REFUSED) if w not in said.get(f"refused {k}", "")]
    assert not wrong and [said[f"planned {k}"] for k in range(len(REFUSED))] == ["1"] * len(REFUSED)
