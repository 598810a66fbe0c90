"""The shell command: parse, run, and turn results, warnings and errors into output."""

import importlib
import json
import os
import signal
import sys
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout, suppress
from typing import Any

from ..errors import OfVerdict, SenrError, SenrWarning, as_senr_error
from ..runtime.startup import spare_the_collector
from .interrupt import Stopped
from .reply import Reply

_INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    began = time.perf_counter()
    from .arguments import parser  # not before, since `relay` must start at once

    if argv is None:
        spare_the_collector()
    arguments = parser().parse_args(argv)
    arguments.began = began
    notes: list[str] = []
    # Standard output is kept for the reply, whatever a library or an engine prints.
    has_summary = arguments.run[1] in ("plan", "optimize") and not arguments.json
    with _showing_warnings(notes, has_summary), _ending_on_sigterm(), redirect_stdout(sys.stderr):
        reply = _attempt(arguments)
    if getattr(arguments, "json", False):
        _print(json.dumps({"format_version": 1, **reply.data, "warnings": notes}), sys.stdout)
    elif reply.text:
        _print(reply.text, sys.stdout)
    return reply.status


def _attempt(arguments: Any) -> Reply:
    from ..runtime.progress import heartbeat

    try:
        # A command's module is imported only now, and loads no more than that command needs.
        module, function = arguments.run
        with heartbeat(f"senr-matrad {function.replace('_', '-')}"):
            return getattr(importlib.import_module(f".{module}", __name__), function)(arguments)
    except Stopped as stop:
        saved = {"output": str(stop.output)} if stop.output else {}
        return _failed("interrupted", str(stop), _INTERRUPTED, **saved)
    except KeyboardInterrupt:
        return _failed("interrupted", "Interrupted. Finished files are intact.", _INTERRUPTED)
    except (SenrError, MemoryError, OSError) as error:
        failure = as_senr_error(error)
        return _failed(failure.code, str(failure))


def _failed(code: str, message: str, status: int = 1, **more: Any) -> Reply:
    _print(f"error: {message}", sys.stderr)
    return Reply("", {"error": {"code": code, "message": message}, **more}, status)


def _print(text: str, stream: Any) -> None:
    encoding = getattr(stream, "encoding", None) or "utf-8"
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
    except BrokenPipeError:  # as under `| head`; Python would complain again at exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


@contextmanager
def _showing_warnings(notes: list[str], has_summary: bool = False) -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.simplefilter("always", SenrWarning)
        usual = warnings.showwarning

        def show(message: Any, category: type[Warning], *place: Any, **more: Any) -> None:
            if not issubclass(category, SenrWarning):
                usual(message, category, *place, **more)
            elif has_summary and issubclass(category, OfVerdict):
                return
            elif str(message) not in notes:
                from tqdm import tqdm

                from ..report.text import wrapped

                notes.append(str(message))
                with tqdm.external_write_mode(sys.stderr, nolock=True):
                    _print("\n".join(wrapped([f"warning: {message}"])), sys.stderr)

        warnings.showwarning = show  # type: ignore[assignment]
        yield


@contextmanager
def _ending_on_sigterm() -> Iterator[None]:
    """A batch system's SIGTERM cleans up as Ctrl-C does."""
    before = None
    with suppress(ValueError):  # not the main thread
        before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        if before is not None:
            signal.signal(signal.SIGTERM, before)
