"""What pln.propStf and pln.multScen say about where spots go."""

import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ...errors import SenrError, warn
from ...matfile.values import fields, is_empty, number, numbers, text
from ...model.settings import SHIFTER_USES, Settings
from ...runtime.arrays import Floats
from .isocentres import isocentres_of
from .pln import scenario_model_of, settings_in
from .scenarios import model_errors

DENSITY_RULES = ("ignoreOutsideDensities", "useGivenEqDensityCube")
SHIFTER_USE = "senrRangeShifter"
MOVING = "moving"  # matRad's way: the shifter is in only for the depths that need it
_KNOWN = {
    *("gantryAngles", "couchAngles", "isoCenter", "bixelWidth", "longitudinalSpotSpacing"),
    *("addMargin", "fillEmptyBixels", "useRangeShifter", "rangeShifterEqD", "generator"),
    *("numOfBeams", "enableGPU", SHIFTER_USE, *DENSITY_RULES),
}
_GRID_POINTS = {"wcScen": 3, "impScen": 9}


class SpotSettings(NamedTuple):
    """pln.propStf, with matRad's defaults. None leaves a value to the targets or the machine."""

    angles: Floats  # a row of gantry and couch for each beam, in degrees
    isocentres_mm: Floats | None
    spot_spacing_mm: float
    layer_spacing_mm: float
    adds_margin: bool
    fills_rows: bool
    shifter_use: str  # one of SHIFTER_USES, or MOVING
    shifter_mm: float | None
    field_mm: tuple[float, float]


class Scenarios(NamedTuple):
    """What pln.multScen adds: shifts to trace, an (x, y, z) margin, and a reach in mm and %."""

    shifts_mm: Floats
    margin_mm: Floats
    reach: Floats


def spot_settings(pln: Mapping[str, Any]) -> SpotSettings:
    given = {n: v for n, v in fields(pln.get("propStf")).items() if not is_empty(v)}
    if (text(given.get("generator")) or "ParticleIMPT").lower() != "particleimpt":
        raise SenrError(
            f"pln.propStf.generator is {text(given['generator'])!r}, and senr-matrad places spots "
            "as 'ParticleIMPT' does. Remove it, or give an stf from matRad_generateStf.",
            "unsupported",
        )

    def flag(name: str, default: bool = False) -> bool:
        return bool(number(given.get(name), f"pln.propStf.{name}", float(default)))

    def length_mm(name: str, default: float | None = None, least: float = 0.1) -> float:
        value = number(given.get(name), f"pln.propStf.{name}", default)
        if not least <= value < np.inf:
            raise SenrError(
                f"pln.propStf.{name} is {value:g}. Give a length of {least:g} mm or more.",
                "badSetting",
            )
        return value

    known = _KNOWN if flag("visMode") else {*_KNOWN, "visMode"}
    if unused := [f"pln.propStf.{name}" for name in given if name not in known]:
        warn(f"The spots are placed without {', '.join(unused)}. Check the spelling.")
    use = "auto" if flag("useRangeShifter", True) else "never"
    if SHIFTER_USE in given:
        use = checked_use(text(given[SHIFTER_USE]), f"pln.propStf.{SHIFTER_USE}")
    if use == "auto" and flag("useRangeShifter"):
        use = MOVING
    has_thickness = "rangeShifterEqD" in given
    if has_thickness and use == "never":
        warn("pln.propStf.rangeShifterEqD is not used, since the range shifter is turned off.")
    angles = _angles(given)
    return SpotSettings(
        angles=angles,
        isocentres_mm=_isocentres_mm(given, len(angles)),
        spot_spacing_mm=length_mm("bixelWidth", 5),
        layer_spacing_mm=length_mm("longitudinalSpotSpacing", 2, least=0),
        adds_margin=flag("addMargin", True),
        fills_rows=flag("fillEmptyBixels"),
        shifter_use=use,
        shifter_mm=length_mm("rangeShifterEqD") if has_thickness and use != "never" else None,
        field_mm=Settings.of(field_mm=settings_in(pln).get("field_mm")).field_mm,
    )


def checked_use(use: Any, name: str) -> str:
    if not isinstance(use, str) or use not in SHIFTER_USES:
        raise SenrError(
            f"{name} is not one of {', '.join(SHIFTER_USES)}. Choose one.", "badSetting"
        )
    return use


def _angles(given: Mapping[str, Any]) -> Floats:
    if "gantryAngles" not in given:
        raise SenrError(
            "There is no stf, and pln has no beams. Set pln.propStf.gantryAngles.", "noStf"
        )
    gantry = numbers(given["gantryAngles"], "pln.propStf.gantryAngles")
    couch = numbers(given.get("couchAngles", np.zeros(gantry.size)), "pln.propStf.couchAngles")
    if couch.size != gantry.size:
        raise SenrError(
            "pln.propStf has not as many couchAngles as gantryAngles, so matRad would add or drop "
            "beams. Give each beam one of both.",
            "mismatch",
        )
    if not np.isfinite([gantry, couch]).all():
        raise SenrError("An angle in pln.propStf is not finite. Give degrees.", "badSetting")
    return np.column_stack([gantry, couch])


def _isocentres_mm(given: Mapping[str, Any], beams: int) -> Floats | None:
    if "isoCenter" not in given:
        return None
    values = numbers(given["isoCenter"], "pln.propStf.isoCenter")
    if values.size not in (3, 3 * beams) or not np.isfinite(values).all():
        warn(
            "pln.propStf.isoCenter is neither one row of x, y and z nor one for each beam. As in "
            "matRad, the targets' centre is taken instead."
        )
        return None
    return np.broadcast_to(isocentres_of(given), (beams, 3))


def scenarios_of(pln: Mapping[str, Any]) -> Scenarios:
    """As matRad 3.2.2 heeds a grid of errors: its range errors only widen the margin.

    A random model gives other errors at each draw, so it gets two standard deviations instead.
    """
    name, model = scenario_model_of(pln)

    def setting(key: str, default: Any) -> Floats:
        return numbers(model.get(key, default), f"pln.multScen.{key}", np.size(default))

    shift_mm, percent = setting("shiftSD", [2.25] * 3), setting("rangeRelSD", 3.5)[0]
    none = Scenarios(np.zeros((1, 3)), np.zeros(3), np.zeros(2))
    if name == "rndScen":
        return none._replace(reach=2 * np.array([shift_mm.max(), percent]))
    if name not in _GRID_POINTS:  # the nominal model, or a user's own, which lists its errors
        if "scenForProb" in model and (listed := model_errors(pln)):
            sizes = listed[0].largest_shift_mm, listed[0].largest_range_percent
            return none._replace(reach=np.array(sizes))
        return none
    sigmas = setting("wcSigma", model.get("wcFactor", 1))[0]
    points = int(setting("numOfSetupGridPoints", _GRID_POINTS[name])[0])
    steps = np.linspace(-sigmas, sigmas, points)
    if (text(model.get("combinations")) or "none") == "none":
        ways = np.kron(np.eye(3), steps[:, None])
    else:
        ways = np.array(list(itertools.product(steps, repeat=3)))
    # matRad adds the relative range error as if it were a length.
    margin_mm = sigmas * (shift_mm + setting("rangeAbsSD", 1) + percent / 100)
    return none._replace(shifts_mm=np.unique(ways, axis=0) * shift_mm, margin_mm=margin_mm)
