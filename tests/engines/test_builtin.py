"""The engine builtin: when it is chosen, what its exports hold, and that matRad can follow them."""

import shutil
import sys

import numpy as np
import pydicom
import pytest
from octave import run_matrad
from workspaces import close, run

import senr_matrad as sm
from senr_matrad.engines.choice import opened
from senr_matrad.engines.forward import forward_doses
from senr_matrad.matfile.read import MatFile
from senr_matrad.matfile.values import fields, records
from senr_matrad.matfile.write import write_mat
from senr_matrad.matrad.for_engines.phantom import write_phantom
from senr_matrad.matrad.variables.dij import PARTS, MatrixReader
from senr_matrad.matrad.variables.scenarios import Export
from senr_matrad.matrad.variables.stf import struct_array
from senr_matrad.model.error_sets import NOMINAL
from senr_matrad.model.quantity import ALPHA, SQRT_BETA
from senr_matrad.runtime.locations import DEMO_MACHINES

SMALL = "pln.propStf.bixelWidth = 12; pln.propStf.longitudinalSpotSpacing = 9; cfg.logLevel = 1;"


@pytest.fixture
def alone(tmp_path, monkeypatch):
    """A computer with no matRad and no outside engine."""
    monkeypatch.setenv("MATRAD_ROOT", str(tmp_path / "absent"))
    monkeypatch.setenv("SENR_OCTAVE", "no-such-octave")
    for name in ("SENR_USERFOLDERS", "MATRAD_USERDATA"):
        monkeypatch.delenv(name, raising=False)
    for name in ("matlab", "pyRadPlan"):
        monkeypatch.setitem(sys.modules, name, None)


def phantom(folder, machine="Demo", pln=None, ct=None, **settings):
    """With one beam. `settings` go into pln.propDoseCalc."""
    write_phantom(path := folder / "patient.mat")
    file = MatFile(path)
    variables = {name: file.read(name) for name in ("ct", "cst", "pln")}
    given = fields(variables["pln"]) | {"machine": machine, **(pln or {})}
    given["propStf"] = {"gantryAngles": 55, "couchAngles": 0, "bixelWidth": 9}
    given["propDoseCalc"] = {"doseGrid": fields(given["propDoseCalc"])["doseGrid"], **settings}
    write_mat(path, variables | {"pln": given, "ct": fields(variables["ct"]) | (ct or {})})
    return path


def settings_in(folder):
    return fields(fields(MatFile(folder / "case.mat").read("pln"))["propDoseCalc"])


def test_it_needs_no_other_program_and_resumes(alone, tmp_path, capsys):
    folder = tmp_path / "case"
    words = "dose", phantom(tmp_path), "-o", folder, "--scenarios", "--setup-mm", "0", "--json"
    status, reply, err = run(capsys, *words)
    assert (status, reply["scenarios"]) == (0, ["range -3%", "range +3%"])
    assert "Dose engine: builtin" in err
    assert not settings_in(folder)["ignoreOutsideDensities"].any()
    assert "senrShifterScatter" not in settings_in(folder)

    kept, cut = (folder / "nominal.mat").stat().st_mtime_ns, folder / "scenario_range+3percent.mat"
    cut.write_bytes(cut.read_bytes()[:5000])
    assert run(capsys, *words)[0] == 0
    assert (folder / "nominal.mat").stat().st_mtime_ns == kept

    case = sm.load(folder)
    weights = np.linspace(1, 2, case.n_spots)
    with opened("builtin", None, False) as engine:
        errors = Export.at(folder).errors
        doses = [dose.flat() for (dose,) in forward_doses(engine, case, weights, errors)]
    matrices = [case.matrix, *map(case.scenario_matrix, case.scenarios)]
    for dose, matrix in zip(doses, matrices, strict=True):
        assert close(dose, matrix @ weights, 1e-5)
    assert not close(doses[0], doses[2], 0.01)


