"""The CT phases of a 4D case: how many count, which are optimised, and each one's CT."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...errors import SenrError, doubt, warn
from ...matfile.values import cell, cells, fields, is_cell, is_empty, number, numbers, text


def phase_count(ct: Mapping[str, Any]) -> int:
    return int(np.clip(number(ct.get("numOfCtScen"), "ct.numOfCtScen", 1), 1, 2**31))


def dosed_phases(dij: Mapping[str, Any], ct: Mapping[str, Any]) -> int:
    """The number of phases, from the first on, whose dose is in dij."""
    stored = dij["physicalDose"]
    nominal = cells(stored)[: stored.shape[0]] if is_cell(stored) else [stored]
    if "senrNominalOnly" in dij and any(getattr(m, "shape", ()) == (1, 1) for m in nominal[1:]):
        return 1  # MATLAB has kept back the matrices that the plan does not need
    count = next((k for k, each in enumerate(nominal) if is_empty(each)), len(nominal))
    if count < (known := max(len(nominal), phase_count(ct))):
        doubt(
            f"Of the CT's {known} phases, dij holds the first {count} in a row, so only those are "
            "planned and scored. For all, make pln.multScen from this ct, and calculate dij again."
        )
    return count


def optimized_phases(pln: Mapping[str, Any], count: int) -> list[int]:
    """pln.propOpt.scen4D, counted from 0. As in matRad, it is the first phase by default."""
    given = fields(pln.get("propOpt")).get("scen4D")
    if is_empty(given):
        if count > 1:
            warn(
                f"As in matRad, only the first of the {count} CT phases is optimised. For all of "
                "them, set pln.propOpt.scen4D = 'all'."
            )
        return [0]
    if text(given) == "all":
        return list(range(count))
    chosen = [] if text(given) is not None else numbers(given, "pln.propOpt.scen4D").tolist()
    if not chosen or len(set(chosen)) < len(chosen) or not set(chosen) <= set(range(1, count + 1)):
        raise SenrError(
            f"pln.propOpt.scen4D names a phase twice, or one that is not among the {count} of "
            f"this case. Give 'all', or numbers from 1 to {count}.",
            "badSetting",
        )
    return [int(k) - 1 for k in chosen]


def ct_in_phase(ct: Mapping[str, Any], phase: int) -> Mapping[str, Any]:
    """A ct that has this phase's cubes alone."""
    cubes = {name: cells(ct.get(name))[phase : phase + 1] for name in ("cubeHU", "cube")}
    if not any(cubes.values()) and any(cells(ct.get(name)) for name in cubes):
        raise SenrError(
            f"dij has a phase {phase + 1}, but ct has no cube for it. Use the ct from which dij "
            "was calculated.",
            "mismatch",
        )
    return {**ct, **{name: cell(*found) for name, found in cubes.items()}}
