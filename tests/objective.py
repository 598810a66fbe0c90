"""The objective at any weights, to compare with matRad's and with a plan's own."""

import numpy as np

from senr_matrad.model.settings import Settings
from senr_matrad.planning.task import Task, pose
from senr_matrad.runtime import threads


def objective_and_gradient(case, weights, settings=None):
    """The objective on matRad's scale, by default without a sensitivity term, and its gradient."""
    with threads.using():
        program = pose(Task.of(case, settings or Settings(method="conv"))).program
        point = program.point(np.asarray(weights, float))
        # Multipliers that have settled at one dose make the smooth gradient the true one there.
        for _ in range(30 if point.local.smoothing else 0):
            program.objective.tighten(point.dose)
        return point.exact, program.gradient(program.objective.at(point.dose), point.weights)
