"""Forward doses that are kept for resuming, with a stand-in for matRad."""

import tempfile

import numpy as np
import pytest

from senr_matrad.engines.tasks import TaskEngine
from senr_matrad.matfile.read import MatFile
from senr_matrad.matfile.values import fields
from senr_matrad.matfile.write import write_mat
from senr_matrad.model.error_sets import NOMINAL, ErrorSet

ERRORS = NOMINAL + ErrorSet.from_rows([(x, 0, 0, r) for r in (-3, 3) for x in (10, 20, 30)])
SUMS = np.array([0, 7, 17, 27, 13, 23, 33])


class Adding(TaskEngine):
    """A dose is the sum of the error's sizes, the weights and the `machine`."""

    description = "a stand-in"

    def __init__(self, machine=0, most=9, backwards=False):
        self.machine, self.most, self.step, self.shifts = machine, most, -1 if backwards else 1, []

    def _run(self, tasks):
        for folder, _ in tasks[:: self.step]:
            if len(self.shifts) == self.most:
                raise KeyboardInterrupt
            job = fields(MatFile(folder / "task.mat").read("job"))
            rows = np.reshape(job["errors"], (-1, 5))
            self.shifts.append(rows[0, 0])
            doses = rows.sum(axis=1) + np.sum(job["weights"]) + self.machine
            write_mat(folder / "reply.mat", {f"dose{n}": d for n, d in enumerate(doses, 1)})
            yield folder, ""

    def sums(self, weight=0.0, errors=ERRORS):
        return np.ravel(list(self._in_order({"weights": np.array([[weight]])}, {}, errors)))


@pytest.fixture(autouse=True)
def interrupted(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with pytest.raises(KeyboardInterrupt):
        Adding(most=3).sums()


def test_only_what_is_missing_is_calculated_and_nothing_is_left(tmp_path):
    engine = Adding()
    assert np.array_equal(engine.sums(), SUMS)
    assert engine.shifts == [0, 30]
    engine.finish()
    assert not list(tmp_path.glob("*/*"))


@pytest.mark.parametrize(("machine", "weight"), [(1, 0.0), (0, 1.0), (1, -1.0)])
def test_no_dose_of_another_plan_or_machine_is_taken(machine, weight):
    assert np.array_equal((engine := Adding(machine)).sums(weight), SUMS + machine + weight)
    assert engine.shifts == [0, 10, 20, 30]


def test_damaged_doses_are_calculated_again(tmp_path):
    for file in tmp_path.glob("*/*.npz"):
        if file.stat().st_size > 100:
            file.write_bytes(file.read_bytes()[:100])
    assert np.array_equal((engine := Adding()).sums(), SUMS) and len(engine.shifts) == 4


def test_tasks_may_end_in_any_order_and_errors_may_repeat():
    assert np.array_equal(Adding(backwards=True).sums(1.0, ERRORS + ERRORS), [*SUMS + 1] * 2)
    assert np.array_equal((engine := Adding()).sums(1.0), SUMS + 1) and engine.shifts == [0]
