"""The HU table, metal, undrawn matter, RBE and field that a verdict rests on, with sizes."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ..matfile.values import fields, is_empty, text
from ..matrad.read import Saved
from ..matrad.variables.density import (
    HU_TABLE,
    OVERRIDES,
    THINNEST,
    overrides_in,
    table_for,
    undrawn_matter,
    uses_given_cube,
)
from ..model.case import Case
from ..model.fields import misfit, stray_spots
from ..model.paths import NOTICED_MM, Paths
from ..model.premise import Premise
from ..model.stopping_power import DEFAULT_TABLE
from ..runtime.arrays import Floats

_RISE_PER_HU = float(np.divide(*np.diff(DEFAULT_TABLE)[::-1, -1]))  # in dense bone


def premises_of(case: Case, proves: bool = True) -> tuple[Premise, ...]:
    """Those of the first CT phase. A case that was built in Python has stated all itself.

    Without `proves`, pln is believed about what dij counted, which spares a dose calculation.
    """
    first = case.in_phase(0)
    if not isinstance(source := first.source, Saved):
        return ()
    ct, pln = (fields(source.variables.get(name)) for name in ("ct", "pln"))
    found = [Premise("input", False, words) for words in source.doubts]
    found += _rbe(first, pln)
    if first.density is not None:
        paths, table = (
            Paths(first.ct_grid, first.structures, first.beams),
            table_for(ct, source.hlut),
        )
        found += _undrawn(first, paths, table, proves)
        if first.ct_hu is not None:
            found += _hu_table(ct, pln, table, paths, first.density)
            found += _metal(first.ct_hu, first.density, table, paths)
    for name, rsp in overrides_in(ct).items() if uses_given_cube(ct, pln) else ():
        found.append(Premise("override", True, f"{name} has a stopping power of {rsp:g}."))
    return tuple(found)


def prior_premises(case: Case) -> Iterator[Premise]:
    if case.prior:
        courses = "; and ".join(course.words for course in case.prior.courses)
        words = (
            f"The prior dose is {courses}. It stays in place under errors. Only what is marked as "
            "a sum counts it."
        )
        yield Premise("prior_dose", True, words)
        yield from (Premise("prior_dose", False, c.doubt) for c in case.prior.courses if c.doubt)


def field_premises(
    case: Case, targets: Iterable[int], weights: Floats, field_mm: Sequence[float]
) -> list[Premise]:
    """Spots with weight outside the field, and those of the `targets` that do not fit in it."""
    found = stray_spots(case.beams, weights, field_mm)
    for target in (case.structures[k] for k in targets):
        points_mm = case.ct_grid.positions_mm(target.voxels)
        found.append(misfit(target.name, points_mm, case.beams, field_mm))
    return [Premise("field", False, words) for words in found if words]


def _rbe(case: Case, pln: Mapping[str, Any]) -> Iterator[Premise]:
    options = fields(pln.get("propOpt"))
    given = [pln.get(name) for name in ("bioModel", "bioParam", "bioOptimization")]
    given.append(options.get("bioOptimization"))
    is_stated = not all(map(is_empty, given)) or text(options.get("quantityOpt")) == "physicalDose"
    if is_stated or not case.weighted_dose.is_linear:
        return
    size = " With the usual 1.1 for protons, every dose is 10% higher." if case.rbe == 1 else ""
    yield Premise(
        "rbe",
        False,
        f"pln has no bioModel, so an RBE of {case.rbe:g} is assumed.{size} Set pln.bioModel, to "
        "'none' if physical dose is meant, or give `dose` the option --rbe.",
    )


def _hu_table(
    ct: Mapping[str, Any], pln: Mapping[str, Any], table: Floats, paths: Paths, density: Floats
) -> Iterator[Premise]:
    """A CT that names no scanner can have no other table, and a user's own cube needs none."""
    info = fields(ct.get("dicomInfo"))
    names = (text(info.get(key)) or "" for key in ("Manufacturer", "ManufacturerModelName"))
    scanner = " ".join(" ".join(names).split())
    if stated := text(ct.get(HU_TABLE)):
        yield Premise("hu_table", True, f"The stopping powers are as stated: {stated}.")
        return
    is_default = table.shape == DEFAULT_TABLE.shape and np.allclose(table, DEFAULT_TABLE)
    if not (scanner and is_default) or (uses_given_cube(ct, pln) and OVERRIDES not in ct):
        return
    _, mm = paths.most_mm(lambda at: np.where(density.flat[at] > THINNEST, density.flat[at], 0))
    size = f" It sets ranges of up to {mm:.0f} mm, so each 1% of error is {mm / 100:.1f} mm."
    yield Premise(
        "hu_table",
        False,
        f"The scanner {scanner!r} has no HU table, so matRad's default HU table is used."
        f"{size if mm else ''} Give `dose` the option --hu-table with the scanner's file, or with "
        f"'default' to accept this one. In MATLAB, add the table to matRad's hluts, or set "
        f"ct.{HU_TABLE} = 'default'.",
    )


