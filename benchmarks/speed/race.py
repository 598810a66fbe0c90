"""One contender on one problem, in a process of its own so that its peak memory is its own."""

import time
from contextlib import suppress
from dataclasses import dataclass, replace

import measures
import numpy as np
from contenders import CONTENDERS, OURS
from reference import Reference

import senr_matrad as sm
from senr_matrad.model.settings import Settings
from senr_matrad.model.structures import planning_voxels
from senr_matrad.planning import task as planning
from senr_matrad.planning.solve import solve
from senr_matrad.runtime import threads

DISTANCE = {"conv": 1e-3, "senr": 1e-3, "wc": 5e-3}


@dataclass
class Course:
    """What all contenders share. `certified` bounds how far `optimum` is above the true one."""

    paths: str
    method: str
    start: np.ndarray
    costs: np.ndarray
    optimum: float
    certified: float | None
    nonzeros: int


def survey(paths, method):
    """Find the optimum with a very tight run, and have the reference judge and certify it."""
    case, wc = sm.load(paths), method == "wc"
    with threads.using():
        costs = planning.pose(planning.Task.of(case, Settings(method=method))).program.linear
    tight = Settings(method=method, tolerance=3e-4 if wc else 1e-9, max_iterations=60)
    weights = solve(case, tight).weights
    case, voxels = sm.load(paths), planning_voxels(case)  # lets go of the scenario matrices
    reference = Reference.of(case, voxels, costs, wc)
    optimum = reference.value(weights)
    # matRad's start: equal weights that give the first target its dose on average.
    rows, _, level, _ = next(term for term in reference.terms if term[1] < 0)
    start = np.full(case.n_spots, level / reference.matrices[0].sum(axis=1)[rows].mean())
    certified = None if wc else 1 - reference.lower_bound(weights) / optimum
    nonzeros = case.matrix.nnz + sum(case.scenario_matrix(s).nnz for s in case.scenarios if wc)
    return Course(paths, method, start, costs, optimum, certified, nonzeros)


class Arrived(Exception):
    """The contender is close enough, or out of time."""


class Task:
    """A run against the clock, which stands still while weights are judged."""

    def __init__(self, course, case, patience_s):
        self.course, self.patience_s, self.reference = course, patience_s, None
        self.method, self.start = course.method, course.start
        self.case, self.voxels = case, planning_voxels(case)
        self.trace, self.unjudged = [], []

    def make_reference(self):
        self.reference = Reference.of(
            self.case, self.voxels, self.course.costs, self.method == "wc"
        )

    def restart_clock(self, seconds=0.0):
        self.began = time.perf_counter() - seconds

    def elapsed(self):
        return time.perf_counter() - self.began

    def gap(self, weights):
        return self.reference.value(weights) / self.course.optimum - 1

    def note(self, weights):
        self.unjudged.append((self.elapsed(), weights.copy()))

    def see(self, weights):
        """Judge every tenth of the time so far; on arrival, go back for the first close enough."""
        self.note(weights)
        now = self.unjudged[-1][0]
        if self.trace and now < min(1.1 * self.trace[-1][0], self.patience_s):
            return
        gap = self.gap(weights)
        if gap <= DISTANCE[self.method]:
            self.judge_all(until_close=True)
            raise Arrived
        self.trace.append((now, gap))
        self.unjudged.clear()
        if now >= self.patience_s:
            raise Arrived
        self.began = time.perf_counter() - now

    def judge_all(self, until_close):
        for seconds, weights in self.unjudged:
            self.trace.append((seconds, self.gap(weights)))
            if until_close and self.trace[-1][1] <= DISTANCE[self.method]:
                break


def run(course, name, repeats, patience_s):
    """Times to the set distance, and for our default solver also to its own stop."""
    case, contender, tasks, stops = sm.load(course.paths), CONTENDERS[name], [], []
    if course.method != "wc":
        case = replace(case, scenarios=())
    compiled = name in (OURS, "FISTA", "Chambolle-Pock")
    if compiled:  # loads the kernels and the scenarios; the peers' matrices are ready-made too
        case = measures.afresh(case)
        solver = {OURS: "newton"}.get(name, name.lower())
        solve(case, Settings(method=course.method, solver=solver, max_iterations=1))
    for _ in range(repeats):
        task = Task(course, measures.afresh(case) if compiled else case, patience_s)
        if name != OURS:
            task.make_reference()
        task.restart_clock()
        with suppress(Arrived):
            contender(task, task.note if name == OURS else task.see)
        stops.append(task.elapsed())
        tasks.append(task)
        task.reference = None
        if name != OURS and stops[-1] > 15:  # a long run averages out its own noise
            break
    peak_mb = measures.peak_mb()
    if name == OURS:
        tasks[0].make_reference()
        for task in tasks:
            task.reference = tasks[0].reference
            task.judge_all(until_close=False)
    close = DISTANCE[course.method]
    arrivals = [next((t for t, gap in task.trace if gap <= close), None) for task in tasks]
    reached = None not in arrivals
    return {
        "reached": reached,
        "runs": len(tasks),
        "seconds": measures.spread(arrivals if reached else [task.trace[-1][0] for task in tasks]),
        "own_stop_seconds": measures.spread(stops) if name == OURS else None,
        "last_gap": min(gap for _, gap in tasks[0].trace),
        # The paper's solvers share their process with the float64 reference that judges them,
        # and matRad runs in another.
        "peak_mb": peak_mb if name == OURS or not (compiled or name == "matRad") else None,
        "trace": tasks[0].trace,
    }
