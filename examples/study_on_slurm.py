"""Run a study on a SLURM cluster. NOT RUN: we had no SLURM cluster to try it on.

    pip install ".[cluster]" dask-jobqueue
    python examples/study_on_slurm.py /shared/patients /shared/study

Both folders, this Python environment and matRad's machine files must be at the same paths on every
node.
"""

import subprocess
import sys

from dask_jobqueue import SLURMCluster

patients, output = sys.argv[1:]

# 1. One patient at a time in each job, with four cores for its dose engine and solver.
cluster = SLURMCluster(
    cores=1,
    processes=1,
    job_cpu=4,
    memory="16GB",
    walltime="04:00:00",
    job_script_prologue=[
        "export MATRAD_ROOT=/shared/matRad",
        "export SENR_NUM_THREADS=4",
    ],
)

# 2. Up to six jobs. If one runs out of time, the next goes on from the files that it left.
with cluster:
    cluster.adapt(minimum_jobs=1, maximum_jobs=6)
    command = [sys.executable, "-m", "senr_matrad", "study", patients, "-o", output]
    status = subprocess.call([*command, "--scheduler", cluster.scheduler_address])

sys.exit(status)
