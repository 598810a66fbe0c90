"""The linear doses that goals read, as further blocks after those of the cst.

Goals that read the same errors share a block. The nominal doses are the cst's own.
"""

from collections.abc import Mapping, Sequence

from ...doses.choice import usual_model
from ...doses.scenario_matrices import scenarios_for
from ...model.case import Case
from ...model.error_sets import NOMINAL, ErrorSet
from ...model.quantity import Quantity
from ...runtime.arrays import Ints
from ...terms.slots import Slots
from ..problem.doses import calculated, warped
from ..problem.layout import Block, Layout, ScenarioDoses
from ..problem.phases import by_phase
from ..problem.regions import Region, Scope, Watched
from ..task import Task, pose
from .exact import Corrected


class Sources:
    """`needed` has the sorted sites for each set of errors, whose first changes nothing.

    Attributes
    ----------
    cst
        The method's problem for the cst's objectives and constraints.
    layout
        Its doses, and then those of the goals.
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
    ) -> None:
        case, usual = task.case, NOMINAL + task.errors
        is_named = bool(task.settings.error_set or task.settings.errors)
        shared = [NOMINAL]
        if usual in needed and (task.method.warps or (task.method.worst_case and is_named)):
            shared.append(usual)
        watched = [Watched(needed[errors], errors == NOMINAL) for errors in shared]
        self.cst = cst = pose(task, Scope(regions, watched, quantities))
        self._blocks = {(usual, k): block for k, block in cst.blocks.items() if usual in shared}
        warps = [(usual, block) for block in self._blocks.values() if task.method.warps]
        parts, further = cst.builder.quantities.parts, []
        for errors, sites in needed.items():
            if errors in shared:
                continue
            is_warped = not case.has_scenarios_for(errors[1:].of_all)
            is_warped |= any(not error.alone and error.beam is not None for error in errors)
            for k, voxels, _ in by_phase(case, sites):
                doses = _doses(case.in_phase(k), errors, is_warped, errors == samples)
                self._blocks[errors, k] = block = Block.of(k, voxels, doses, parts)
                further.append(block)
                if is_warped:
                    warps.append((errors, block))
        self.layout = Layout(case, [*cst.layout.blocks, *further])
        self.corrected: list[Corrected] = []
        self.estimated: set[ErrorSet] = set()
        for errors, block in warps:
            model = usual_model(case.in_phase(block.phase), parts)
            # Calculated doses would take the place of a refined plan's correction in the offset.
            if case.correction is None and all(map(model.is_exact, errors)):
                slots = self.layout.whole(block)
                self.corrected.append(Corrected(model, errors[1:], block.voxels, slots))
            else:
                self.estimated.add(errors)

    def slots(self, errors: ErrorSet, phase: int, voxels: Ints) -> Slots:
        if errors == NOMINAL:
            return self.layout.nominal(phase, voxels)
        return self.layout.slots(self._blocks[errors, phase], voxels)


def _doses(case: Case, errors: ErrorSet, is_warped: bool, is_sampled: bool) -> ScenarioDoses:
    if is_warped:
        return warped(case, errors[1:], sampled=is_sampled)._replace(errors=errors)
    scenarios = scenarios_for(case, errors[1:].of_all) if errors[1:] else ()
    beam = errors.errors[0].beam
    return calculated(case, scenarios, beam=beam)._replace(errors=errors)
