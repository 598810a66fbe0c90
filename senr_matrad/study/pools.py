"""Run jobs on this machine or on a Dask cluster. One job's failure never stops another."""

import os
import signal
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import psutil
from loky import BrokenProcessPool, ProcessPoolExecutor

from ..errors import SenrError, SenrWarning, as_senr_error
from ..runtime import threads
from ..runtime.memory import free_memory_bytes

_USABLE_MEMORY = 0.8
_GRACE_SECONDS = 10


@dataclass(frozen=True)
class Job:
    """`function(argument)`, for one patient."""

    name: str
    function: Callable[[Any], Any]
    argument: Any
    memory_bytes: int
    threads: int | None = None  # by default its share of the cores


@dataclass(frozen=True)
class Failure:
    message: str


Pool = Callable[[Sequence[Job]], Iterator[tuple[Job, Any]]]


def attempt(job: Job, cores: int | None) -> Any:
    """The job's result, or a `Failure`."""
    try:
        with threads.using(job.threads or cores), warnings.catch_warnings():
            warnings.simplefilter("ignore", SenrWarning)  # the result carries them as notes
            return job.function(job.argument)
    except (SenrError, MemoryError, OSError) as error:
        return Failure(str(as_senr_error(error)))
    except Exception as error:
        return Failure(f"Unexpected {type(error).__name__}: {error}")


def local_pool(workers: int | None, memory_bytes: int | None = None) -> Pool:
    """A process for each job, as many at once as `workers` and the free memory allow.

    Each has an executor to itself, so that a process that the system kills takes no other job.
    """

    def run(jobs: Sequence[Job]) -> Iterator[tuple[Job, Any]]:
        budget = memory_bytes or _USABLE_MEMORY * free_memory_bytes()
        most = min(workers or threads.count(), len(jobs)) or 1
        cores = max(1, threads.count() // most)
        waiting = list(jobs)
        running: dict[Future[Any], _Worker] = {}
        try:
            while waiting or running:
                free = budget - sum(worker.job.memory_bytes for worker in running.values())
                fitting = (job for job in waiting if not running or job.memory_bytes <= free)
                if len(running) < most and (job := next(fitting, None)):
                    waiting.remove(job)
                    worker = _Worker(job, cores)
                    running[worker.future] = worker
                    continue
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    worker = running.pop(future)
                    yield worker.job, worker.result()
        finally:
            for worker in running.values():
                worker.interrupt()
            wait(running, _GRACE_SECONDS)
            for worker in running.values():
                worker.executor.shutdown(kill_workers=True)

    return run


class _Worker:
    """A process that does one job. If the study is killed, it ends once it is idle."""

    def __init__(self, job: Job, cores: int) -> None:
        self.job = job
        self.executor = ProcessPoolExecutor(1, timeout=_GRACE_SECONDS, initializer=_set_signals)
        self._pid = self.executor.submit(os.getpid)
        self.future = self.executor.submit(attempt, job, cores)

    def result(self) -> Any:
        self.executor.shutdown()
        if self.future.exception():  # `attempt` raises nothing of its own
            return Failure(
                "Its process was ended, perhaps for want of memory. Run the study again with "
                "fewer workers."
            )
        return self.future.result()

    def interrupt(self) -> None:
        """Let it close its engines. On Windows the signal would kill it, and leave them running."""
        if not psutil.WINDOWS:
            with suppress(psutil.Error, BrokenProcessPool, TimeoutError):
                psutil.Process(self._pid.result(_GRACE_SECONDS)).terminate()


def _set_signals() -> None:
    # Only the parent handles Ctrl-C. It sends SIGTERM, on which a worker closes its engines.
    signal.signal(signal.SIGINT, lambda *_: None)
    signal.signal(signal.SIGTERM, signal.default_int_handler)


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
