"""The tables of the plans as saved: the clinical test, hot and cold spots, doses and beams."""

from collections.abc import Mapping, Sequence
from typing import Any

from ..evaluation.extremes import COLDEST, SOUGHT_FROM, Extreme
from ..evaluation.scores import Scores
from ..evaluation.verdict import FAIL, INCOMPLETE, PASS
from ..model.delivery import NOMINAL_MU, TIME_MODEL
from .tables import AS_SAVED, ESTIMATE, clinical_cells, number, place_of
from .text import Cell, Link, Table, listed


def clinical_table(result: Scores) -> Table | None:
    """Each target's voxel-wise minimum D98 and maximum D2, with the failures first."""
    if not (tests := result.tests):
        return None
    failed, others = list[list[str | Cell]](), list[list[str | Cell]]()
    for j, target in enumerate(result.targets):
        for plan, test, verdict in zip(result.plans, tests, result.verdicts, strict=True):
            if test.replaced[j]:
                outcome = Cell("see the goals")
            elif not test.covered[j]:
                outcome = Cell("FAIL", FAIL)
            elif verdict.uncertainty.is_clinical:
                outcome = Cell("pass", PASS)
            else:
                outcome = Cell("other errors", INCOMPLETE)
            doses = [number(gy[j], 2, test.estimated) for gy in (test.min_d98_gy, test.max_d2_gy)]
            rows = others if test.replaced[j] or test.covered[j] else failed
            rows.append([plan, target.name, outcome, *clinical_cells(test, j), *doses])
    heads = [f"{name} {unit}" for unit in ("%", result.unit) for name in ("Min D98", "Max D2")]
    return Table(["Plan", "Target", "Result", *heads], failed + others, 3, AS_SAVED)


def extremes_table(result: Scores) -> Table | None:
    """Each kind of spot, for each plan with no error and then under errors."""
    by_kind: dict[str, list[list[str | Cell]]] = {}
    for plan, verdict in zip(result.plans, result.verdicts, strict=True):
        for spot in verdict.extremes:
            kind = spot.kind.capitalize() + f" in {spot.structure}" * (spot.kind == COLDEST)
            by_kind.setdefault(kind, []).append([plan, kind, *_spot_cells(result, plan, spot)])
    head = ["Plan", "Voxel", "Structure", "Error", "x, y, z in mm", result.unit, "%"]
    rows = [row for same in by_kind.values() for row in same]
    return Table(head, rows, 5, AS_SAVED) if rows else None


def _spot_cells(result: Scores, plan: str, spot: Extreme) -> list[str | Cell]:
    is_nominal = spot.under == "nominal"
    view = "nominal" if is_nominal else "max" if spot.sign > 0 else "min"
    link = Link(spot.position_mm, plan, view, spot.structure)
    error = "none" if is_nominal else f"worst: {spot.scenario}"
    return [
        spot.structure or "no contour",
        error + f", in phase {spot.phase}" * bool(spot.phase),
        Cell(place_of(spot.position_mm), link=link if spot.phase == result.phase else None),
        number(spot.dose_gy, 2, spot.estimated),
        number(spot.percent, 1, spot.estimated),
    ]


def extremes_in_words(result: Scores) -> str:
    searched = (
        " Under errors, hot spots are sought in and around the voxels whose nominal dose is above "
        f"{SOUGHT_FROM:.0%} of the lowest prescription."
    )
    return (
        "A hot spot is in % of the highest prescription, and a cold spot of its target's. x runs "
        f"to the patient's left, y to the back and z to the head.{searched if result.tests else ''}"
    )


def dose_table(result: Scores) -> Table:
    """Each structure's lowest, mean and highest dose; and its extremes in the clinical test."""
    tests, rows = result.tests, []
    for j, volume in enumerate(result.volumes):
        for i, plan in enumerate(result.plans):
            cells = [number(dose_gy, 2) for dose_gy in result.as_saved[i, j]]
            if tests:
                test = tests[i]
                cells += [number(gy[j], 2, test.estimated) for gy in (test.min_gy, test.max_gy)]
            rows.append([plan, volume.name, *cells])
    head = ["Plan", "Structure", "Dmin", "Dmean", "Dmax"]
    if tests:
        head += ["Dmin under errors", "Dmax under errors"]
    return Table(head, rows, 2, f"{AS_SAVED}, in {result.unit}")


def beam_table(result: Scores) -> Table | None:
    """A row for each beam, and one for each plan's sum."""
    rows = []
    for plan, beams in zip(result.plans, result.beams, strict=False):
        for count, beam in enumerate(beams, start=1):
            angles = [f"{beam[name]:.4g}" for name in ("gantry_degrees", "couch_degrees")]
            rows.append([plan, str(count), *angles, *_amounts([beam]), f"{beam['max_gy']:.2f}"])
        if len(beams) > 1:
            rows.append([plan, "all", "", "", *_amounts(beams), ""])
    head = ["Plan", "Beam", "Gantry", "Couch", "Layers", "Spots", "MU", "Least MU", "Seconds"]
    return Table([*head, f"Dmax {result.unit}"], rows, 1, AS_SAVED) if rows else None


def _amounts(beams: Sequence[Mapping[str, Any]]) -> list[str]:
    def total(name: str, digits: int, mark: str = "") -> str:
        values = [beam[name] for beam in beams]
        return "" if None in values else f"{mark}{sum(values):.{digits}f}"

    lightest = [beam["lightest_mu"] for beam in beams if beam["spots"]]
    least = f"{min(lightest):.3g}" if lightest else ""
    return [
        total("layers", 0),
        total("spots", 0),
        total("mu", 1),
        least,
        total("seconds", 0, ESTIMATE),
    ]


def beams_in_words(result: Scores) -> list[str]:
    """What the figures of the beams are of, and on which case each plan was scored."""
    beams = [beam for own in result.beams for beam in own]
    lines = [
        "Angles are in degrees. Only layers and spots with weight count, and a spot counts once "
        "for each painting. MU and seconds are of one fraction, and a beam's Dmax is of all "
        "fractions, without any correction by refine."
    ]
    lines += [NOMINAL_MU] * any(beam["is_nominal_mu"] for beam in beams)
    lines += [TIME_MODEL] * any(beam["seconds"] is not None for beam in beams)
    by_case: dict[str, list[str]] = {}
    for plan, case in zip(result.plans, result.cases, strict=True):
        sides = " x ".join(f"{mm:g}" for mm in case.dose_grid_mm)
        words = f"{case.name}, with {case.fractions:g} fractions and dose voxels of {sides} mm"
        by_case.setdefault(words, []).append(plan)
    return [*lines, *(f"The case of {listed(plans)} is {case}." for case, plans in by_case.items())]
