"""Run jobs on this machine or on a Dask cluster. One job's failure never stops another."""

import multiprocessing
import signal
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait
from typing import Any

import psutil

from ..errors import SenrError, SenrWarning, as_senr_error
from ..runtime import threads
from ..runtime.memory import free_memory_bytes

_USABLE_MEMORY = 0.8


@dataclass(frozen=True)
class Job:
    """`function(argument)`, for one patient."""

    name: str
    function: Callable[[Any], Any]
    argument: Any
    memory_bytes: int


@dataclass(frozen=True)
class Failure:
    message: str


Pool = Callable[[Sequence[Job]], Iterator[tuple[Job, Any]]]


def attempt(job: Job, cores: int | None) -> Any:
    """The job's result, or a `Failure`."""
    try:
        with threads.using(cores), warnings.catch_warnings():
            warnings.simplefilter("ignore", SenrWarning)  # the result carries them as notes
            return job.function(job.argument)
    except (SenrError, MemoryError, OSError) as error:
        return Failure(str(as_senr_error(error)))
    except Exception as error:
        return Failure(f"Unexpected {type(error).__name__}: {error}")


def local_pool(workers: int | None, memory_bytes: int | None = None) -> Pool:
    """A process for each job, as many at once as `workers` and the free memory allow.

    Unlike a ProcessPoolExecutor's, a process that the system kills takes no other job with it.
    """

    def run(jobs: Sequence[Job]) -> Iterator[tuple[Job, Any]]:
        budget = memory_bytes or _USABLE_MEMORY * free_memory_bytes()
        most = min(workers or threads.count(), len(jobs)) or 1
        cores = max(1, threads.count() // most)
        waiting, context = list(jobs), multiprocessing.get_context("spawn")
        running: dict[Any, tuple[Job, Any]] = {}
        try:
            while waiting or running:
                free = budget - sum(job.memory_bytes for job, _ in running.values())
                fitting = (job for job in waiting if not running or job.memory_bytes <= free)
                if len(running) < most and (job := next(fitting, None)):
                    waiting.remove(job)
                    ours, theirs = context.Pipe(duplex=False)
                    process = context.Process(target=_child, args=(job, cores, theirs))
                    process.start()
                    running[ours] = job, process
                    theirs.close()
                    continue
                for pipe in wait(list(running)):
                    result = _collect(pipe, running[pipe][1])
                    yield running.pop(pipe)[0], result
        finally:
            _stop([process for _, process in running.values()])

    return run


def _child(job: Job, cores: int, pipe: Connection) -> None:
    # Only the parent handles Ctrl-C. It sends SIGTERM, on which a worker closes its engines.
    signal.signal(signal.SIGINT, lambda *_: None)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt, BrokenPipeError):
        pipe.send(attempt(job, cores))


def _collect(pipe: Any, process: Any) -> Any:
    try:
        with pipe:
            return pipe.recv()
    except (EOFError, OSError):
        process.join()
        return Failure(
            f"Its process ended with code {process.exitcode}, perhaps for want of memory. "
            "Run the study again with fewer workers."
        )
    finally:
        process.join()


def _stop(processes: Sequence[Any]) -> None:
    descendants = []
    for process in processes:
        with suppress(psutil.Error):
            descendants += psutil.Process(process.pid).children(recursive=True)
        process.terminate()
    for process in processes:
        process.join(10)
        process.kill()
        process.join()
    for descendant in descendants:
        with suppress(psutil.Error):
            descendant.kill()


@contextmanager
def dask_pool(address: str) -> Iterator[Pool]:
    """Jobs on a scheduler's workers, which must see our files under the same paths.

    The scheduler gives a lost worker's job to another, which resumes from the files.
    """
    try:
        import distributed
    except ImportError:
        raise SenrError(
            "A scheduler needs Dask. Install senr-matrad with its 'cluster' extra.", "noDask"
        ) from None
    try:
        client = distributed.Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SenrError(
            f"No Dask scheduler answers at {address}: {error}. Check the address.", "noDask"
        ) from None

    def run(jobs: Sequence[Job]) -> Iterator[tuple[Job, Any]]:
        futures = {client.submit(attempt, job, None, pure=False): job for job in jobs}
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                result = future.result()
            except Exception as error:
                result = Failure(
                    f"The cluster could not finish it: {type(error).__name__}: {error}"
                )
            yield futures[future], result

    with client:
        yield run
