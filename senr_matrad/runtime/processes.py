"""Whether another process still runs."""

import psutil


def is_alive(process: psutil.Process) -> bool:
    """False too if its number has gone to a new process, or if it only waits to be reaped."""
    try:
        return process.is_running() and not _has_status(process, psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return False


def is_stopped(process: psutil.Process) -> bool:
    """Whether a signal has suspended it."""
    return _has_status(process, psutil.STATUS_STOPPED)


def _has_status(process: psutil.Process, status: str) -> bool:
    # Windows has no zombies and no such signal, and reads its whole process table for a status.
    return not psutil.WINDOWS and process.status() == status
