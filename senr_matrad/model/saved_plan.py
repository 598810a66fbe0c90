"""A plan as its file has it, and whether its parts belong together."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..errors import SenrError
from ..runtime.arrays import Floats, Ints
from .delivery import weights_per_mu
from .settings import Settings
from .solution import Refinement
from .spots import Beam

RECALCULATE = (
    "Optimise the plan again. Or calculate dij for this stf and pln, and replace the whole result, "
    "as in resultGUI = matRad_calcCubes(resultGUI.w, dij)."
)
_SAME = 1e-4  # as a share; single precision and matRad's interpolation stay well within it


class SavedResult(NamedTuple):
    """How one of the plan's goals fared when it was made. `met` is None if that is not known."""

    structure: str
    goal: str
    value: float | None
    unit: str
    met: bool | None


@dataclass(frozen=True, eq=False)
class Fingerprint:
    """What a plan was when it was made, by which later edits are noticed.

    Attributes
    ----------
    layout
        What `layout_of` gives for its beams.
    voxels, doses_gy
        Some CT voxels, and their physical dose in one fraction.
    """

    weights: Floats
    weights_per_mu: Floats
    fractions: float
    layout: Floats
    voxels: Ints
    doses_gy: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class SavedPlan:
    """What the file does not tell is None or empty.

    Attributes
    ----------
    name
        Such as "The plan a.mat", for the start of a message.
    weights, mu
        For each spot, in one fraction.
    beams
        Their isocentres are as the file counts them.
    settings, results
        How it was made, with its goals and errors, and how those goals fared.
    checksum
        Of the dose that its matrix gave, to which `refinement` belongs.
    """

    name: str
    weights: Floats = field(repr=False)
    mu: Floats | None = field(default=None, repr=False)
    beams: Sequence[Beam] = ()
    fractions: float | None = None
    settings: Settings | None = None
    results: Sequence[SavedResult] = ()
    refinement: Refinement | None = None
    checksum: Floats | None = None
    fingerprint: Fingerprint | None = field(default=None, repr=False)

    @property
    def has_mu_data(self) -> bool:
        return any(beam.particles_per_mu is not None for beam in self.beams)

    @property
    def has_moved(self) -> bool:
        """Whether its beams or spots are known to be others than it was made with."""
        now = layout_of(self.beams)
        if self.fingerprint is None or not (now.size and self.fingerprint.layout.size):
            return False
        then = self.fingerprint.layout
        return now.shape != then.shape or not np.allclose(now, then, rtol=1e-7, atol=1e-3)

    @property
    def is_edited(self) -> bool:
        """Whether its weights or beams are known to have changed since it was made."""
        if self.fingerprint is None:
            return False
        return self.has_moved or not are_same(self.weights, self.fingerprint.weights)

    def require_consistent(self) -> None:
        """Refuse MU that are not those of the weights, and fractions that have changed alone."""
        then = self.fingerprint
        if self.has_mu_data:
            self.require_mu(weights_per_mu(self.beams, self.weights.size))
        elif then and then.weights.size == self.weights.size:
            self.require_mu(then.weights_per_mu)
        if then and self.fractions != then.fractions and are_same(self.weights, then.weights):
            raise self.other_fractions(then.fractions)

    def require_mu(self, per_mu: Floats) -> None:
        """Refuse MU that are not the weights over `per_mu`."""
        if self.mu is None:
            return
        fits = np.isclose(self.mu * per_mu, self.weights, rtol=_SAME, atol=0)
        # Where matRad drops spots, it gives some others the MU data of another energy.
        slipped = (
            self.checksum is None
            and np.ptp(per_mu) > 0
            and np.array_equal(self.mu > 0, self.weights > 0)
            and fits[self.weights > 0].mean() > 0.5
        )
        # A dij with no MU data gives MU that equal the weights, and the beams' data then count.
        is_nominal = self.has_mu_data and are_same(self.mu, self.weights)
        if not (fits.all() or slipped or is_nominal):
            raise self.refusal(
                "has MU that are not those of its weights, as when only one of resultGUI.MU and "
                "resultGUI.w has been changed"
            )

    def require_dose(self, physical_dose: Floats) -> None:
        """Refuse a cube that has kept its shape, unless the weights were only scaled as it was.

        A cube of another shape has been calculated again, and nothing here can check that.
        """
        then = self.fingerprint
        if then is None or not then.doses_gy.any() or then.voxels.max() >= physical_dose.size:
            return
        doses_gy = physical_dose.reshape(-1)[then.voxels].astype(float)
        scale = doses_gy.sum() / then.doses_gy.sum()
        if not are_same(doses_gy, scale * then.doses_gy):
            return
        if self.has_moved:
            raise self.refusal("has other beams or spots than its dose was calculated for")
        if not are_same(self.weights, scale * then.weights):
            raise self.other_weights()

    def other_weights(self) -> SenrError:
        return self.refusal("has other weights than its dose was calculated for")

    def other_fractions(self, then: float) -> SenrError:
        return self.refusal(
            f"has {self.fractions:g} fractions, but its weights were made for {then:g}",
            f"Set its pln.numOfFractions back to {then:g}, or optimise the plan again.",
        )

    def refusal(self, finding: str, cure: str = RECALCULATE) -> SenrError:
        return SenrError(f"{self.name} {finding}. {cure}", "editedPlan")


def are_same(values: Floats, others: Floats) -> bool:
    return values.shape == others.shape and np.allclose(
        values, others, rtol=_SAME, atol=1e-6 * np.abs(others).max(initial=0)
    )


def layout_of(beams: Sequence[Beam]) -> Floats:
    """Numbers that change with any beam's aim or spots; none if some beam does not have those."""
    found: list[float] = []
    for beam in beams:
        if beam.isocenter_mm is None or beam.energies_mev is None:
            return np.zeros(0)
        spots = np.column_stack(
            [beam.energies_mev, np.asarray(beam.positions_mm), np.asarray(beam.range_shifters_mm)]
        )
        # Unequal factors, so that spots that have changed places are noticed too.
        sums = (2 + np.cos(np.arange(len(spots)))) @ spots
        found += [*(1000 * beam.frame[:2].ravel()), *beam.isocenter_mm, *sums]
    return np.array(found)
