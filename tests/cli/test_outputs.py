"""We replace only what we wrote, and refuse a user's file before any work is done."""

import shutil
from pathlib import Path

import pytest
from demo_case import DEMO_CASE
from scipy.io import savemat

import senr_matrad as sm
from senr_matrad.cli import main
from senr_matrad.cli.interrupt import Stopped, saving_beside
from senr_matrad.errors import Interrupted
from senr_matrad.matrad.for_engines.phantom import write_phantom
from senr_matrad.matrad.our_files import export_files
from senr_matrad.runtime.writable import prepare_folder

FORMATS = Path(__file__).parents[1] / "formats"
CASE, PLAN = FORMATS / "1" / "case", FORMATS / "1" / "plan.mat"
SHEET = b"structure,goal\nCord,Max[Gy] <= 45\n"


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def refused(monkeypatch, capsys):
    """Check that a command names `path`, starts no work, and changes no file."""

    def work(*arguments, **keywords):
        pytest.fail("the work began")

    def files():
        return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}

    def check(path, *words):
        for name in (
            *("cli.optimize.optimize_case", "cli.evaluate.evaluation_of", "cli.demo.optimize"),
            *("api.compare.optimize", "api.tune.optimize", "study.run.local_pool"),
            "api.calculate_dose.opened",
        ):
            monkeypatch.setattr(f"senr_matrad.{name}", work)
        before = files()
        assert main([str(word) for word in words]) == 1
        assert f"{Path(path)} is in the way" in capsys.readouterr().err
        assert files() == before

    return check


def put(name, content=SHEET):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_bytes(content)


@pytest.mark.parametrize("name", ["protocol.csv", "protocol.html"])
def test_a_report_spares_the_users_file(name, refused):
    put(name)
    refused(name, "evaluate", CASE, PLAN, "--report", "protocol.html")


def users_files():
    plan = PLAN.read_bytes()
    savemat("notes.mat", {"notes": 1.0})
    return {
        "patient": (CASE / "case.mat").read_bytes(),
        "sheet": SHEET,
        "matrix": (CASE / "nominal.mat").read_bytes(),
        "saved again": b"MATLAB 5.0 MAT-file, Platform: PCWIN64".ljust(116) + plan[116:],
        "appended to": plan + Path("notes.mat").read_bytes()[128:],
    }


@pytest.mark.parametrize("what", ["patient", "sheet", "matrix", "saved again", "appended to"])
@pytest.mark.parametrize("words", [["optimize", CASE], ["refine", CASE, PLAN]])
def test_a_plan_spares_the_users_file(what, words, refused):
    put("x.mat", users_files()[what])
    refused("x.mat", *words, "-o", "x.mat")


@pytest.mark.parametrize(
    ("words", "name"),
    [
        *((["compare", CASE], name) for name in ("report.csv", "report.html", "Conv.mat")),
        *((["tune", CASE], name) for name in ("plan.mat", "sweep.csv", "sweep.html")),
        *((["demo"], name) for name in ("report.csv", "report.html", "conv.mat")),
    ],
)
def test_a_used_folder_keeps_the_users_file(words, name, refused):
    put(f"out/{name}")
    refused(f"out/{name}", *words, "-o", "out")


@pytest.mark.parametrize(
    "name", ["report.csv", "a/report.html", "a/dose.json", "a/plans/Conv.mat", "a/plans/Conv.json"]
)
def test_a_study_spares_the_users_file(name, refused):
    shutil.copytree(CASE, "patients/a")
    put(f"out/{name}")
    refused(f"out/{name}", "study", "patients", "-o", "out")


@pytest.mark.parametrize("name", ["case.mat", "nominal.mat", "scenario_range+3percent.mat"])
def test_dose_spares_the_users_file_even_with_overwrite(name, refused):
    write_phantom(Path("patient.mat"))
    shutil.copytree(CASE, "out")
    shutil.copy("patient.mat", f"out/{name}")
    refused(f"out/{name}", "dose", "patient.mat", "-o", "out", "--overwrite")


