"""The checks that a scenario's matrix passes before it is used."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy import sparse

from ..errors import SenrError, warn
from ..influence.columns import dose_of
from ..model.case import Case, Scenario
from ..model.error_sets import ErrorSet
from ..model.quantity import DOSE
from ..model.structures import planning_voxels
from ..runtime.arrays import Floats, Ints
from ..runtime.memory import require_memory


def scenarios_for(case: Case, errors: ErrorSet) -> list[Scenario]:
    """The case's scenario for each error, or a refusal."""
    found = [scenario for error in errors if (scenario := case.scenario_for(error))]
    if len(found) < len(errors) or not found:
        raise SenrError(
            f"Method 'wc' needs a matrix for each of the set's {len(errors)} errors, and the case "
            f"has {len(found)} of them. Calculate them with `senr-matrad dose --scenarios` and the "
            "same error set and sizes, or use method 'wc-warp'.",
            "noScenarios",
        )
    return found


def trusted_matrices(
    case: Case, scenarios: Sequence[Scenario], part: str = DOSE
) -> list[sparse.csc_array]:
    """The nominal matrix, and those of `scenarios`, which are kept for the next plan."""
    if not scenarios:
        return [case.part(part)]
    load, nominal = partial(_all_at_once, case, scenarios, part), case.part(part)
    return [nominal, *case.derived.get(f"scenarios of {part}", (nominal, scenarios), load)]


def _all_at_once(case: Case, scenarios: Sequence[Scenario], part: str) -> list[sparse.csc_array]:
    on_disk = sum(callable(each.parts.get(part, each.matrix)) for each in scenarios)
    require_memory(8 * case.matrix.nnz * on_disk, f"Holding {on_disk} scenario matrices")
    return [trusted_matrix(case, scenario, part) for scenario in scenarios]


def trusted_matrix(case: Case, scenario: Scenario, part: str = DOSE) -> sparse.csc_array:
    """One scenario's matrix, unless it leaves out a structure that the nominal one irradiates."""
    matrix = case.scenario_matrix(scenario, part)
    inputs, find = (case.part(part), case.structures), partial(_irradiated, case, part)
    nominal, irradiated = case.derived.get(f"irradiated by {part}", inputs, find)
    dose = dose_of(matrix, np.ones(case.n_spots))
    if np.array_equal(dose, nominal):
        warn(f"Scenario '{scenario.label}' has the nominal dose. Check how it was calculated.")
    for name, voxels in irradiated:
        if not dose[voxels].any():
            raise SenrError(
                f"Scenario '{scenario.label}' holds no dose for {name!r}. Calculate it again with "
                "pln.propDoseCalc.selectVoxelsInScenarios = 'all'.",
                "mismatch",
            )
    return matrix


def _irradiated(case: Case, part: str) -> tuple[Floats, list[tuple[str, Ints]]]:
    """The dose of equal weights, and the structures that it hits too well for an error to miss."""
    dose = dose_of(case.part(part), np.ones(case.n_spots))
    high = dose > 0.05 * dose.max()
    pairs = zip(case.structures, planning_voxels(case), strict=True)
    return dose, [(s.name, at) for s, at in pairs if s.objectives and high[at].sum() >= 8]