def test_a_missing_machine_has_a_cure_and_then_travels_with_the_case(alone, tmp_path):
    patient, folder = phantom(tmp_path, "Site"), tmp_path / "case"
    with pytest.raises(sm.SenrError, match=r"protons_Site.*machines.*USERFOLDERS.*MATRAD_ROOT"):
        sm.calculate_dose(patient, folder)
    (home := tmp_path / "machines").mkdir()
    shutil.copy(DEMO_MACHINES / "protons_Demo.mat", home / "protons_Site.mat")
    sm.calculate_dose(patient, folder)

    machine = fields(MatFile(home / "protons_Site.mat").read("machine"))
    machine["meta"] = fields(machine["meta"]) | {"fitAirOffset": 77}
    write_mat(home / "protons_Site.mat", {"machine": machine})
    with pytest.raises(sm.SenrError, match="from another machine"):
        sm.calculate_dose(patient, folder)
    shutil.rmtree(home)
    case = sm.load(folder)
    assert not sm.verify(case, sm.optimize(case), errors=[(3, 0, 0, 0)]).nominal_miss


def test_a_users_machine_in_the_output_folder_is_never_replaced(alone, tmp_path):
    (theirs := tmp_path / "case/machines/protons_Demo.mat").parent.mkdir(parents=True)
    theirs.write_bytes(b"mine" * 100)
    for _ in range(2):
        with pytest.raises(sm.SenrError, match="is in the way"):
            sm.calculate_dose(phantom(tmp_path), tmp_path / "case")
    assert theirs.read_bytes() == b"mine" * 100


@pytest.mark.parametrize(
    ("changes", "named"),
    [({"engine": "SubsamplingPB"}, "SubsamplingPB"), ({"pln": {"multScen": "rndScen"}}, "rndScen")],
)
def test_what_only_matrad_can_do_is_left_to_it(alone, tmp_path, changes, named):
    patient = phantom(tmp_path, **changes)
    with pytest.raises(sm.SenrError, match=f"builtin cannot be used.*{named}.*no-such-octave"):
        sm.calculate_dose(patient, tmp_path / "case")
    with pytest.raises(sm.SenrError, match=f"{named}.*Use the engine matlab or octave"):
        sm.calculate_dose(patient, tmp_path / "case", engine="builtin")


def test_a_model_for_another_ion_is_refused(alone, tmp_path):
    with pytest.raises(sm.SenrError, match="'HEL' holds only for helium"):
        sm.calculate_dose(phantom(tmp_path, pln={"bioModel": "HEL"}), tmp_path / "case")


def test_oxygen_with_mkm_from_matrads_user_data(alone, tmp_path, monkeypatch):
    machine = fields(MatFile(DEMO_MACHINES / "protons_Demo.mat").read("machine"))
    data = [each | {"zs": 12 + 0 * each["depths"]} for each in records(machine["data"])]
    (tmp_path / "user/machines").mkdir(parents=True)
    path = tmp_path / "user/machines/oxygen_Site.mat"
    write_mat(path, {"machine": machine})
    monkeypatch.setenv("MATRAD_USERDATA", f"{tmp_path / 'other'};{tmp_path / 'user'}")
    patient = phantom(tmp_path, "Site", {"radiationMode": "oxygen", "bioModel": "MKM"})
    with pytest.raises(sm.SenrError, match=r"'MKM' needs a machine file with the field data\.zs"):
        sm.calculate_dose(patient, tmp_path / "case")
    write_mat(path, {"machine": machine | {"data": struct_array(data)}})
    case = sm.load(sm.calculate_dose(patient, tmp_path / "mkm"))
    ones = np.ones(case.n_spots)
    dose, alpha, beta = case.matrix @ ones, case.alpha_x, case.beta_x
    assert close((case.parts[ALPHA] @ ones), (alpha + 12 * beta) * dose, 1e-4)
    assert close((case.parts[SQRT_BETA] @ ones), np.sqrt(beta) * dose, 1e-4)
    sm.export_dicom(sm.optimize(case, "conv", max_iterations=2), tmp_path / "dicom")
    (beam,) = pydicom.dcmread(tmp_path / "dicom/RN.dcm").IonBeamSequence
    assert (beam.RadiationMassNumber, beam.RadiationAtomicNumber) == (16, 8)


