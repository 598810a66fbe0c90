"""The settings of the pencil beam. The defaults are matRad's."""

from dataclasses import dataclass

LATERAL_MODELS = {
    "fast": ("single", "double", "multi"),
    "auto": ("multi", "double", "single"),
    "single": ("single", "multi", "double"),
    "double": ("double", "multi", "single"),
    "multi": ("multi", "double", "single"),
}


@dataclass(frozen=True)
class Physics:
    """How a spot's dose is calculated.

    Attributes
    ----------
    lateral_model
        A key of `LATERAL_MODELS`, which lists what is taken if the machine has it.
    kept_share
        The share of a spot's dose that lies within its lateral cut-off.
    reach_mm
        A beam gives no dose further than this from its nearest ray.
    corrects_air
        Whether the air between nozzle and skin shortens the range.
    skin_density
        A ray meets the skin in its first voxel of a higher stopping power.
    shifter_scatter
        Whether a range shifter widens the spot, as it does from matRad 3.2.3 on.
    """

    lateral_model: str = "fast"
    kept_share: float = 0.995
    reach_mm: float = 50.0
    corrects_air: bool = True
    skin_density: float = 0.05
    shifter_scatter: bool = True
