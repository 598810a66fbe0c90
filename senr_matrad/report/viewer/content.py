"""All that the viewer's script knows of the patient and the plans, in types that JSON can hold."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...evaluation.cubes import Cubes
from ...evaluation.metrics import Volume
from ...evaluation.rbe_models import NAMES
from ...evaluation.scores import Scores
from ...model.grid import Grid
from ...runtime.arrays import Floats
from ..text import plain
from .ct import packed_ct
from .cubes import Part, as_zyx, box_of, places_of
from .doses import packed_views

# Each can be told on a black CT and on white paper.
_TARGET_COLOURS = ("#e6194b", "#ff8c1a", "#f03cc8", "#b5482a")
_ORGAN_COLOURS = (
    *("#2f8fff", "#22b14c", "#a463f2", "#12bdbd", "#cfae00", "#f28ba8"),
    *("#8fbf26", "#5c6bd6", "#b98a5a", "#2e8b74", "#7fb2d9", "#c05c9a"),
)
_BODY_COLOUR = "#8a949f"
_MOST_ORGANS_SHOWN = len(_ORGAN_COLOURS)
_WASH_FROM, _WASH_TO = 0.1, 1.1  # of the highest prescription
_MARGIN_MM = 20
_CT_SHARE = 0.2  # of the room, which the doses must leave to it if it needs that


def content_of(result: Scores, room: int) -> dict[str, Any]:
    """`room` is in bytes. Contours are never made coarser, and doses come before the CT."""
    assert result.cubes is not None
    cubes, ct_grid = result.cubes, result.cubes.ct_grid
    prescription_gy = result.targets[0].prescribed_gy
    grids = list(dict.fromkeys([ct_grid, *(plan.grid for plan in cubes.plans)]))
    volumes = [*result.volumes, *cubes.derived]
    masks = [Part.of_voxels(volume.voxels, ct_grid) for volume in volumes]
    data: dict[str, Any] = {
        "unit": result.unit,
        "prescription": prescription_gy,
        "centres": [ct_grid.centres_mm(axis).round(4).tolist() for axis in "xyz"],
        "spacing": [ct_grid.spacing_mm[ct_grid.axes.index(axis)] for axis in "xyz"],
        "grids": [places_of(grid, ct_grid) for grid in grids],
        "start": _start_mm(result, ct_grid),
        "field": _field_mm(cubes, masks[: len(result.targets)], _WASH_FROM * prescription_gy),
        "ranges": _wash_ranges(prescription_gy, cubes),
        "isodoses": _isodoses([target.prescribed_gy for target in result.targets]),
        "structures": _structures(result, volumes, masks),
        "plans": [
            {"name": plain(name), "dvhs": [_curve(dvh) for dvh in plan.dvh_percent]}
            for name, plan in zip(result.plans, cubes.plans, strict=True)
        ],
        "dvhDoses": result.dvh_axis_gy.round(4).tolist(),
        "ct": None,
    }
    left = room - len(json.dumps(data))
    numbers = [grids.index(plan.grid) for plan in cubes.plans]
    ct = None
    if cubes.ct_hu is not None:
        ct = packed_ct(cubes.ct_hu, ct_grid, len(grids), _CT_SHARE * room)
    for_ct = len(ct.cube["data"]) if ct else 0
    views, dose_note = packed_views(cubes, result.unit, prescription_gy, numbers, left - for_ct)
    for plan, own in zip(data["plans"], views, strict=True):
        plan["views"] = own

    ct_note = "The case has no CT."
    if ct and cubes.ct_hu is not None:
        if ct.note and (left := left - len(json.dumps(views))) > _CT_SHARE * room:
            ct = packed_ct(cubes.ct_hu, ct_grid, len(grids), left)
        data["grids"].append(ct.places)
        data["ct"], ct_note = ct.cube, ct.note
    notes = [
        _basis(result.rbe_model),
        f"This is CT phase {result.phase}." * bool(result.phase),
        "The case has no LET." * all(plan.letd is None for plan in cubes.plans),
        dose_note,
        ct_note,
    ]
    return data | {"notes": [note for note in notes if note]}


def _basis(rbe_model: str | None) -> str:
    if rbe_model is None:
        return "The viewer shows each plan as it was saved, not scaled, and over all fractions."
    return (
        f"The viewer shows doses with {NAMES[rbe_model]} variable RBE, which are not those in the "
        "plans' files. They are not scaled, and are over all fractions."
    )


def _structures(
    result: Scores, volumes: Sequence[Volume], masks: Sequence[Part]
) -> list[dict[str, Any]]:
    found, targets, organs = [], 0, 0
    for volume, mask in zip(volumes, masks, strict=True):
        if volume.is_body:
            colour, shown = _BODY_COLOUR, result.cubes is not None and result.cubes.ct_hu is None
        elif volume.is_target:
            colour, shown = _TARGET_COLOURS[targets % len(_TARGET_COLOURS)], True
            targets += 1
        else:
            colour, shown = (
                _ORGAN_COLOURS[organs % len(_ORGAN_COLOURS)],
                organs < _MOST_ORGANS_SHOWN,
            )
            organs += 1
        own = {"name": plain(volume.name), "prescription": volume.prescription_gy}
        found.append(own | {"colour": colour, "shown": shown, "mask": mask.packed(0)})
    return found


def _curve(percent: Floats) -> list[float]:
    """A DVH up to the first dose that no voxel reaches; rounded up, so a hot spot is not lost."""
    return (np.ceil(100.0 * percent[: np.count_nonzero(percent) + 1], dtype=float) / 100).tolist()


def _start_mm(result: Scores, grid: Grid) -> list[float]:
    """The voxel of the highest target that lies nearest to its centre."""
    places = grid.positions_mm(result.targets[0].voxels)
    return places[np.linalg.norm(places - places.mean(axis=0), axis=1).argmin()].tolist()


def _field_mm(cubes: Cubes, targets: Sequence[Part], least_gy: float) -> list[list[float]]:
    """Along x, y and z, the span of the targets and of the wash, with a margin, within the CT."""
    boxes = [(p.grid, box_of(as_zyx(p.nominal_gy, p.grid) >= least_gy)) for p in cubes.plans]
    for part in targets:
        sides = zip(part.first, part.values.shape, strict=True)
        boxes.append((cubes.ct_grid, tuple(slice(first, first + n) for first, n in sides)))
    spans = []
    for axis in "xyz":
        used = np.concatenate(
            [grid.centres_mm(axis)[box["zyx".index(axis)]] for grid, box in boxes]
        )
        span = used.min() - _MARGIN_MM, used.max() + _MARGIN_MM
        spans.append(np.clip(span, *cubes.ct_grid.centres_mm(axis)[[0, -1]]).tolist())
    return spans


def _wash_ranges(prescription_gy: float, cubes: Cubes) -> dict[str, list[float]]:
    """The same for all plans, so that a colour means one thing throughout."""
    least_gy = _WASH_FROM * prescription_gy
    lets = [p.letd[p.nominal_gy >= least_gy] for p in cubes.plans if p.letd is not None]
    top = max((np.ceil(np.percentile(own, 99.5)) for own in lets if own.any()), default=1)
    ranges = {
        "dose": (least_gy, _WASH_TO * prescription_gy),
        "doseDifference": (0.01 * prescription_gy, 0.1 * prescription_gy),
        "let": (0, top),
        "letDifference": (0.025 * top, 0.25 * top),
    }
    sums = [(p.nominal_gy + p.prior_gy).max() for p in cubes.plans if p.prior_gy is not None]
    if sums:
        ranges["sum"] = _WASH_FROM * max(sums), max(sums)
        ranges["sumDifference"] = ranges["doseDifference"]
    return {kind: [float(f"{end:.3g}") for end in ends] for kind, ends in ranges.items()}


def _isodoses(prescriptions_gy: Sequence[float]) -> str:
    """107%, 50% and 30% of the highest prescription, and 95% of each."""
    levels = {share * prescriptions_gy[0] for share in (1.07, 0.5, 0.3)}
    levels |= {0.95 * each for each in prescriptions_gy}
    return " ".join(f"{level:.4g}" for level in sorted(levels, reverse=True))