def test_an_export_never_mixes_engines(alone, tmp_path):
    patient = phantom(tmp_path)
    folder = sm.calculate_dose(patient, tmp_path / "case")
    with pytest.raises(sm.SenrError, match=r"of the engine builtin.*overwrite"):
        sm.calculate_dose(patient, folder, engine="octave")
    file = MatFile(folder / "case.mat")
    variables = {name: file.read(name) for name in file.names}
    record = {key: v for key, v in fields(variables["senrExport"]).items() if key != "engine"}
    write_mat(folder / "case.mat", variables | {"senrExport": record})
    with pytest.raises(sm.SenrError, match=r"matRad began this export.*no-such-octave"):
        sm.calculate_dose(patient, folder)
    with pytest.raises(sm.SenrError, match="export of matRad"):
        sm.calculate_dose(patient, folder, engine="builtin")
    assert Export.at(sm.calculate_dose(patient, folder, overwrite=True)).engine == "builtin"


def test_scenarios_get_let_once_a_goal_needs_it(alone, tmp_path):
    asked = {"scenarios": True, "setup_mm": 0}
    case = sm.load(sm.calculate_dose(phantom(tmp_path), tmp_path / "case", **asked))
    assert "let_dose" in case.parts and not case.scenarios[0].parts
    (sheet := tmp_path / "let.csv").write_text("structure,goal\nCord,LETd(>10Gy) Max <= 5\n")
    patient = phantom(tmp_path, pln={"propOpt": {"senr": {"goals": str(sheet)}}})
    case = sm.load(sm.calculate_dose(patient, tmp_path / "case", **asked))
    assert case.scenario_matrix(case.scenarios[0], "let_dose").nnz


@pytest.mark.parametrize("variable", ["SENR_USERFOLDERS", "MATRAD_USERDATA"])
def test_the_scanners_table_is_found_in_a_user_folder(alone, tmp_path, monkeypatch, variable):
    scanner = {"Manufacturer": "A Maker", "ManufacturerModelName": "One", "ConvolutionKernel": "B"}
    patient = phantom(tmp_path, ct={"dicomInfo": scanner})
    (tmp_path / "hluts").mkdir()
    table = tmp_path / "hluts/A_Maker-One-ConvolutionKernel-B_protons.hlut"
    table.write_text("# HU, stopping power\n-1024 0\n0 1.2\n3000 3\n")
    monkeypatch.setenv(variable, str(tmp_path))
    case = sm.load(sm.calculate_dose(patient, tmp_path / "case"))
    assert np.allclose(case.density[case.ct_hu == 0], 1.2)
    table.write_text("-1024 0\n0 1.1\n3000 3\n")
    with pytest.raises(sm.SenrError, match="from another patient"):
        sm.calculate_dose(patient, tmp_path / "case")
    table.write_text("HU, ratio\n")
    with pytest.raises(sm.SenrError, match="not two columns"):
        sm.calculate_dose(patient, tmp_path / "case")


