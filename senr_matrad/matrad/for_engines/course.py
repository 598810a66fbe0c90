"""Put the beams, fractions, machine and spacings that the user states into pln."""

from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np

from ...errors import SenrError
from ...matfile.values import fields, is_empty, records, text
from ...model.stated import Stated
from ...runtime.arrays import Floats
from ..variables.isocentres import isocentres_of
from ..variables.pln import radiation_mode
from .site import checked_name

_FINEST_MM = {"grid_mm": 0.1, "spot_mm": 1}  # a spot is several mm wide
_COARSEST_MM = 50


def pln_with(variables: Mapping[str, Any], stated: Stated) -> Any:
    pln, stf = fields(variables["pln"]), records(variables.get("stf"))
    changes: dict[str, Any] = {}
    placing = fields(pln.get("propStf"))
    if stated.fractions is not None:
        if not isinstance(stated.fractions, Integral) or stated.fractions < 1:
            raise SenrError(
                f"fractions is {stated.fractions!r}. Give a whole number from 1.", "badSetting"
            )
        changes["numOfFractions"] = float(stated.fractions)
    if stated.machine is not None:
        name = changes["machine"] = machine_name(stated, radiation_mode(variables))
        if any(text(beam.get("machine", pln.get("machine"))) != name for beam in stf):
            raise _kept_by_stf("machine")
    if stated.beams is not None:
        if stf:
            raise _kept_by_stf("beams")
        placing = changes["propStf"] = _placing(placing, _angles(stated.beams))
    if stated.spot_mm is not None:
        if stf:
            raise _kept_by_stf("spot_mm")
        changes["propStf"] = placing | {"bixelWidth": _spacing_mm(stated.spot_mm, "spot_mm")}
    if stated.grid_mm is not None:
        # The grid's axes go too, since they would count before its resolution.
        grid = {"resolution": dict.fromkeys("xyz", _spacing_mm(stated.grid_mm, "grid_mm"))}
        changes["propDoseCalc"] = fields(pln.get("propDoseCalc")) | {"doseGrid": grid}
    return pln | changes if changes else variables["pln"]


def machine_name(stated: Stated, ion: str) -> str:
    """For pln.machine, of the machine that is stated by its name or its file."""
    if files := stated.machine_files:
        return checked_name(files[0], ion)
    if not (isinstance(stated.machine, str) and stated.machine):
        raise SenrError(f"machine is {stated.machine!r}. Give a name or a file.", "badSetting")
    return stated.machine


def _kept_by_stf(keyword: str) -> SenrError:
    return SenrError(
        "The patient's file has an stf, whose spots are kept with their beams and machine. Save "
        f"it without stf, or leave {keyword} out.",
        "badSetting",
    )


def _spacing_mm(value: Any, keyword: str) -> float:
    finest_mm = _FINEST_MM[keyword]
    if not (isinstance(value, Real) and finest_mm <= float(value) <= _COARSEST_MM):
        raise SenrError(
            f"{keyword} is {value!r}. Give one length, from {finest_mm} to {_COARSEST_MM} mm.",
            "badSetting",
        )
    return float(value)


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