def _metal(hu: Floats, density: Floats, table: Floats, paths: Paths) -> Iterator[Premise]:
    """Voxels above the table's end that still have its last stopping power."""
    last_hu, last_rsp = table[:, -1]
    if not np.nanmax(hu) > last_hu:
        return

    def excess_hu(at: Any) -> Floats:
        is_clipped = (hu.flat[at] > last_hu) & np.isclose(density.flat[at], last_rsp)
        return np.where(is_clipped, hu.flat[at] - last_hu, 0)

    _, thick_mm = paths.most_mm(lambda at: excess_hu(at) > 0)
    if not thick_mm:
        return
    beam, lost_mm = paths.most_mm(lambda at: _RISE_PER_HU * excess_hu(at))
    words = (
        f"The beams cross up to {thick_mm:.0f} mm of metal or the like, of up to "
        f"{last_hu + paths.highest(excess_hu):.0f} HU, which is clipped to the HU table's end at "
        f"{last_hu:.0f} HU. If the table went on, beam {beam} would stop {lost_mm:.1f} mm sooner."
    )
    if lost_mm > NOTICED_MM:
        words += (
            " Draw the metal and give `dose` the option --override NAME=RSP, give an HU table "
            "that reaches it, or turn the beam."
        )
    yield Premise("metal", lost_mm <= NOTICED_MM, words)


def _undrawn(case: Case, paths: Paths, table: Floats, proves: bool) -> Iterator[Premise]:
    assert isinstance(case.source, Saved)
    ct, pln = (fields(case.source.variables.get(name)) for name in ("ct", "pln"))
    beam, mm = paths.most_mm(undrawn_matter(ct, pln, case, case.ct_hu, table))
    if not mm > NOTICED_MM:
        return
    setting = "pln.propDoseCalc.ignoreOutsideDensities"
    ignores = fields(pln.get("propDoseCalc")).get("ignoreOutsideDensities")
    is_wanted_out = not is_empty(ignores) and bool(np.all(ignores))
    counts = not is_empty(ignores) and not is_wanted_out
    if proves:
        from ..matrad.for_engines.proof import proof_of  # loads numba

        if (proof := proof_of(case)).pencil_beam is not None:
            counts = proof.counts_outside
    words = f"Beam {beam} crosses undrawn matter outside the contours, worth up to {mm:.0f} mm of "
    if counts:
        words += "water. The dose counts it."
    elif is_wanted_out:
        words += f"water. The dose leaves it out, as {setting} asks."
    else:
        words += (
            f"water. {'dij leaves it out' if proves else 'matRad 3.2.2 leaves it out by default'}"
            f". Draw it or set {setting} = false, and calculate dij again. If it will not be "
            "there in treatment, set that to true."
        )
    yield Premise("undrawn_matter", counts or is_wanted_out, words)