@pytest.mark.parametrize("case", [DEMO_CASE / "case.mat", *sorted(FORMATS.rglob("case.mat"))])
def test_the_exports_of_every_release_are_ours_even_with_a_matrix_cut_short(case):
    folder = Path(shutil.copytree(case.parent, "out"))
    prepare_folder(folder, export_files(folder))
    put("out/nominal.mat", (folder / "nominal.mat").read_bytes()[:500])
    prepare_folder(folder, export_files(folder))
    (folder / "case.mat").unlink()
    with pytest.raises(sm.SenrError, match=r"nominal\.mat is in the way"):
        prepare_folder(folder, export_files(folder))


def test_a_plan_replaces_an_empty_file_and_the_plans_of_every_release(plans):
    earlier = [path.read_bytes() for path in FORMATS.rglob("*plan.mat")]
    for content in (b"", *earlier):
        put("plan.mat", content)
        plans[0].save("plan.mat")
        assert Path("plan.mat").read_bytes() != content
    plans[1].save("plan.mat")
    put("plan.mat")
    with pytest.raises(sm.SenrError, match="is in the way"):
        plans[0].save("plan.mat")


def test_a_page_replaces_only_its_own_kind():
    case = sm.load(DEMO_CASE)
    tuning = sm.tune(case, lambdas=[1])
    report = sm.evaluate(case, [tuning.plan], samples=0)
    for _ in range(2):
        report.save("report.html")
        tuning.save("sweep.html")
    for result, other in ((report, "sweep"), (tuning, "report")):
        for suffix in (".html", ".csv"):
            shutil.copy(other + suffix, taken := Path("other" + suffix))
            with pytest.raises(sm.SenrError, match=f"{taken} is in the way"):
                result.save("other.html")
            assert list(Path().glob("other.*")) == [taken]
            taken.unlink()
    put("report.csv", Path("report.csv").read_bytes().replace(b'"', b""))  # as Excel saves it
    with pytest.raises(sm.SenrError, match="is in the way"):
        report.save("report.html")


def test_an_interrupted_plan_steps_aside(plans):
    put("plan.interrupted.mat")
    for _ in range(2):
        with pytest.raises(Stopped) as stop, saving_beside(Path("plan.mat"), []):
            raise Interrupted(plans[0])
        assert stop.value.output == Path("plan.interrupted-2.mat")
    assert Path("plan.interrupted.mat").read_bytes() == SHEET


def test_dicom_goes_on_after_a_kill_and_beside_a_file_managers_file():
    pytest.importorskip("pydicom")
    put("out/.DS_Store")
    put("out/unfinished.partial/CT.0001.dcm", b"cut short")
    plans = []
    for _ in range(2):
        files = sm.export_dicom(PLAN, "out")["files"]
        assert sorted(path.name for path in Path("out").iterdir()) == [".DS_Store", *files]
        plans.append(Path("out/RN.dcm").read_bytes())
    assert plans[0] != plans[1]


@pytest.mark.parametrize("name", ["RN.dcm", "notes.txt", "unfinished.partial/notes.txt"])
def test_dicom_spares_the_users_file(name):
    pytest.importorskip("pydicom")
    put(f"out/{name}")
    with pytest.raises(sm.SenrError, match=Path(name).name):
        sm.export_dicom(PLAN, "out")
    assert Path("out", name).read_bytes() == SHEET


def test_dicom_neither_joins_nor_deletes_what_is_left_of_an_earlier_export():
    pytest.importorskip("pydicom")
    sm.export_dicom(PLAN, "out")
    shutil.copy("out/CT.0001.dcm", "out/CT.9999.dcm")
    before = {path: path.read_bytes() for path in Path("out").iterdir()}
    with pytest.raises(sm.SenrError, match=r"already holds CT\.9999"):
        sm.export_dicom(PLAN, "out")
    assert {path: path.read_bytes() for path in Path("out").iterdir()} == before
