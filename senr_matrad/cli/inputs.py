"""The case that a command names."""

from argparse import Namespace
from pathlib import Path

from ..api.load import load
from ..model.case import Case
from ..runtime import threads


def paths_of(arguments: Namespace) -> list[Path]:
    return [arguments.case, *arguments.more]


def case_of(arguments: Namespace) -> Case:
    with threads.using(vars(arguments).get("threads")):  # a plan's matrix is calculated again
        return load(*paths_of(arguments), names=dict(arguments.name))
