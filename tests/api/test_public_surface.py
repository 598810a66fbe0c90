"""What the user docs show is the promise. These tests read the names from the docs themselves."""

import argparse
import ast
import dataclasses
import inspect
import re
import shutil
from pathlib import Path

import pytest
from demo_case import DEMO_CASE
from workspaces import run, saved, workspace

import senr_matrad as sm
from senr_matrad.cli.arguments import parser
from senr_matrad.model.settings import Settings
from senr_matrad.runtime.locations import DEMO_PATIENT

pytestmark = pytest.mark.filterwarnings("ignore::senr_matrad.SenrWarning")

ROOT = Path(__file__).parents[2]
REFERENCE = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
FOR_DEVELOPERS = ("contributing.md", "validation.md")  # these name other programs' flags
USER_PAGES = [
    ROOT / "README.md",
    *(page for page in sorted((ROOT / "docs").glob("*.md")) if page.name not in FOR_DEVELOPERS),
]
(COMMANDS,) = (a.choices for a in parser()._actions if isinstance(a, argparse._SubParsersAction))


def table(*heads):
    """The rows of the reference's table whose first columns have these heads."""
    body = REFERENCE.split(f"\n| {' | '.join(heads)} |", 1)[1].split("\n\n")[0]
    rows = [line.split("|")[1:-1] for line in body.splitlines()[2:]]
    assert rows
    return rows


def quoted(text):
    return re.findall(r"`([^`]+)`", text)


def flags_in(text):
    return set(re.findall(r"(?<![\w-])(?:--[a-z][a-z-]*|-o\b)", text))


def flags_of(command):
    return {flag for action in COMMANDS[command]._actions for flag in action.option_strings}


def text_of(folder, pattern):
    return "\n".join(path.read_text(encoding="utf-8") for path in (ROOT / folder).rglob(pattern))


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def require_signature(shown, function):
    """Names, places and defaults are as shown. The function may take more, after those."""
    shown = shown.replace(", *, ...)", ")").replace(", ...)", ")")
    scope = {}
    exec(f"def {shown}: pass", scope)
    (documented,) = (value for name, value in scope.items() if name != "__builtins__")
    actual = inspect.signature(function).parameters
    names = [name for name in actual if name != "self"]
    for place, each in enumerate(inspect.signature(documented).parameters.values()):
        if each.kind in (each.VAR_KEYWORD, each.VAR_POSITIONAL):
            assert each.kind in [parameter.kind for parameter in actual.values()], shown
            continue
        assert each.name in names, shown
        if each.kind is each.POSITIONAL_OR_KEYWORD:
            assert names[place] == each.name and actual[each.name].kind is each.kind, shown
        if each.default is not each.empty:
            assert actual[each.name].default == each.default, shown


def require_members(value, shown):
    for member in shown:
        found = getattr(value, member.partition("(")[0])
        if "(" in member:
            require_signature(member, found)


def keys_in(value):
    """Of a JSON value, at any depth."""
    if isinstance(value, dict):
        return set(value) | keys_in(list(value.values()))
    if isinstance(value, list):
        return {key for inner in value for key in keys_in(inner)}
    return set()


@pytest.fixture(scope="module")
def case():
    return sm.load(DEMO_CASE)


@pytest.fixture(scope="module")
def sources():
    return text_of("senr_matrad", "*.py") + text_of("matlab", "*.m")


def test_each_command_takes_its_flags():
    sheet, errors, judging = (
        flags_in(re.search(rf"The\s{kind}\sflags\sare\s(.*?)\.\s", REFERENCE, re.S)[1])
        for kind in ("sheet's", "errors'", "judging")
    )
    rows = {
        quoted(usage)[0].split()[0]: usage + flags for usage, _, flags in table("command", "does")
    }
    assert set(rows) == set(COMMANDS)
    for command, text in rows.items():
        shown = flags_in(text)
        if "the sheet's" in text:
            shown |= sheet
        if "the errors'" in text:
            shown |= errors
        if "the judging flags" in text:
            shown |= judging
        assert shown - flags_of(command) == set(), command


