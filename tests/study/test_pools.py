import time

import psutil
import pytest
from study_jobs import crash, present, refuse

from senr_matrad.study.pools import Failure, Job, local_pool


def results(pool, jobs):
    return {job.name: result for job, result in pool(jobs)}


def test_a_failed_or_killed_job_leaves_the_others_running():
    jobs = [Job("killed", crash, 9, 0), Job("refused", refuse, "no", 0), Job("fine", abs, -2, 0)]
    found = results(local_pool(2), jobs)
    assert "Its process was ended" in found["killed"].message
    assert (found["refused"], found["fine"]) == (Failure("no"), 2)


def test_jobs_run_together_only_as_far_as_memory_allows(tmp_path):
    needs = [("a", "b", 4), ("large", None, 20), ("b", "a", 4)]
    jobs = [Job(name, present, (tmp_path, name, other), size) for name, other, size in needs]
    found = results(local_pool(3, memory_bytes=10), jobs)
    assert found["a"][0] == found["b"][0] == {"a", "b"}
    assert found["large"][1] == {"a", "b"}, "the large job starts once the others have left"


@pytest.mark.skipif(psutil.WINDOWS, reason="a worker is killed there, with no signal")
def test_a_study_that_stops_lets_its_workers_clean_up(tmp_path):
    def linger(folder):
        try:
            (folder / "began").touch()
            time.sleep(60)
        finally:
            (folder / "cleaned").touch()

    def await_other(folder):
        while not (folder / "began").exists():
            time.sleep(0.01)

    running = local_pool(2)([Job("a", linger, tmp_path, 0), Job("b", await_other, tmp_path, 0)])
    assert next(running)[0].name == "b"
    running.close()
    assert (tmp_path / "cleaned").exists()
