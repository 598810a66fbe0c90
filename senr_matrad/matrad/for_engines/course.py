"""Put the beams, fractions and machine that the user states into pln."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from ...errors import SenrError
from ...matfile.values import fields, is_empty
from ...runtime.arrays import Floats
from ..variables.isocentres import isocentres_of


class Course(NamedTuple):
    """See `calculate_dose`. None keeps what pln has."""

    beams: Sequence[float | Sequence[float]] | None = None
    fractions: int | None = None
    machine: str | None = None


def pln_with(variables: Mapping[str, Any], course: Course) -> Any:
    beams, fractions, machine = course
    stated: dict[str, Any] = {}
    if not is_empty(variables.get("stf")) and not (beams is None and machine is None):
        raise SenrError(
            "The patient's file has an stf, whose spots are kept with their beams and machine. "
            "Save it without stf, or leave beams and machine out.",
            "badSetting",
        )
    if fractions is not None:
        if not isinstance(fractions, Integral) or fractions < 1:
            raise SenrError(
                f"fractions is {fractions!r}. Give a whole number from 1.", "badSetting"
            )
        stated["numOfFractions"] = float(fractions)
    if machine is not None:
        stated["machine"] = str(machine)
    if beams is not None:
        stated["propStf"] = _placing(
            fields(fields(variables["pln"]).get("propStf")), _angles(beams)
        )
    return fields(variables["pln"]) | stated if stated else variables["pln"]


def _placing(placing: Mapping[str, Any], angles: Floats) -> dict[str, Any]:
    """New beams keep the isocentre, if the old ones share one."""
    gantry, couch = angles.T[:, None]
    stated = {"gantryAngles": gantry, "couchAngles": couch, "numOfBeams": float(len(angles))}
    if not is_empty(placing.get("isoCenter")):
        centres = np.unique(isocentres_of(placing), axis=0)
        if len(centres) > 1:
            raise SenrError(
                "The patient's beams have several isocentres, so new beams have none to keep. "
                "Remove pln.propStf.isoCenter, or for a DICOM folder add --name pln=none.",
                "badSetting",
            )
        stated["isoCenter"] = np.tile(centres, (len(angles), 1))
    return {**placing, **stated}


def _angles(beams: Any) -> Floats:
    try:
        angles = np.array([beam if np.ndim(beam) else (beam, 0) for beam in beams], float)
    except (TypeError, ValueError):
        angles = np.zeros(0)
    if isinstance(beams, str) or angles.shape[1:] != (2,) or not np.isfinite(angles).all():
        raise SenrError(
            f"beams is {beams!r}. Give each a gantry angle, or gantry and couch angles.",
            "badSetting",
        )
    return angles
