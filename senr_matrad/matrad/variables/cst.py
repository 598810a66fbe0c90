"""The structure table."""

from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ...errors import SenrError, warn
from ...matfile.values import cell, cells, fields, is_cell, is_empty, number, numbers, text
from ...model.case import Structure
from ...model.grid import Grid
from ...runtime.arrays import Ints
from .grids import matrad_indices
from .objectives import Entry, entries_of, function_of, struct_of

_KINDS: dict[str, Any] = {"TARGET": "target", "OAR": "oar", "EXTERNAL": "external"}
_DERIVED = "senrDerived"
_DERIVED_COLOUR = (0.6, 0.6, 0.6)


class Row(NamedTuple):
    """One row, as far as it can be read with no grid."""

    name: str
    type: str
    phases: list[Any]
    priority: Any
    entries: list[Entry]
    tissue: dict[str, Any]


def rows_of(cst: Any) -> list[Row]:
    if not is_cell(cst) or cst.ndim != 2 or cst.shape[0] < 1 or cst.shape[1] < 5:
        raise SenrError("cst is not a cell array with six columns. Use matRad's structure table.")
    rows = []
    for count, row in enumerate(cst, start=1):
        name = text(row[1]) or f"row {count}"
        entries = entries_of(row[5], repr(name)) if row.size > 5 else []
        priority, tissue = fields(row[4]).get("Priority"), _tissue(fields(row[4]))
        # A saved plan's derived structures are made anew from its goals, unless they are in use.
        if _DERIVED in fields(row[4]) and text(row[2]) == "OAR" and not entries:
            continue
        rows.append(Row(name, text(row[2]) or "", cells(row[3]), priority, entries, tissue))
    return rows


def structures_of(cst: Any, ct_grid: Grid, fractions: float = 1) -> list[Structure]:
    """With the first phase's contours. `fractions` turn levels of LET x dose into totals."""
    rows = rows_of(cst)
    for name, count in Counter(row.name for row in rows).items():
        if count > 1:
            warn(f"cst has {count} structures of the duplicate name {name!r}. Each is used.")
    return [
        Structure(
            row.name,
            _KINDS.get(row.type, "ignored"),
            _voxels(row, ct_grid, 0),
            [function_of(entry, repr(row.name), fractions) for entry in row.entries],
            number(row.priority, f"The Priority of {row.name!r}"),
            **row.tissue,
        )
        for row in rows
    ]


def voxels_in_phase(cst: Any, ct_grid: Grid, phase: int) -> list[Ints]:
    """Each structure's voxels in one CT phase, counted from 0."""
    rows = rows_of(cst)
    for row in rows:
        if len(row.phases) <= phase and not all(map(is_empty, row.phases)):
            raise SenrError(
                f"{row.name!r} has no contour for CT phase {phase + 1}. Give each structure a "
                "cell of voxels for each phase, as matRad_addMovement does.",
                "mismatch",
            )
    return [_voxels(row, ct_grid, phase) for row in rows]


def _tissue(properties: Mapping[str, Any]) -> dict[str, float]:
    """alphaX and betaX, if both are valid. A plan on dose alone needs neither."""
    with suppress(SenrError):
        alpha, beta = (number(properties.get(name), name) for name in ("alphaX", "betaX"))
        if min(alpha, beta) >= 0 and alpha + beta < np.inf:
            return {"alpha_x": alpha, "beta_x": beta}
    return {}


def _voxels(row: Row, grid: Grid, phase: int) -> Ints:
    if len(row.phases) <= phase or is_empty(row.phases[phase]):
        return np.zeros(0, np.int64)
    indices = numbers(row.phases[phase], f"The voxel list of {row.name!r}")
    is_in_range = indices.min() >= 1 and indices.max() <= grid.size
    if not is_in_range or ((voxels := indices.astype(np.int64)) != indices).any():
        raise SenrError(
            f"{row.name!r} has voxel indices out of range: they must be whole numbers from 1 to "
            f"the CT's {grid.size}. Use the cst that was drawn on this CT, not a resized one.",
            "mismatch",
        )
    voxels -= 1
    if (voxels[1:] <= voxels[:-1]).any() and (once := np.unique(voxels)).size < voxels.size:
        warn(
            f"{row.name!r} lists {voxels.size - once.size} voxels again. Each counts once, whereas "
            "matRad may count them as often as they are listed."
        )
        return once
    return voxels


def cst_of(
    structures: Sequence[Structure],
    grid: Grid,
    saved: Any = None,
    contours: Sequence[Sequence[Ints]] = (),
    fractions: float = 1,
) -> Any:
    """A table for matRad. Rows take their number, tissue and colour from `saved`, by name.

    `contours` has the structures' voxels in each CT phase; by default, their own in one phase.
    Phases beyond those are kept as they were saved.
    """
    earlier = [] if saved is None else list(saved)
    contours = contours or [[structure.voxels for structure in structures]]
    count = max([len(contours), *(len(cells(row[3])) for row in earlier)])
    cst = np.empty((len(structures), 6), object)
    for i, structure in enumerate(structures):
        place = next((k for k, row in enumerate(earlier) if text(row[1]) == structure.name), None)
        row = None if place is None else earlier.pop(place)
        tissue = {"TissueClass": 1, "alphaX": 0.1, "betaX": 0.05, "Visible": 1}
        own = {"alphaX": structure.alpha_x, "betaX": structure.beta_x}
        own = {name: value for name, value in own.items() if value is not None}
        cst[i, 0], cst[i, 1] = i if row is None else row[0], structure.name
        cst[i, 2] = structure.kind.upper()
        phases = [matrad_indices(voxels[i], grid) for voxels in contours]
        phases += [] if row is None else cells(row[3])[len(phases) :]
        cst[i, 3] = cell(*phases, *phases[:1] * (count - len(phases)))
        own["Priority"] = structure.priority
        kept = tissue if row is None else fields(row[4])
        cst[i, 4] = {name: value for name, value in kept.items() if name != _DERIVED} | own
        if structure.derived_from is not None:
            taken = [float(np.ravel(n)[0]) for n in cst[:i, 0] if np.size(n) and text(n) is None]
            cst[i, 0] = max(taken, default=0) + 1
            cst[i, 4] = {"visibleColor": np.array([_DERIVED_COLOUR])} | cst[i, 4] | {_DERIVED: 1}
        sixth = row[5] if row is not None and row.size > 5 else None
        entries = iter(entries_of(sixth, repr(structure.name)))
        functions = [struct_of(f, next(entries, None), fractions) for f in structure.objectives]
        cst[i, 5] = cell(*functions) if functions else np.empty((0, 0))
    return cst
