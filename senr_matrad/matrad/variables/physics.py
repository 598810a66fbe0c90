"""The pencil beam's settings in pln.propDoseCalc."""

from collections.abc import Mapping
from typing import Any

from ...errors import SenrError
from ...matfile.values import fields, number, text
from ...model.physics import LATERAL_MODELS, Physics

SHIFTER_SCATTER = "senrShifterScatter"  # matRad has no setting for it


def physics_of(pln: Mapping[str, Any]) -> Physics:
    options, usual = fields(pln.get("propDoseCalc")), Physics()

    def setting(name: str, default: float) -> float:
        return number(options.get(name), f"pln.propDoseCalc.{name}", float(default))

    physics = Physics(
        lateral_model=text(options.get("lateralModel")) or usual.lateral_model,
        kept_share=setting("dosimetricLateralCutOff", usual.kept_share),
        reach_mm=setting("geometricLateralCutOff", setting("geometricCutOff", usual.reach_mm)),
        corrects_air=bool(setting("airOffsetCorrection", usual.corrects_air)),
        skin_density=setting("ssdDensityThreshold", usual.skin_density),
        shifter_scatter=bool(setting(SHIFTER_SCATTER, usual.shifter_scatter)),
    )
    if physics.lateral_model not in LATERAL_MODELS:
        raise SenrError(
            f"pln.propDoseCalc.lateralModel is {physics.lateral_model!r}. Give one of "
            f"{', '.join(LATERAL_MODELS)}.",
            "unsupported",
        )
    if not (0 < physics.kept_share <= 1 and physics.reach_mm > 0):
        raise SenrError(
            "A lateral cut-off in pln.propDoseCalc is out of range. Give a dosimetricLateralCutOff "
            "above 0 and up to 1, and a geometricLateralCutOff above 0 mm.",
            "badSetting",
        )
    return physics
