"""Spots that MATLAB asks Python to place for errors, judged on the dose that matRad gives them."""

import pytest
from octave import run_matrad

import senr_matrad as sm
from senr_matrad.model.error_sets import combined_errors
from senr_matrad.planning.spot_reach import uncovered

# One beam, which reaches half of the target through 24 mm of lung.
BESIDE_LUNG = """
    pln.propStf = struct('gantryAngles', 0, 'couchAngles', 0, 'bixelWidth', 6, ...
                         'longitudinalSpotSpacing', 5, 'isoCenter', [0, 0, -2]);
    [x, y] = meshgrid(ct.x, ct.y, ct.z);
    lung = x > 0 & y > -38 & y < -12;"""
# Each of matRad's spots is kept as it is, and each ray has one value of each field a spot.
KEEPS_MATRADS = """
    own = matRad_generateStf(ct, cst, pln);
    spots = @(b) [repelem(vertcat(b.ray.rayPos, zeros(0, 3)), b.numOfBixelsPerRay, 1), ...
                  repelem(vertcat(b.ray.targetPoint), b.numOfBixelsPerRay, 1), ...
                  [b.ray.energy]', [b.ray.focusIx]', [[b.ray.rangeShifter].eqThickness]'];
    assert(all(ismember(round(1e6 * spots(own)), round(1e6 * spots(wide)), 'rows')));
    assert(rows(unique(spots(wide), 'rows')), wide.totalNumOfBixels);
    assert(all(arrayfun(@(ray) all(diff(ray.energy) > 0), wide.ray)));
    assert(numel([wide.ray.minMU]), wide.totalNumOfBixels);"""


def missed(folder, *sizes):
    return uncovered(sm.load(folder), combined_errors(*sizes))[0].size


@pytest.mark.parametrize("ion", ["protons", "helium", "carbon"])
def test_spots_follow_the_target_into_the_depths_beside_lung(tmp_path, matrad_root, ion):
    script = f"""[ct, cst, pln] = tinyPatient('{ion}', 'none'); {BESIDE_LUNG}
        cst{{1, 4}}{{1}} = cst{{1, 4}}{{1}} + 4;  % deep enough for carbon's lowest energy
        ct.cubeHU{{1}}(lung) = -750; pln.propStf.useRangeShifter = false;
        wide = senr_exportCase('wide', ct, cst, pln, 'setupMm', 5, 'rangePercent', 4);
        {KEEPS_MATRADS}
        senr_exportCase('own', ct, cst, pln, 'stf', own);"""
    run_matrad(script, matrad_root, tmp_path)
    assert missed(tmp_path / "wide", 5, 4) == 0 < missed(tmp_path / "own", 5, 4)


def test_spots_follow_the_sessions_table_and_defaults_with_any_objective(tmp_path, matrad_root):
    (tmp_path / "table").mkdir()
    (tmp_path / "table/matRad_loadHLUT.m").write_text(
        "function t = matRad_loadHLUT(c, m), t = [-1024 0; 0 1.3; 3000 3]; end"
    )
    script = """[ct, cst, pln] = tinyPatient('protons', 'none'); addpath(fullfile(pwd, 'table'));
        pln.propStf = struct('gantryAngles', 20); cfg.defaults.propStf.bixelWidth = 9;
        cst{1, 6}{1}.className = 'OurOwnObjective'; pln = rmfield(pln, 'numOfFractions');
        ours = senr_generateStf(ct, cst, pln, 'setupMm', 0, 'rangePercent', 0);
        assert([ours.ray.energy], [matRad_generateStf(ct, cst, pln).ray.energy]);
        assert(ours.bixelWidth, 9);"""
    run_matrad(script, matrad_root, tmp_path)


def test_a_target_at_the_skin_gets_the_range_shifter_only_if_allowed(tmp_path, matrad_root):
    script = f"""[ct, cst, pln] = tinyPatient('carbon', 'none'); {BESIDE_LUNG}
        shifters = @(stf) [stf.ray.rangeShifter];
        pln.propStf.useRangeShifter = false;
        assert(~any([shifters(senr_generateStf(ct, cst, pln)).eqThickness]));
        pln.propStf.useRangeShifter = true;
        for deeper = [3, 0]  % at first only the errors need it
            moved = cst; moved{{1, 4}}{{1}} = cst{{1, 4}}{{1}} + deeper;
            wide = senr_generateStf(ct, moved, pln, 'rangePercent', 30);
            own = matRad_generateStf(ct, moved, pln);
            assert(any([shifters(own).ID]), deeper == 0);
            used = shifters(wide)([shifters(wide).ID] == 1);
            assert(unique([used.eqThickness]), 37);
            assert(wide.SAD - unique([used.sourceRashiDistance]), 120, 15);
        end
        wide = senr_exportCase('wide', ct, cst, pln, 'setupMm', 5, 'rangePercent', 4);
        {KEEPS_MATRADS}"""
    run_matrad(script, matrad_root, tmp_path)
    assert missed(tmp_path / "wide", 5, 4) == 0
