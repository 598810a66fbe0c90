"""matRad's own ion examples, with the optimiser's name swapped. They take minutes: `-m slow`.

They run to their last line. Plotting functions do nothing, but their arguments are evaluated.
To be quick, energy layers are 8 mm apart, and a small phantom stands in for the patients that
matRad's source lacks. Every other change is listed in `EXAMPLES`.
"""

import pytest
from octave import run_matrad

pytestmark = pytest.mark.slow

PLOTS = """figure subplot imagesc colorbar colormap jet colorcube title plot hist legend xlabel
    ylabel grid hold axis gca uicontrol matRad_plotSlice matRad_compareDose matRad_gammaIndex
    matRad_showDVH matRad_showQualityIndicators""".split()  # noqa: SIM905
PHANTOM = """
    builder = matRad_PhantomBuilder([44, 44, 30], [3, 3, 3], 1);
    over = @(varargin) struct(DoseObjectives.matRad_SquaredOverdosing(varargin{:}));
    builder.addSphericalOAR('Rectum', 4, 'offset', [0, 12, 0], 'objectives', over(300, 50));
    builder.addSphericalTarget('Target', RADIUS, 'objectives', ...
                               struct(DoseObjectives.matRad_SquaredDeviation(1000, 60)));
    builder.addBoxOAR('Body', [40, 40, 28], 'objectives', over(100, 30));
    [ct, cst] = builder.getctcst(); ct = matRad_calcWaterEqD(ct, 'protons');
    [cst{1, 5}.Priority, cst{2, 5}.Priority] = deal(2, 1); save -v6 NAME.mat ct cst; clear;
"""


def phantom(name, radius=6):
    return PHANTOM.replace("NAME", name).replace("RADIUS", str(radius))


def covered(plan, cube="RBExDose"):
    return f"""
        target = cst{{strcmp(cst(:, 3), 'TARGET'), 4}}{{1}};
        assert({plan}.senr.converged);
        assert(median({plan}.{cube}(target)) * pln.numOfFractions, 60, -0.03);"""


ROBUSTER = """
    spread = @(plan) max(arrayfun(@(i) std(plan.(sprintf('RBExDose_scen%d', i))(target)), 1:9));
    assert(spread(resultGUIrobust) < spread(resultGUI));"""
INTERPLAY = """
    assert(sum(vertcat(timeSequence.phaseMatrix), 2), resultGUI.w, 1e-9);
    assert(nnz(cellfun(@nnz, resultGUI.phaseDose)) > 1);
    moved = resultGUI.accRBExDose(target) ./ resultGUI.RBExDose(target);
    assert(abs(median(moved) - 1) < 0.05 && std(moved) > 0.01);"""
# By number: what stands in for the patient, the changes, and the checks at the end.
EXAMPLES = {
    5: (phantom("PROSTATE"), {}, covered("resultGUI")),
    6: (
        phantom("PROSTATE"),
        # matRad 3.2.2 has no such machine, and no reader for MCsquare's dij in Octave.
        {"'generic_MCsquare'": "'Generic'", "engine = 'MCsquare'": "engine = 'HongPB'"},
        covered("resultGUI"),
    ),
    7: (
        phantom("LIVER", 11),  # the example shows its hundredth ray
        {},
        "".join(map(covered, ("resultGUI", "resultGUI_effect", "resultGUI_BED"))),
    ),
    8: (
        "",
        {"[120,120,60]": "[52,52,30]"},
        covered("resultGUI") + covered("resultGUIrobust") + ROBUSTER,
    ),
    9: (phantom("BOXPHANTOM"), {}, covered("resultGUI") + INTERPLAY),
    # Helium's peaks are too sharp to cover a target from layers 8 mm apart.
    11: ("cfg.defaults.propStf.longitudinalSpotSpacing = 3;\n", {}, covered("resultGUI")),
    14: (
        phantom("PROSTATE"),
        {
            "= quantityOpt;": "= 'RBExDose';",  # the example never sets this variable
            # matRad calls its own optimiser in there.
            "spotRemover.reoptimize(cst,pln)": "senr_fluenceOptimization("
            "spotRemover.calcNewSpots().getDij(), cst, pln, spotRemover.getWeights())",
        },
        covered("resultGUI") + covered("resultGUI2") + "assert(spotRemover.numOfRemovedSpots > 0);",
    ),
    17: ("", {}, covered("resultGUI")),
}


@pytest.mark.parametrize("number", EXAMPLES)
def test_an_example_runs(matrad_root, tmp_path, number):
    before, changes, checks = EXAMPLES[number]
    (path,) = (matrad_root / "examples").glob(f"matRad_example{number}_*.m")
    source = path.read_text(encoding="ascii", errors="ignore")
    swap = {"matRad_fluenceOptimization(": "senr_fluenceOptimization(", "\nmatRad_rc": "\n%"}
    for old, new in (swap | changes).items():
        assert old in source
        source = source.replace(old, new)
    for name in PLOTS:
        stub = f"function varargout = {name}(varargin)\nvarargout = cell(1, nargout);\nend\n"
        (tmp_path / f"{name}.m").write_text(stub)
    coarse = "cfg.defaults.propStf.longitudinalSpotSpacing = 8;\n"
    run_matrad(coarse + before + source + checks, matrad_root, tmp_path, timeout=3000)