@pytest.mark.parametrize("page", USER_PAGES, ids=lambda page: page.name)
def test_the_flags_and_functions_that_a_page_names_exist(page):
    text = page.read_text(encoding="utf-8")
    ours = [
        span for span in re.findall(r"`([^`\n]+)`", text) if span.startswith(("--", "senr-matrad "))
    ]
    known = {flag for command in COMMANDS for flag in flags_of(command)} | {"--version"}
    assert flags_in(" ".join(ours)) - known == set()
    assert set(re.findall(r"\bsm\.(\w+)", text)) - set(sm.__all__) == set()
    wrappers = {path.stem for path in (ROOT / "matlab").glob("senr_*.m")}
    assert set(re.findall(r"\bsenr_[a-z]\w+", text)) - wrappers - {"senr_matrad"} == set()


def test_each_setting_is_a_keyword_and_a_flag_with_its_choices():
    rows = table("setting", "default")
    shown = {name for names, _, _ in rows for name in quoted(names)}
    assert shown == {field.name for field in dataclasses.fields(Settings)}
    actions = {action.dest: action for action in COMMANDS["optimize"]._actions}
    for names, default, meaning in rows:
        for name in quoted(names):
            other_flag = re.search(r"The flag is `(--[a-z-]+)", meaning)
            flag = other_flag[1] if other_flag else "--" + name.replace("_", "-")
            assert flag in actions[name].option_strings
            if actions[name].choices:
                choices = quoted(default + meaning if meaning.startswith(" or ") else default)
                assert set(choices) <= set(actions[name].choices), name


def test_the_functions_have_their_signatures():
    shown = {quoted(call)[0].partition("(")[0]: quoted(call)[0] for call, _ in table("function")}
    assert set(shown) == {name for name in sm.__all__ if inspect.isfunction(getattr(sm, name))}
    for name, call in shown.items():
        require_signature(call, getattr(sm, name))
        if name not in ("load", "export_dicom", "push_to_matlab"):
            assert "progress" in inspect.signature(getattr(sm, name)).parameters


def test_the_parts_of_a_case_have_their_signatures_and_members(case):
    examples = {"Case": case, "Grid": case.grid, "Scenario": case.scenarios[0]}
    for call, remark in table("part"):
        (shown,) = quoted(call)
        name = shown.partition("(")[0]
        require_signature(shown, getattr(sm, name))
        if "also " in remark:
            require_members(examples[name], quoted(remark.partition("also ")[2]))


def test_objectives_and_constraints_have_their_signatures():
    for row in table("objectives", "constraints"):
        for shown in quoted(" ".join(row)):
            kind = getattr(sm, shown.partition("(")[0])
            require_signature(shown, kind)
            assert {"robustness", "quantity", "above_gy"} <= set(inspect.signature(kind).parameters)


def test_results_offer_their_members(case):
    plan = sm.optimize(case, "conv")
    results = {
        "Plan": plan,
        "Evaluation": sm.evaluate(case, plan, samples=0),
        "Tuning": sm.tune(case, lambdas=[1]),
    }
    for name, offers in table("result", "offers"):
        (name,) = quoted(name)
        members = quoted(re.sub(r"\(its .*?\)", "", offers))
        if name in results:
            assert isinstance(results[name], getattr(sm, name))
            require_members(results[name], members)
        else:  # it takes a dose engine to make one, so its class is asked
            kind = getattr(sm, name)
            fields = {field.name for field in dataclasses.fields(kind)}
            require_members(kind, [member for member in members if member not in fields])


