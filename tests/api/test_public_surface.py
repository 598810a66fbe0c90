"""The public surface may grow and never shrink. `released_surface.txt` lists it, a fact a line."""

import argparse
import ast
import dataclasses
import inspect
import io
import json
import re
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat, savemat

import senr_matrad as sm
from senr_matrad.cli import main
from senr_matrad.cli.arguments import parser
from senr_matrad.evaluation.verification import SUMMARY
from senr_matrad.model.error_sets import ErrorSet

PACKAGE = Path(sm.__file__).parent
DEMO = PACKAGE / "demo_case"
RELEASED = Path(__file__).with_name("released_surface.txt")


def parameters(name, function):
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        by_place = each.kind is each.POSITIONAL_OR_KEYWORD
        yield f"{name} takes {each.name}" + f" in place {place}" * by_place
        if each.default is not each.empty:
            yield f"{name} defaults {each.name} to {each.default!r}"


def is_private(owner, member):
    """By its name, or by the last word of its docstring."""
    words = inspect.getdoc(getattr(owner, member, None)) or ""
    return member.startswith("_") or words.endswith("Private.")


def python_names():
    for name in sm.__all__:
        value = getattr(sm, name)
        yield name
        if inspect.isfunction(value):
            yield from parameters(name, value)
        elif inspect.isclass(value):
            if name not in ("Plan", "Evaluation", "Tuning", "Verification", "SenrWarning"):
                yield from parameters(name, value)
            fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
            for member in {*dir(value), *(field.name for field in fields)}:
                if is_private(value, member):
                    continue
                yield f"{name}.{member}"
                if inspect.isfunction(method := getattr(value, member, None)):
                    yield from parameters(f"{name}.{member}", method)


def commands():
    (choice,) = (a for a in parser()._actions if isinstance(a, argparse._SubParsersAction))
    for name, command in choice.choices.items():
        for action in command._actions:
            for flag in action.option_strings or [action.metavar]:
                yield f"{name} {flag}"
                yield from (f"{name} {flag} {each}" for each in action.choices or ())


def matlab_functions():
    for path in (PACKAGE.parent / "matlab").glob("senr_*.m"):
        source = path.read_text(encoding="utf-8")
        yield (first := source.splitlines()[0])
        # A call that takes fewer outputs keeps working.
        yield from (f"{first[: m.start()]}]{m[1]}" for m in re.finditer(r",(?=.*](.*))", first))
        for options in re.findall(r"(?:defaults = |\.options\()struct\((.*?)\);", source, re.S):
            yield from (f"{path.stem} takes {name}" for name in re.findall(r"'(\w+)'", options))


def texts(node):
    """The texts that an expression can stand for, as far as they are written in it."""
    if isinstance(node, ast.IfExp):
        return texts(node.body) | texts(node.orelse)
    return {node.value} if isinstance(node, ast.Constant) else set()


def python_codes(source):
    """The codes with which errors are made, be it by a class's default."""
    classes = {each.__name__: each for each in (sm.SenrError, sm.InfeasibleError)}
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Call) and (made := classes.get(ast.unparse(node.func))):
            given = [*node.args[1:], *(each.value for each in node.keywords if each.arg == "code")]
            yield from texts(given[0]) if given else [made("").code]


def matlab_codes(source):
    return re.findall(r"^[^%\n]*\berror\('senr:(\w+)'", source, re.M)


def python_variables(source):
    """Names in capitals, in a file that reads the environment."""
    if "os.environ" in source:
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Constant) and re.fullmatch(r"[A-Z_]+", str(node.value)):
                yield node.value


def codes_and_variables():
    for path in PACKAGE.rglob("*.py"):
        source = path.read_text(encoding="utf-8")
        yield from (f"code {code}" for code in python_codes(source))
        yield from (f"variable {name}" for name in python_variables(source))
    for path in (PACKAGE.parent / "matlab").rglob("*.m"):
        source = path.read_text(encoding="utf-8")
        yield from (f"MATLAB code {code}" for code in matlab_codes(source))
        read = re.findall(r"^[^%\n]*\bgetenv\('(\w+)'\)", source, re.M)
        yield from (f"variable {name}" for name in read)


def keys(value, path):
    if isinstance(value, dict):
        for key, inner in value.items():
            yield f"{path}.{key}"
            yield from keys(inner, f"{path}.{key}")
    elif isinstance(value, list):
        for inner in value:
            yield from keys(inner, f"{path}[]")


def json_keys(folder):
    plan = folder / "plan.mat"
    for words in (
        ["info", DEMO],
        ["info", folder / "none.mat"],
        ["optimize", DEMO, "-o", plan],
        ["evaluate", DEMO, plan, "--samples", 5],
        ["tune", DEMO, "-o", folder / "tuned", "--lambdas", 1],
    ):
        with redirect_stdout(io.StringIO()) as out:
            main([*map(str, words), "--json"])
        yield from keys(json.loads(out.getvalue()), f"{words[0]} --json ")
    goals = ["--goals", DEMO / "goals.csv", "--max-iterations", 1]
    with redirect_stdout(io.StringIO()) as out:
        main([*map(str, ["optimize", DEMO, "-o", folder / "goals.mat", *goals]), "--json"])
    yield from keys(json.loads(out.getvalue()), "optimize --json ")
    yield from keys(loadmat(plan, simplify_cells=True)["resultGUI"], "resultGUI")
    no_error = ErrorSet.from_rows(np.zeros((1, 4)))
    verified = sm.Verification(
        no_error, ["CTV"], *np.ones((4, 1, 1)), np.ones((3, len(SUMMARY), 1))
    )
    yield from keys(verified.as_dict(), "verify --json ")


def codes_that_are_put_together(folder):
    savemat(path := folder / "lone.mat", {"dij": {"physicalDose": np.ones((1, 1))}})
    with pytest.raises(sm.SenrError) as refusal:
        sm.load(path)
    yield f"code {refusal.value.code}"


def surface(folder):
    parts = python_names(), commands(), matlab_functions(), codes_and_variables(), json_keys(folder)
    return {fact for part in (*parts, codes_that_are_put_together(folder)) for fact in part}


@pytest.mark.filterwarnings("ignore::senr_matrad.SenrWarning")
def test_nothing_that_was_released_is_gone(tmp_path):
    released = RELEASED.read_text(encoding="utf-8").splitlines()
    assert len(released) > 500 and sorted(set(released) - surface(tmp_path)) == []


def test_only_a_code_that_an_error_is_made_with_counts():
    python = """
word = "quoted"  # SenrError("A comment.", "commented")
SenrError("message", "first" if word == "compared" else "second")
SenrError("message", code="named")
InfeasibleError("message")
"""
    assert set(python_codes(python)) == {"first", "second", "named", "infeasible"}
    matlab = "word = 'senr:quoted'; % error('senr:commented', '')\n  error('senr:raised', 'text');"
    assert matlab_codes(matlab) == ["raised"]
