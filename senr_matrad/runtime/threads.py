"""Run numba kernels side by side.

Kernels are compiled without the GIL and run on a pool of Python threads. Unlike numba's own
`parallel=True`, that compiles quickly, is safe in forked or threaded hosts such as Dask, and
leaves no threads spinning against BLAS. Work is split by size alone, so one input with one
thread count gives one result.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

import numpy as np

from ..errors import SenrError
from .arrays import Ints

T = TypeVar("T")

_JOB_LIMITS = ("SLURM_CPUS_PER_TASK", "NSLOTS", "NCPUS", "PBS_NUM_PPN", "LSB_DJOB_NUMPROC")
_THREAD_LIMITS = ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS")
_chosen: ContextVar[int | None] = ContextVar("threads", default=None)


def cpu_limit() -> int:
    """The cores that this process may use: affinity, container quota and cluster job."""
    from loky import cpu_count

    return min([cpu_count(), *_counts(_JOB_LIMITS)])


def _counts(names: Sequence[str]) -> list[int]:
    values = (os.environ.get(name, "") for name in names)
    return [int(value) for value in values if value.isdecimal() and int(value) > 0]


def count() -> int:
    """The threads in use: as set by `using`, else SENR_NUM_THREADS, else all that are allowed."""
    if chosen := _chosen.get():
        return chosen
    if setting := os.environ.get("SENR_NUM_THREADS"):
        if not _counts(["SENR_NUM_THREADS"]):
            raise SenrError(f"SENR_NUM_THREADS is {setting!r}. Give a whole number, 1 or more.")
        return int(setting)
    return min([cpu_limit(), *_counts(_THREAD_LIMITS)])


@contextmanager
def using(threads: int | None = None) -> Iterator[int]:
    """Fix the thread count inside a block, and hold BLAS to one thread under each of ours."""
    token = _chosen.set(threads or count())
    try:
        with _blas().limit(limits=1, user_api="blas"):
            yield count()
    finally:
        _chosen.reset(token)


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that the controller finds it)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@cache
def _pool(workers: int, pid: int) -> ThreadPoolExecutor:
    # Keyed by process too: a forked child inherits the pool but none of its threads.
    return ThreadPoolExecutor(workers, thread_name_prefix="senr")


def run(task: Callable[..., T], arguments: Sequence[tuple[Any, ...]]) -> list[T]:
    """Call `task` on each tuple of arguments, all at once, and return the results in order."""
    if len(arguments) <= 1:
        return [task(*each) for each in arguments]
    pool = _pool(max(count(), len(arguments)) - 1, os.getpid())
    others = [pool.submit(task, *each) for each in arguments[1:]]
    try:
        first = task(*arguments[0])
    finally:
        wait(others)
    return [first, *(other.result() for other in others)]


def split(work: Ints, pieces: int | None = None, least: int = 50_000) -> list[tuple[int, int]]:
    """Cut items into (start, stop) ranges of equal work, one a thread.

    `work` is cumulative, from 0, with one more entry than there are items, like a sparse matrix's
    `indptr`. A range holds about `least` work or more, since waking a thread takes time too.
    """
    pieces = max(1, min(pieces or count(), int(work[-1]) // least))
    cuts = np.searchsorted(work, np.arange(1, pieces) * (float(work[-1]) / pieces))
    edges = [0, *cuts.tolist(), len(work) - 1]
    return list(zip(edges[:-1], edges[1:], strict=True))  # noqa: RUF007


def shares(size: int) -> list[slice]:
    """`size` small items of equal work, cut into one slice a thread."""
    cuts = np.linspace(0, size, (count() if size > 2000 else 1) + 1).astype(int)
    return [slice(cuts[i], cuts[i + 1]) for i in range(cuts.size - 1)]