def test_json_has_its_fields(tmp_path, capsys):
    path, goals = tmp_path / "plan.mat", ("--goals", DEMO_CASE / "goals.csv")
    printed = {
        "optimize": run(capsys, "optimize", DEMO_CASE, "-o", path, *goals, "--json")[1],
        "evaluate": run(capsys, "evaluate", DEMO_CASE, path, *goals, "--samples", 5, "--json")[1],
    }
    shown = {quoted(commands)[0]: fields for commands, fields in table("command", "fields")}
    of_a_goal = quoted(re.search(r"Each goal has (.*?)some have more", REFERENCE, re.S)[1])
    for command, result in printed.items():
        always = quoted(shown[command].partition("Where they apply")[0])
        always += ["format_version", "warnings", "goals", "default_goals", "goals_met"]
        assert set(always) - keys_in(result) == set(), command
    for goal in printed["optimize"]["goals"] + printed["evaluate"]["plans"][0]["goals"]:
        assert set(of_a_goal) - set(goal) == set()
    refusal = run(capsys, "info", tmp_path / "none.mat", "--json")[1]["error"]
    assert refusal["code"] == "noFile" and refusal["message"]


def test_the_variables_of_the_environment_are_named_in_the_code(sources):
    shown = [name for names, _ in table("variable") for name in quoted(names)]
    shown.remove("NUMBA_CACHE_DIR")  # numba reads it
    assert [name for name in shown if not re.search(f"[\"']{name}[\"']", sources)] == []


def test_the_codes_of_errors_are_named_in_the_code(sources, tmp_path):
    shown = [code for codes, _ in table("code", "cause") for code in quoted(codes)]
    shown += re.findall(r"`senr:(\w+)`", (ROOT / "docs" / "matlab.md").read_text(encoding="utf-8"))
    shown.remove("noCst")  # it is put together from the variable's name
    with pytest.raises(sm.SenrError) as refusal:
        sm.load(saved(tmp_path / "dij.mat", {"dij": workspace()["dij"]}))
    assert refusal.value.code == "noCst"
    assert [code for code in shown if not re.search(f"\"{code}\"|'senr:{code}'", sources)] == []
    assert issubclass(sm.InfeasibleError, sm.SenrError) and issubclass(sm.SenrWarning, Warning)
    assert issubclass(sm.Interrupted, KeyboardInterrupt)


def test_matlab_functions_take_the_options_that_the_examples_give():
    code = [block for page in USER_PAGES for block in blocks(page, "matlab")]
    code = "\n".join([*code, text_of("examples", "*.m")])
    calls = re.findall(r"\b(senr_(?!command)\w+)\(.*?\bpln, (.*)\);", code)
    assert calls
    for function, rest in calls:
        source = (ROOT / "matlab" / f"{function}.m").read_text(encoding="utf-8").lower()
        for option in re.findall(r"(?:^|, )'(\w+)', [^,]+", rest):
            assert f"'{option.replace('_', '').lower()}', " in source, (function, option)


@pytest.mark.parametrize("page", USER_PAGES, ids=lambda page: page.name)
def test_the_calls_in_python_examples_fit_their_functions(page):
    for block in blocks(page, "python"):
        for node in ast.walk(ast.parse(block)):
            if isinstance(node, ast.Call) and re.fullmatch(r"sm\.\w+", ast.unparse(node.func)):
                keywords = {keyword.arg: None for keyword in node.keywords}
                inspect.signature(getattr(sm, node.func.attr)).bind(*node.args, **keywords)


@pytest.mark.slow
def test_the_walkthrough_runs_in_python(tmp_path, monkeypatch):
    pytest.importorskip("pydicom", reason="needs the extra 'dicom'")
    page = ROOT / "docs" / "walkthrough.md"
    shutil.copy(DEMO_PATIENT, tmp_path / "patient.mat")
    (tmp_path / "goals.csv").write_text(blocks(page, "csv")[0], encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    exec(blocks(page, "python")[0], {})
    assert Path("result/plan.mat").is_file() and Path("result/report.html").is_file()
    assert list(Path("result/dicom").glob("*.dcm"))
