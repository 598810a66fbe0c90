"""How the MATLAB side calculates and writes matrices."""

import pytest
from demo_case import DEMO_CASE
from octave import quoted, run_matrad

from senr_matrad.matrad.for_engines.phantom import write_phantom

LOAD_DEMO = f"load({quoted(DEMO_CASE / 'case.mat')});"
THREE_BEAMS = """
    load phantom.mat; pln.propStf.gantryAngles = [0 55 200]; pln.propStf.couchAngles = [0 10 0];
    pln.propStf.isoCenter = zeros(3); pln.propStf.bixelWidth = 14;
    pln.propStf.longitudinalSpotSpacing = 12;
    stf = senr.plain(matRad_generateStf(ct, cst, pln)); pln = senr.dose.nominalPlan(pln);
    pln.propDoseCalc.calcLET = true; pln.propDoseCalc.keepRadDepthCubes = true;
    stf(2).ray(1).maxMU(:) = 7;"""


@pytest.mark.slow
def test_beam_by_beam_the_dij_is_matrads_own(tmp_path, matrad_root):
    write_phantom(tmp_path / "phantom.mat")
    script = f"""{THREE_BEAMS}
        theirs = matRad_calcDoseInfluence(ct, cst, stf, pln);
        assert(nnz(theirs.mLETDose{{1}}) > 0 && numel(theirs.radDepthCubes) == 3);
        cfg.logLevel = 3;
        senr_exportCase('export', ct, cst, pln, 'stf', stf, 'scenarios', true, 'setupMm', 0);
        load export/nominal.mat; assert(isequaln(dij, senr.plain(theirs)));"""
    output = run_matrad(script, matrad_root, tmp_path)
    assert output.count("Dose calculation finished") == 9  # three matrices, and none as a whole
    assert not list(tmp_path.glob("export/*.partial"))


def test_beams_that_differ_in_an_unknown_field_are_calculated_together(tmp_path, matrad_root):
    (tmp_path / "matRad_calcDoseInfluence.m").write_text(
        """function dij = matRad_calcDoseInfluence(ct, cst, stf, pln)
        if stf(end).gantryAngle == str2double(getenv('BROKEN')), error('no beam'); end
        dij = struct('physicalDose', {{sparse(2, 1)}}, 'beamNum', 1, 'novel', [stf.gantryAngle]);
        end"""
    )
    script = f"""{LOAD_DEMO}
        setenv('BROKEN', num2str(stf(3).gantryAngle));
        try, senr_exportCase('a', ct, cst, pln, 'stf', stf); catch e, disp(e.message); end
        setenv('BROKEN', ''); senr_exportCase('b', ct, cst, pln, 'stf', stf);
        load b/nominal.mat; assert(dij.novel, [stf.gantryAngle]);"""
    assert "no beam" in run_matrad(script, matrad_root, tmp_path)
    assert not list(tmp_path.glob("*/*.partial"))


def test_beams_beyond_2_gb_are_joined_from_their_blocks(tmp_path, matrad_root):
    script = f"""load({quoted(DEMO_CASE / "nominal.mat")});
        variables = senr.files.packDij(dij, 50000); variables.spent = [1 2];
        assert(numel(variables.dij.physicalDose{{1}}.blocks) > 1); senr.write('beam', variables);
        [both, spent] = senr.export.joinBeams({{'./beam', './beam'}}); assert(spent, [2 4]);
        assert(isequal(both.physicalDose{{1}}, [dij.physicalDose{{[1 1]}}]));"""
    run_matrad(script, matrad_root, tmp_path)


@pytest.mark.parametrize("kept", [0, 128, 132, -8])
def test_a_file_that_a_full_disk_cut_short_is_refused(tmp_path, matrad_root, kept):
    (tmp_path / "old.mat").write_text("earlier")
    (tmp_path / "save.m").write_text(
        f"""function save(file, varargin)
        a = 1:50; b = speye(9); builtin('save', '-v6', file, 'a', 'b');
        f = fopen(file); bytes = fread(f); fclose(f);
        f = fopen(file, 'w'); fwrite(f, bytes(1:mod({kept}, end))); fclose(f);
        end"""
    )
    script = f"""try, senr.write({quoted(tmp_path / "old.mat")}, struct('a', 1, 'b', 2));
        catch e, disp(e.message); end"""
    assert "it is incomplete" in run_matrad(script, matrad_root, tmp_path)
    assert (tmp_path / "old.mat").read_text() == "earlier" and not list(tmp_path.glob("*.partial"))
