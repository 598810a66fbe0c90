"""What the timings share: cold cases, peak memory and spread."""

import resource
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import sparse


def afresh(case):
    """The case with nothing remembered from earlier plans, and its scenarios in memory."""
    scenarios = [replace(s, matrix=case.scenario_matrix(s)) for s in case.scenarios]
    return replace(case, matrix=sparse.csc_array(case.matrix), scenarios=scenarios)


def peak_mb():
    """Linux keeps `ru_maxrss` across exec, so the kernel's own mark is read where there is one."""
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1e3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def spread(values):
    return {"median": float(np.median(values)), "low": min(values), "high": max(values)}
