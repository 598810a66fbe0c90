"""Find an engine."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from typing import Any, NamedTuple

from ..errors import SenrError
from ..model.settings import ENGINES, OUTSIDE_PENCIL_BEAMS, Effort
from .abilities import ABILITIES
from .matlab import Matlab
from .octave import Octave
from .protocol import Engine

MATRAD = ("matlab", "octave")


class Candidates(NamedTuple):
    """The first of these engines that is installed is taken. `reason` tells the user why."""

    names: Sequence[str]
    reason: str


def engine_of(
    name: str | Candidates | None,
    session: str | None = None,
    effort: Effort | None = None,
    progress: bool = False,
    machine: tuple[str, Any] | None = None,
) -> Engine:
    """The engine of that name, else the first outside pencil beam that is installed.

    `machine` is what `TaskEngine.beam_model` gives, if the caller has that already.
    """
    if isinstance(name, str) and name not in ENGINES:
        raise SenrError(f"There is no engine {name!r}. Use one of {', '.join(ENGINES)}.")
    if session is not None and name in ("builtin", "octave", "pyradplan"):
        raise SenrError("A session is one of MATLAB. Leave it out, or use the engine matlab.")
    if effort not in (None, Effort()) and not (isinstance(name, str) and ABILITIES[name].noise):
        raise SenrError(
            "Only Monte Carlo has noise and primaries. Leave those out, or use mcsquare.",
            "badSetting",
        )
    if isinstance(name, Candidates):
        return _first_of(name.names, f"{name.reason} No other engine is installed.")
    # The engines below load numba, which matRad has no use for.
    if name == "builtin":
        from .builtin import Builtin

        return Builtin()
    if name == "mcsquare":
        from .mcsquare.engine import MCsquare

        return MCsquare(lambda: _matrad(session), effort or Effort(), progress, machine)
    if name == "fine-sampling":
        from .fine_sampling import FineSampling

        return FineSampling(_matrad(session))
    if name == "pyradplan":
        from .pyradplan import PyRadPlan

        return PyRadPlan()
    if name == "matlab" or session is not None:
        return Matlab(session)
    if name == "octave":
        return Octave()
    return _first_of(OUTSIDE_PENCIL_BEAMS, "No outside engine is installed.")


def _matrad(session: str | None) -> Any:
    if session is not None:
        return Matlab(session)
    return _first_of(MATRAD, "This engine needs matRad, in MATLAB or Octave.")


def _first_of(names: Sequence[str], complaint: str) -> Engine:
    reasons = []
    for name in names:
        try:
            return engine_of(name)
        except SenrError as error:
            if error.code != "noEngine":
                raise
            reasons.append(str(error))
    raise SenrError(f"{complaint} {' '.join(reasons)}", "noEngine")


@contextmanager
def opened(
    name: str | Candidates | None,
    session: str | None,
    announce: bool,
    effort: Effort | None = None,
    machine: tuple[str, Any] | None = None,
) -> Iterator[Engine]:
    """`engine_of`, for the length of a block."""
    with closing(engine_of(name, session, effort, announce, machine)) as engine:
        if announce:
            why = f". {name.reason}" if isinstance(name, Candidates) else ""
            print(f"Dose engine: {engine.description}{why}", file=sys.stderr, flush=True)
        yield engine
        engine.finish()
