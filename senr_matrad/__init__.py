"""Robust proton treatment planning for matRad. Research software, not a medical device.

The names in ``__all__`` are the public interface; every submodule is private.
"""

import importlib
from typing import Any

from ._version import __version__

# Imported on first use, so that `senr-matrad --help` loads neither numba nor SciPy.
_HOMES = {
    "model.case": ("Beam", "Case", "Phase", "Scenario", "Structure"),
    "errors": ("InfeasibleError", "Interrupted", "SenrError", "SenrWarning"),
    "model.goals.goal": ("Goal",),
    "model.grid": ("Grid",),
    "model.objectives": (
        "EUD",
        "MaxDVH",
        "MeanDose",
        "MinDVH",
        "MinMaxDVH",
        "MinMaxDose",
        "MinMaxEUD",
        "MinMaxMeanDose",
        "ObjectiveLimit",
        "SquaredDeviation",
        "SquaredOverdosing",
        "SquaredUnderdosing",
    ),
    "api.load": ("load",),
    "api.optimize": ("optimize",),
    "api.plan": ("Plan",),
    "api.plan_patient": ("plan",),
    "api.calculate_dose": ("calculate_dose",),
    "api.push_to_matlab": ("push_to_matlab",),
    "api.export_dicom": ("export_dicom",),
    "api.verify": ("Verification", "verify"),
    "api.refine": ("refine",),
    "api.evaluate": ("Evaluation", "evaluate"),
    "api.sensitivities": ("Sensitivities", "sensitivities"),
    "api.compare": ("compare",),
    "api.trade_off": ("TradeOff",),
    "api.tune": ("Tuning", "tune"),
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}
__all__ = ["__version__", *sorted(_HOME_OF)]


def __getattr__(name: str) -> Any:
    if name not in _HOME_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_HOME_OF[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
