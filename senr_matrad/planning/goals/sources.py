"""The linear doses that goals read, side by side as one influence.

Goals that read the same errors share a source. The nominal one is the cst's own.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...doses.choice import usual_model
from ...doses.scenario_matrices import scenarios_for
from ...influence.protocol import Influence
from ...influence.side_by_side import SideBySide
from ...model.case import Case
from ...model.error_sets import NOMINAL, ErrorSet
from ...model.quantity import Quantity
from ...runtime.arrays import Floats, Ints, united
from ..problem.doses import calculated, warped
from ..problem.formulate import ScenarioDoses, Scope, Watched, influence_of, offset_of
from ..problem.phases import by_phase, sites_of
from ..problem.regions import Region
from ..task import Task, pose
from .exact import Corrected


class _Source(NamedTuple):
    """Its doses are those of `sites`, from the column `first` on."""

    influence: Influence
    sites: Ints
    offset: Floats | None
    first: int


class Sources:
    """`needed` has the sorted sites for each set of errors, whose first changes nothing.

    Attributes
    ----------
    cst
        The method's problem for the cst's objectives and constraints.
    influence, sites
        Of all sources and the `slacks`; and the site of each of its columns.
    corrected, estimated
        The warped doses that can be calculated; and the sets of errors whose doses cannot.
    """

    def __init__(
        self,
        task: Task,
        regions: Sequence[Region],
        quantities: Sequence[Quantity],
        needed: Mapping[ErrorSet, Ints],
        samples: ErrorSet | None,
        slacks: int,
    ) -> None:
        case, usual = task.case, NOMINAL + task.errors
        is_named = bool(task.settings.error_set or task.settings.errors)
        shared = [NOMINAL]
        if usual in needed and (task.method.warps or (task.method.worst_case and is_named)):
            shared.append(usual)
        watched = [Watched(needed[errors], errors == NOMINAL) for errors in shared]
        self.cst = cst = pose(task, Scope(regions, watched, quantities))
        distinct = [_Source(cst.program.influence, cst.voxels, cst.program.offset, 0)]
        self._sources = dict.fromkeys(shared, distinct[0])
        self.corrected: list[Corrected] = []
        self.estimated: set[ErrorSet] = set()
        if usual in shared and task.method.warps:
            moved = [sites_of(case, r.phase, r.read) for r in regions if not r.nominal]
            self._correct(case, usual, united([needed[usual], *moved]))
        for errors, sites in needed.items():
            if errors in shared:
                continue
            is_warped = not case.has_scenarios_for(errors[1:].of_all)
            is_warped |= any(not error.alone and error.beam is not None for error in errors)
            doses = {
                k: _doses(phase, errors, is_warped, errors == samples)
                for k, phase in case.optimized.items()
            }
            influence = influence_of(case, doses, sites, cst.builder.quantities)
            offset = offset_of(case, influence, sites, doses, cst.builder.quantities)
            first = distinct[-1].first + distinct[-1].sites.size
            distinct.append(_Source(influence, sites, offset, first))
            self._sources[errors] = distinct[-1]
            if is_warped:
                self._correct(case, errors, sites)
        self.influence = SideBySide([source.influence for source in distinct], slacks)
        self.sites = np.concatenate([*(source.sites for source in distinct), np.zeros(slacks, int)])
        offsets = [source.offset for source in distinct if source.offset is not None]
        self.offset = self.influence.joined(offsets) if offsets else None
        if self.corrected and self.offset is None:
            self.offset = np.zeros(self.influence.shape[:2])

    def columns_of(self, errors: ErrorSet, sites: Ints) -> Ints:
        source = self._sources[errors]
        return source.first + source.sites.searchsorted(sites)

    def _correct(self, case: Case, errors: ErrorSet, sites: Ints) -> None:
        for k, voxels, at in by_phase(case, sites):
            model = usual_model(case.in_phase(k), self.cst.builder.quantities.parts)
            # Calculated doses would take the place of a refined plan's correction in the offset.
            if case.correction is None and all(map(model.is_exact, errors)):
                columns = self.columns_of(errors, sites[at])
                self.corrected.append(Corrected(model, errors[1:], voxels, columns))
            else:
                self.estimated.add(errors)


def _doses(case: Case, errors: ErrorSet, is_warped: bool, is_sampled: bool) -> ScenarioDoses:
    if is_warped:
        return warped(case, errors[1:], sampled=is_sampled)._replace(errors=errors)
    scenarios = scenarios_for(case, errors[1:].of_all) if errors[1:] else ()
    beam = errors.errors[0].beam
    return calculated(case, scenarios, beam=beam)._replace(errors=errors)