@pytest.mark.filterwarnings("ignore::senr_matrad.SenrWarning")
def test_phases_biology_and_planned_errors_are_exported_as_by_matrad(matrad_root, tmp_path):
    script = f"""
        [ct, cst, pln] = tinyPatient('helium', 'HEL', 2); {SMALL} pln.propOpt.scen4D = 'all';
        pln.propStf.gantryAngles = 0; pln.propStf.couchAngles = 0; pln.propStf.isoCenter(2, :) = [];
        pln.propDoseCalc.ignoreOutsideDensities = false; pln.propDoseCalc.calcLET = true;
        stf = matRad_generateStf(ct, cst, pln);
        pln.multScen = struct('model', 'wcScen', 'ctScenProb', [1 0.25; 2 0.75]);
        save -v6 patient.mat ct cst pln stf
        options = struct('stf', stf, 'scenarios', false, 'errorSet', [], 'setupMm', [], ...
                         'rangePercent', [], 'overwrite', false, 'sheetAsksLet', false);
        senr.export.prepareExport('theirs', ct, cst, pln, options);
        senr.export.calcMatrix('theirs', 1); senr.export.calcMatrix('theirs', 9);"""
    run_matrad(script, matrad_root, tmp_path)
    ours = Export.at(sm.calculate_dose(tmp_path / "patient.mat", tmp_path / "ours"))
    theirs = Export.at(tmp_path / "theirs")
    assert [path.name for path in ours.paths] == [path.name for path in theirs.paths]
    assert np.allclose(ours.weights, theirs.weights)
    assert np.allclose(ours.phase_weights(2), theirs.phase_weights(2))
    target = sm.load(tmp_path / "ours").structures[0].voxels  # matRad loses voxels at the skin
    for k in (0, 8):
        files = [export.opened(k)[0] for export in (ours, theirs)]
        for phase in (0, 1):
            for name in ("physicalDose", *PARTS):
                one, other = (matrix_in(file, name, phase)[target].toarray() for file in files)
                assert close(one, other, 2e-3), (k, phase, name)
            for name in ("ax", "bx"):
                one, other = (fields(file.read("dij"))[name][phase, 0] for file in files)
                assert np.allclose(one[target], other[target])


def matrix_in(file, name, phase):
    stored = fields(file.read("dij"))[name][phase, 0]
    return MatrixReader(file, signed=False).matrix(stored, name)


@pytest.mark.filterwarnings("ignore::senr_matrad.SenrWarning")
@pytest.mark.parametrize("ion", ["protons", "carbon"])
def test_matrad_follows_the_scatter_of_a_shifter(matrad_root, tmp_path, ion):
    script = f"""
        [ct, cst, pln] = tinyPatient('{ion}', 'none'); {SMALL}
        stf = matRad_generateStf(ct, cst, pln)(1);
        for r = 1:numel(stf.ray)
            [stf.ray(r).rangeShifter.eqThickness] = deal(12);
            [stf.ray(r).rangeShifter.sourceRashiDistance] = deal(stf.SAD - 400);
        end
        save -v6 patient.mat ct cst pln stf
        pln.propDoseCalc.senrShifterScatter = false; save -v6 sharp.mat ct cst pln stf"""
    run_matrad(script, matrad_root, tmp_path)
    case = sm.load(sm.calculate_dose(tmp_path / "patient.mat", tmp_path / "case"))
    sharp = sm.load(sm.calculate_dose(tmp_path / "sharp.mat", tmp_path / "sharp"))
    assert settings_in(tmp_path / "case")["senrShifterScatter"].all()
    weights = np.linspace(1, 2, case.n_spots)
    with opened("octave", None, False) as engine:
        ((dose,),) = forward_doses(engine, case, weights, NOMINAL)
    dosed = dose.flat() > 0
    assert close(dose.flat()[dosed], (case.matrix @ weights)[dosed], 2e-3)
    assert not close(dose.flat()[dosed], (sharp.matrix @ weights)[dosed], 1e-2)

    script = """
        load case/case.mat; load case/nominal.mat; w = ones(dij.totalNumOfBixels, 1);
        assert(any(matRad_calcCubes(w, dij).physicalDose(:)));
        assert(any(matRad_calcDoseForward(ct, cst, stf, pln, w).physicalDose(:)));"""
    run_matrad(script, matrad_root, tmp_path)


def test_verify_takes_matrad_whichever_pencil_beam_made_the_case(matrad_root, tmp_path, capsys):
    patient = phantom(tmp_path)
    for made_with in ("builtin", "octave"):
        case = sm.load(sm.calculate_dose(patient, tmp_path / made_with, engine=made_with))
        result = sm.verify(case, np.ones(case.n_spots), errors=[(3, 0, 0, 0)])
        assert "Dose engine: octave" in capsys.readouterr().err.splitlines()[1]
        assert not result.nominal_miss
