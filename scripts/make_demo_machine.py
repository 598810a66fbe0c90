"""Make the demo's proton machine. It is made up, and describes no real beam line.

    python scripts/make_demo_machine.py

The depth dose follows Bortfeld, Med. Phys. 24 (1997) 2024: a Bragg-Kleeman stopping power and a
linear loss of protons, folded with a Gaussian spread of ranges. The LET is the dose-weighted mean
of that stopping power. The scatter in water has the shape that Preston and Koehler (1968) gave.
"""

from typing import Any

import numpy as np

from senr_matrad.matfile.write import write_mat
from senr_matrad.runtime.arrays import Floats
from senr_matrad.runtime.locations import DEMO_MACHINES

RANGES_MM = np.arange(11.0, 270, 3)
RANGE_FACTOR_MM, RANGE_POWER = 0.022, 1.77  # range = factor * MeV ** power
LOST_PER_MM, DEPOSITED_SHARE = 0.0012, 0.6  # of the protons that hit a nucleus, and of their energy
RIPPLE_MM = 3.0  # widens the peaks, so that dose voxels of 3 mm resolve them
SOURCE_MM, NOZZLE_MM = 2500.0, 500.0
STEP_MM = 0.05


def mev_at(range_mm: Any) -> Any:
    return (range_mm / RANGE_FACTOR_MM) ** (1 / RANGE_POWER)


def dose_and_let(depths_mm: Floats, range_mm: float, spread_mm: float) -> tuple[Floats, Floats]:
    """In MeV cm^2 / g and in keV/um, summed over the range that a proton has left."""
    edges_mm = np.arange(0, range_mm + 6 * spread_mm, STEP_MM)
    left_mm = edges_mm[:-1] + STEP_MM / 2
    stopping = np.diff(mev_at(edges_mm)) / STEP_MM
    protons = np.exp(-0.5 * ((depths_mm[:, None] + left_mm - range_mm) / spread_mm) ** 2)
    protons *= STEP_MM / (spread_mm * np.sqrt(2 * np.pi) * (1 + LOST_PER_MM * range_mm))
    electronic = stopping * (1 + LOST_PER_MM * left_mm)
    nuclear = DEPOSITED_SHARE * LOST_PER_MM * mev_at(left_mm)
    let = protons @ (electronic * stopping) / (protons @ electronic)
    return 10 * protons @ (electronic + nuclear), let


def scatter_mm(depths_mm: Floats, range_mm: float) -> Floats:
    left = np.clip(1 - depths_mm / range_mm, 1e-9, 1)
    shape = (1 - left) * (1 - 3 * left) - 2 * left**2 * np.log(left)
    return 0.023 * range_mm * np.sqrt(np.maximum(shape, 0))


def column(values: Floats) -> Floats:
    """Rounded to 14 binary digits, which keeps the file small."""
    digits, exponents = np.frexp(values)
    return np.ldexp(np.round(digits * 2**14), exponents - 14)[:, None]


def energy(range_mm: float) -> dict[str, Any]:
    mev = round(mev_at(range_mm), 2)
    spread_mm = np.hypot(0.013 * range_mm, RIPPLE_MM)
    near_peak = range_mm + spread_mm * np.arange(-6, 4.1, 0.2)
    near_peak = near_peak[near_peak > 0.1]
    depths_mm = np.round(np.r_[np.arange(0, near_peak[0] - 0.05, 4), near_peak], 2)
    dose, let = dose_and_let(depths_mm, range_mm, spread_mm)
    core_mm = scatter_mm(depths_mm, range_mm)
    travelled_mm = np.minimum(depths_mm, range_mm)
    halo_mm = core_mm + 6 + 0.05 * travelled_mm
    halo_share = 0.01 + 0.0005 * travelled_mm
    at_isocentre_mm = 2.5 + 300 / mev
    from_isocentre_mm = np.linspace(-NOZZLE_MM, NOZZLE_MM, 5)
    in_air_mm = at_isocentre_mm * np.hypot(0.8, 0.6 * (1 + from_isocentre_mm / NOZZLE_MM))
    return {
        "energy": mev,
        "range": range_mm,
        "peakPos": depths_mm[dose.argmax()],
        "offset": 0.0,
        "depths": depths_mm[:, None],
        "Z": column(dose),
        "LET": column(let),
        "sigma": column(core_mm * (1 + halo_share)),
        "sigma1": column(core_mm),
        "sigma2": column(halo_mm),
        "weight": column(halo_share),
        "initFocus": {
            "dist": SOURCE_MM + from_isocentre_mm,
            "sigma": in_air_mm,
            "SisFWHMAtIso": np.sqrt(8 * np.log(2)) * at_isocentre_mm,
        },
        "MUdata": {"numParticlesPerMU": 1e6, "minMU": 0.0, "maxMU": np.inf},
    }


meta = {
    "name": "Demo",
    "radiationMode": "protons",
    "dataType": "doubleGauss",
    "created_by": "senr-matrad",
    "description": "Made up for the demo of senr-matrad. It describes no real beam line.",
    "SAD": SOURCE_MM,
    "BAMStoIsoDist": NOZZLE_MM,
    "fitAirOffset": 0.0,
    "LUTspotSize": np.array([[0.0, 1000], [1, 1]]),  # the one focus serves every spot spacing
}
energies = [energy(range_mm) for range_mm in RANGES_MM]
data = np.empty((1, len(energies)), [(name, object) for name in energies[0]])
for place, entry in enumerate(energies):
    data[0, place] = tuple(entry.values())
DEMO_MACHINES.mkdir(parents=True, exist_ok=True)
write_mat(DEMO_MACHINES / "protons_Demo.mat", {"machine": {"meta": meta, "data": data}}, True)
