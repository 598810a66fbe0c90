"""Spots and errors for senr_generateStf and senr_exportCase."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..api.calculate_dose import wanted_of
from ..matfile.read import MatFile
from ..matfile.values import fields, number, text
from ..matrad.for_engines.session import spots_for
from ..matrad.variables.pln import settings_in
from ..model.uncertainty import AXES


def handed_over(job: Mapping[str, Any], path: Path) -> dict[str, Any]:
    """The reply to spotsAndErrors.m, whose request is in `path`."""
    request = MatFile(path)
    pln = fields(request.read("pln"))
    given, saved = settings_in({"propOpt": {"senr": job["given"]}}), settings_in(pln)
    wanted = wanted_of(given, saved, bool(number(job["scenarios"], "scenarios")), False)
    if wanted.reach is None and number(job["widens"], "widens"):
        wanted = wanted_of({"error_set": AXES}, saved, False, False)
    reply = {"errors": wanted.uncertainty.errors.rows() if wanted.uncertainty else None}
    if number(job["places"], "places"):
        # Where spots go does not depend on the fractions, so pln need not have them yet.
        variables = {name: request.read(name) for name in ("ct", "cst")}
        variables["pln"] = pln | {"numOfFractions": 1.0}
        export = text(job["export"])
        reply |= spots_for(variables, request, wanted.reach, Path(export) if export else None)
    return reply
