"""Whether another process still runs."""

import psutil


def is_alive(process: psutil.Process) -> bool:
    """False too if its number has gone to a new process, or if it only waits to be reaped."""
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
