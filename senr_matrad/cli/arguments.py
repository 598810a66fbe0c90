"""The commands and their flags. Nothing here loads NumPy, so --help is immediate."""

import argparse
from dataclasses import fields
from pathlib import Path
from typing import Any

from .._version import __version__
from ..model.settings import (
    ENGINES,
    ERROR_SETS,
    PENCIL_BEAMS,
    SENSITIVITIES,
    SHIFTER_USES,
    SOLVERS,
    Settings,
)
from ..model.stated import Stated
from ..planning import methods
from ..planning.named_plans import PLANS

_CASE = "a saved matRad workspace, a folder that `dose` wrote, or the plan.mat of `plan`"


def _numbers(text: str) -> list[float]:
    try:
        return [float(word) for word in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not numbers with commas between") from None


def _beams(text: str) -> list[list[float]]:
    pairs = (beam if ":" in beam else f"{beam}:0" for beam in text.split(","))
    return [_numbers(pair.replace(":", ",")) for pair in pairs]


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number, 1 or more")
    return int(text)


def _renaming(text: str) -> tuple[str, str]:
    ours, _, theirs = text.partition("=")
    if not (ours and theirs):
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form dij=myDij")
    return ours, theirs


def _override(text: str) -> tuple[str, float]:
    name, _, value = text.rpartition("=")
    try:
        return name, float(value)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form Implant=3.1") from None


def _flag(metavar: str, text: str, kind: Any = float) -> dict[str, Any]:
    return {"type": kind, "metavar": metavar, "help": text}


# One flag for each field of Settings.
_SETTINGS: dict[str, dict[str, Any]] = {
    "method": {"choices": methods.names(), "help": "default: senr"},
    "margin": _flag("MM", "grow the targets before overlap priorities apply"),
    "lambda_b": _flag("X", "weight of the sensitivity along the beam"),
    "lambda_u": _flag("X", "weight of the sensitivity across the beam"),
    "lambda_v": _flag("X", "weight of the sensitivity along the third axis (default: 0)"),
    "raw_lambda": {
        "action": argparse.BooleanOptionalAction,
        "help": "take the lambdas as the paper's plain factors",
    },
    "sensitivity": {"choices": SENSITIVITIES, "help": "default: gradient, the paper's"},
    "goals": _flag("GOALS.csv", "a sheet of clinical goals, as CSV or xlsx", Path),
    "default_goals": {
        "action": argparse.BooleanOptionalAction,
        "help": "add goals against hot and cold spots to the sheet (default: yes)",
    },
    "skip_missing": {
        "action": argparse.BooleanOptionalAction,
        "help": "list goals on structures that are not contoured as not checked, and go on",
    },
    "ignore_column": _flag("NAME", "leave out this column of the goals; repeat it", str)
    | {"action": "append"},
    "structures": _flag("SHEET=PATIENT", "the patient's name for one in the goals; repeat it", str)
    | {"action": "append"},
    "prior_dose": _flag("FILE", "an earlier course for goals to count: a plan or an RT Dose", str),
    "time_limit": _flag("SECONDS", "with goals: return the best plan so far after this time"),
    "error_set": {"choices": ERROR_SETS, "help": "the paper's 8 errors, or the clinic's 28"},
    "random_setup_mm": _flag("MM", "for probability goals: the SD of each fraction's own shift"),
    "setup_mm": _flag("MM", "the length of a setup error (default: 3)"),
    "range_percent": _flag("PERCENT", "range error (default: 3)"),
    "errors": _flag("X,Y,Z,R", "one error in mm and %%; repeat it, as --error=-3,0,0,2", _numbers)
    | {"action": "append"},
    "beam_error_mm": _flag("MM", "how far each beam alone may be off (default: 3)"),
    "field_mm": _flag("X,Y", "the nozzle's largest field (default: 300,400)", _numbers),
    "sfo": {
        "action": argparse.BooleanOptionalAction,
        "help": "with goals: each beam gives an even share of each target",
    },
    "min_weight": _flag("W", "each spot's weight is zero or at least this"),
    "min_mu": _flag("MU", "each spot's least MU (default: the machine's with goals, else 0)"),
    "max_mu": _flag("MU", "paint heavier spots several times (default: the machine's)"),
    "max_layers": _flag("N", "the most energy layers, in all beams together", _count),
    "solver": {"choices": SOLVERS, "help": "default: newton"},
    "tolerance": _flag("SHARE", "stop this close to the optimum"),
    "max_iterations": _flag("N", "stop after this many iterations", _count),
    "threads": _flag("N", "default: all cores that this job may use", _count),
}
_SIZES = ("error_set", "setup_mm", "range_percent")
_SHEET = ("goals", "skip_missing", "structures", "ignore_column")
_GOALS = (*_SHEET, "default_goals", "random_setup_mm")
_BEAMS = ("beam_error_mm", "field_mm")
_REPEATED = {"errors": "error", "structures": "structure"}
_SESSION = _flag("NAME", "a shared MATLAB session; default: the only one", str)


def settings_of(arguments: argparse.Namespace) -> dict[str, Any]:
    """The settings that were given. The others stay as the case's pln.propOpt.senr has them."""
    given = {spec.name: getattr(arguments, spec.name, None) for spec in fields(Settings)}
    return {name: value for name, value in given.items() if value is not None}


def parser() -> argparse.ArgumentParser:
    """The whole command line."""
    top = argparse.ArgumentParser(
        prog="senr-matrad",
        description="Robust proton treatment planning for matRad.",
        epilog="Research software, not a medical device.",
        allow_abbrev=False,
    )
    top.add_argument("--version", action="version", version=f"senr-matrad {__version__}")
    commands = top.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(name: str, module: str, text: str, json: bool = True) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        sub.set_defaults(run=(module, name.replace("-", "_")))
        if json:
            sub.add_argument("--json", action="store_true", help="print one JSON object")
        return sub

    sub = command("demo", "demo", "plan a bundled phantom to clinical goals", json=False)
    sub.add_argument(
        "-o", "--output", default=Path("senr-demo"), **_flag("DIR", "default: senr-demo", Path)
    )
    sub = command("plan", "plan", "from a patient to a plan, its verdict and its report")
    _output(sub, "DIR", "for plan.mat and report.html")
    sub.add_argument("--dicom", action="store_true", help="also export the plan, into DIR/dicom")
    _dose(sub)
    _settings(sub, *_SETTINGS)

    sub = command("info", "info", "say what a file holds, and what can be planned from it")
    _case(sub)
    _physics(sub, "the physics of a patient who has no dose yet")
    _settings(sub, *_SHEET)

    sub = command("dose", "dose", "have a dose engine calculate a patient's matrices")
    _output(sub, "CASE", "the folder to write; an interrupted run resumes in it")
    _dose(sub)
    _settings(sub, *_SIZES, *_SHEET, "field_mm")

    sub = command("optimize", "optimize", "optimise the spot weights, and write the plan")
    _case(sub)
    _output(sub, "PLAN.mat", "for matRad: load it, then call matRadGUI")
    sub.add_argument("--start", **_flag("PLAN.mat", "start from this plan's weights", Path))
    _settings(sub, *_SETTINGS)

    sub = command("evaluate", "evaluate", "judge and compare plans, nominal and under errors")
    _case(sub)
    text = "any file with a resultGUI; a plan with other beams follows its own CASE"
    _optional(sub.add_argument("plans", nargs="+", default=[], **_flag("PLAN.mat", text, Path)))
    sub.add_argument("--report", **_flag("FILE.html", "write a report, with CSV beside it", Path))
    sub.add_argument("--no-normalize", action="store_true", help="scale no plan in any figure")
    sub.add_argument("--samples", default=1000, **_flag("N", "random errors (default: 1000)", int))
    models = "MCN, WED or CAR from the case's LET, or dij for its own alpha and beta matrices"
    sub.add_argument("--rbe-model", **_flag("MODEL", f"score under a variable RBE: {models}", str))
    text = "also judge each plan on this CT and its contours: a .mat file or a DICOM folder"
    _repeat(sub, "--repeat-ct", _flag("PATIENT", text, Path))
    _physics(sub, "the physics of a DICOM folder's RT Ion Plan")
    _settings(sub, *_SIZES, "errors", *_GOALS, "prior_dose", *_BEAMS)

    sub = command("compare", "evaluate", "make the paper's four plans, and a report on them")
    _case(sub)
    _output(sub, "DIR", "for the plans, report.html and report.csv")
    _plans(sub, "the paper's four")

    sub = command("tune", "evaluate", "sweep lambda, or one limit or setting of a plan to goals")
    _case(sub)
    _output(sub, "DIR", "for the plans, sweep.html and sweep.csv")
    what = sub.add_mutually_exclusive_group()
    what.add_argument("--lambdas", **_flag("X,Y,...", "the values to try for both", _numbers))
    text = 'a plan for each value, as setup_mm=1,2,3 or "CTV D98%%[%%]=93,95,97"'
    what.add_argument("--vary", action="append", **_flag("NAME=X,Y,...", text, str))
    _settings(sub, *_SETTINGS)

    sub = command("sensitivities", "sensitivities", "write each spot's s_b, s_u and s_v")
    _case(sub)
    _output(sub, "FILE", "a .csv or .mat file, with a row for each spot in the order of dij")
    _settings(sub, "sensitivity")

    sub = command("verify", "engines", "check a plan's doses under errors with a second engine")
    _case(sub)
    _optional(sub.add_argument("plan", **_flag("PLAN.mat", "default: the plan in CASE", Path)))
    _engine(sub, default="that of the case, but matRad in place of builtin if it is installed")
    _effort(sub, "each dose", "a noise of 1 percent")
    _settings(sub, *_SIZES, "errors", *_SHEET, "default_goals", "prior_dose", *_BEAMS)

    sub = command("refine", "refine", "plan again, corrected by an accurate engine's dose")
    _case(sub)
    sub.add_argument("plan", **_flag("PLAN.mat", "its method, goals and cst are kept", Path))
    _output(sub, "BETTER.mat", "the refined plan")
    sub.add_argument("--engine", choices=ENGINES, default="mcsquare", help="default: mcsquare")
    sub.add_argument("--session", **_SESSION)
    sub.add_argument(
        "--runs", default=4, **_flag("N", "forward doses at most (default: 4)", _count)
    )
    _effort(sub, "each dose", "a noise of 1 percent")

    sub = command("study", "study", "dose, plans and evaluation for a folder of patients")
    sub.add_argument("patients", **_flag("PATIENTS", "a folder of .mat files or of cases", Path))
    _output(sub, "DIR", "an interrupted study resumes in it")
    _engine(sub, session=False, names=PENCIL_BEAMS)
    where = sub.add_mutually_exclusive_group()
    where.add_argument("--workers", **_flag("N", "patients at once; default: one a core", _count))
    where.add_argument("--scheduler", **_flag("ADDRESS", "run on this Dask cluster", str))
    sub.add_argument("--replan", action="store_true", help="optimise again, but keep the doses")
    _plans(sub, "all")

    sub = command("dicom", "dicom", "write a plan and its dose as DICOM, for research only")
    sub.add_argument("plan", **_flag("PLAN.mat", "with resultGUI, pln, stf, cst and ct", Path))
    _output(sub, "FOLDER", "a new folder, or that of an earlier export")
    text = "the patient's own DICOM files; default: where matRad imported them from"
    sub.add_argument("--original", **_flag("FOLDER", text, Path))
    text = "paint heavier spots several times (default: the plan's, or the machine's)"
    sub.add_argument("--max-mu", **_flag("MU", text))

    sub = command("push", "engines", "load a plan into a shared MATLAB session", json=False)
    sub.add_argument("plan", **_flag("PLAN.mat", "its variables replace the session's", Path))
    sub.add_argument("--session", **_SESSION)

    _engine(
        command("self-check", "engines", "test a dose engine on a small phantom"),
        names=PENCIL_BEAMS,
    )
    command("matlab-path", "paths", "print the folder to add to MATLAB's path", json=False)
    return top


def _dose(sub: argparse.ArgumentParser) -> None:
    sub.add_argument("patient", **_flag("PATIENT", "a .mat file or a DICOM folder", Path))
    text = "gantry or gantry:couch angles; default: the patient's"
    sub.add_argument("--beams", **_flag("50,180:15", text, _beams))
    sub.add_argument("--fractions", **_flag("N", "default: the patient's", _count))
    sub.add_argument("--grid-mm", **_flag("MM", "the dose grid's voxels; default: pln's, or 3"))
    sub.add_argument("--spot-mm", **_flag("MM", "between a beam's rays; default: pln's, or 5"))
    text = "take an old plan's beams, fractions and physics onto this repeat CT"
    _repeat(sub, "--beams-from", _flag("PLAN.mat", text, Path))
    sub.add_argument("--scenarios", action="store_true", help="also a matrix for each error")
    sub.add_argument("--overwrite", action="store_true", help="replace another case in the folder")
    physics = _physics(sub, "the physics")
    physics.add_argument("--rbe", **_flag("X", "a constant RBE, in the place of pln.bioModel"))
    text = "keep one in for a whole field; default: auto, where the target lies too shallow"
    sub.add_argument("--range-shifter", choices=SHIFTER_USES, help=text)
    _names(sub)
    _engine(sub)
    _effort(sub, "each spot", "20,000 protons")


def _physics(sub: argparse.ArgumentParser, title: str) -> Any:
    group = sub.add_argument_group(title)
    text = "a machine's name, or its matRad file; default: the patient's"
    group.add_argument("--machine", **_flag("NAME|FILE", text, str))
    text = "give a structure this stopping power relative to water"
    group.add_argument(
        "--override", action="append", default=[], **_flag("NAME=RSP", text, _override)
    )
    text = "the scanner's HU table, or 'default' to accept matRad's"
    group.add_argument("--hu-table", **_flag("FILE", text, str))
    return group


def _repeat(sub: argparse.ArgumentParser, flag: str, spec: dict[str, Any]) -> None:
    group = sub.add_argument_group("a repeat CT")
    group.add_argument(flag, **spec)
    text = "the isocentre there, less that on the first CT, as --shift-mm=-3,0,12"
    group.add_argument("--shift-mm", **_flag("X,Y,Z", text, _numbers))
    renamed = _flag("OLD=NEW", "its name for a structure of the first CT; repeat it", _renaming)
    group.add_argument("--repeat-structure", action="append", default=[], **renamed)


def _optional(positional: argparse.Action) -> None:
    """With nargs "?" or "*", argparse would refuse a file that follows a flag."""
    positional.required = False


def _case(sub: argparse.ArgumentParser) -> None:
    sub.add_argument("case", **_flag("CASE", _CASE, Path))
    more = _flag("MORE.mat", "a further file with some of the case's variables", Path)
    sub.add_argument("--with", dest="more", action="append", default=[], **more)
    _names(sub)


def _names(sub: argparse.ArgumentParser) -> None:
    text = "read a variable under another name, as dij=myDij"
    sub.add_argument("--name", action="append", default=[], **_flag("OURS=YOURS", text, _renaming))


def _output(sub: argparse.ArgumentParser, metavar: str, text: str) -> None:
    sub.add_argument("-o", "--output", required=True, **_flag(metavar, text, Path))


def _engine(
    sub: argparse.ArgumentParser,
    session: bool = True,
    names: Any = ENGINES,
    default: str = "builtin, where it can honour pln",
) -> None:
    sub.add_argument("--engine", choices=names, help=f"default: {default}")
    if session:
        sub.add_argument("--session", **_SESSION)


def _effort(sub: argparse.ArgumentParser, what: str, default: str) -> None:
    group = sub.add_argument_group(f"for the engine mcsquare (default: {default})")
    group.add_argument("--noise-percent", **_flag("PERCENT", f"simulate {what} to this noise"))
    group.add_argument("--primaries", **_flag("N", f"or with this many protons for {what}"))


def _plans(sub: argparse.ArgumentParser, default: str) -> None:
    text = f"any of {', '.join(PLANS)}; default: {default}"
    sub.add_argument("--plans", **_flag("A,B,...", text, lambda names: names.split(",")))
    _settings(sub, *(name for name in _SETTINGS if name != "method"))


def _settings(sub: argparse.ArgumentParser, *names: str) -> None:
    group = sub.add_argument_group("settings")
    for name in names:
        flag = "--" + _REPEATED.get(name, name).replace("_", "-")
        group.add_argument(flag, dest=name, **_SETTINGS[name])


def stated_of(arguments: argparse.Namespace) -> Stated:
    """Those of its flags that the command has."""
    given = vars(arguments)
    pairs = {"override": "override", "names": "name", "repeat_structures": "repeat_structure"}
    return Stated.among(given | {ours: dict(given.get(flag, ())) for ours, flag in pairs.items()})


def dose_options_of(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keywords of `calculate_dose`, and the settings that were given."""
    export = {"scenarios": arguments.scenarios, "overwrite": arguments.overwrite}
    return vars(stated_of(arguments)) | export | engine_of(arguments) | settings_of(arguments)


def engine_of(arguments: argparse.Namespace) -> dict[str, Any]:
    """The flags that choose a dose engine."""
    effort = {name: getattr(arguments, name, None) for name in ("noise_percent", "primaries")}
    given = {name: value for name, value in effort.items() if value is not None}
    return {"engine": arguments.engine, "session": arguments.session, **given}
