"""Hand a plan to a running MATLAB, to be viewed."""

import tempfile
from contextlib import closing
from os import PathLike
from pathlib import Path

from ..engines.matlab import Matlab
from ..matfile.read import MatFile
from ..matrad.plans.saved import open_plan
from .plan import Plan


def push_to_matlab(plan: Plan | str | PathLike[str], session: str | None = None) -> None:
    """Put resultGUI, pln, stf, cst and ct into a shared MATLAB session, ready for matRadGUI.

    They replace the session's variables of those names. Without `session`, exactly one must be
    shared.
    """
    with (
        closing(Matlab(session, must_join=True)) as engine,
        tempfile.TemporaryDirectory() as scratch,
    ):
        if isinstance(plan, Plan):
            plan.save(path := Path(scratch, "plan.mat"))
        else:
            open_plan(MatFile(path := Path(plan)))  # which refuses one that contradicts itself
        engine.push(path)
