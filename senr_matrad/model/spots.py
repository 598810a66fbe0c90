"""A beam and its spots."""

from dataclasses import KW_ONLY, dataclass, field

import numpy as np

from ..errors import SenrError
from ..runtime.arrays import Floats, Ints

_MU_DATA = {
    "particles_per_mu": (lambda v: (v >= 1) & (v < np.inf), "a finite number of 1 or more"),
    "min_mu": (lambda v: (v >= 0) & (v < np.inf), "a finite number of 0 or more"),
    "max_mu": (lambda v: v > 0, "a number above 0"),
}


@dataclass(frozen=True, eq=False)
class Beam:
    """One field. Vectors are (x, y, z) in the grid's patient coordinates.

    Parameters
    ----------
    direction
        The paper's b, from the source to the isocentre.
    spots
        The matrix columns that belong to this beam.
    lateral
        The paper's u. By default it is perpendicular to `direction` and to the z axis.
    isocenter_mm, source_distance_mm
        Where rays diverge from. Without them rays are taken as parallel.
    energies_mev, positions_mm, range_shifters_mm
        For each of `spots`: its energy, its ray's (u, v) at the isocentre, shape (n, 2), and the
        water-equivalent thickness of its range shifter.
    depth_mm
        The dose engine's water-equivalent depth of each dose-grid voxel, NaN where not traced.
    particles_per_mu, min_mu
        For each of `spots`, or one number for all: the machine's particles in one monitor unit,
        and the least MU that it delivers in one fraction. A weight counts millions of particles.
        By default a weight is one MU, and there is no minimum.
    max_mu
        Likewise, the most MU that it delivers to a spot in one painting. By default there is none.
    machine
        The machine's name, if the beam names one. Private.
    foci, fwhm_mm, shifter_places_mm
        For each of `spots`: its focus, counted from 1; its size in air at the isocentre, if that
        came with the spots; and how far its range shifter's downstream face is from the source.
        NaN stands for what is not known. Private.
    """

    direction: Floats
    spots: Ints = field(repr=False)
    _: KW_ONLY
    lateral: Floats | None = None
    isocenter_mm: Floats | None = None
    source_distance_mm: float = np.inf
    energies_mev: Floats | None = field(default=None, repr=False)
    positions_mm: Floats | None = field(default=None, repr=False)
    range_shifters_mm: Floats | None = field(default=None, repr=False)
    depth_mm: Floats | None = field(default=None, repr=False)
    particles_per_mu: Floats | None = field(default=None, repr=False)
    min_mu: Floats | None = field(default=None, repr=False)
    max_mu: Floats | None = field(default=None, repr=False)
    machine: str = field(default="", repr=False)
    foci: Floats | None = field(default=None, repr=False)
    fwhm_mm: Floats | None = field(default=None, repr=False)
    shifter_places_mm: Floats | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "direction", _unit(self.direction, "direction"))
        object.__setattr__(self, "spots", np.asarray(self.spots, dtype=np.int64).ravel())
        for name, (is_valid, wanted) in _MU_DATA.items():
            if (given := getattr(self, name)) is not None:
                values = np.ravel(given)
                fits = values.dtype.kind in "fiu" and values.size in (1, self.spots.size)
                if not fits or not is_valid(values).all():
                    raise SenrError(
                        f"A beam's {name} is not valid. Give {wanted}, "
                        f"or one for each of its {self.spots.size} spots. In matRad, correct the "
                        "machine's data.MUdata, and make stf again."
                    )
                object.__setattr__(self, name, np.resize(values.astype(float), self.spots.size))

    @property
    def is_shifted(self) -> bool:
        """Whether any spot has a range shifter. Private."""
        return self.range_shifters_mm is not None and bool(self.range_shifters_mm.any())

    def only(self, weights: Floats) -> Floats:
        """Weights whose last axis is the spots, without those of the other beams. Private."""
        kept = np.zeros(weights.shape)
        kept[..., self.spots] = weights[..., self.spots]
        return kept

    @property
    def frame(self) -> Floats:
        """The unit vectors b, u and v, as rows. As in matRad's beam's-eye view, v = u x b."""
        b = self.direction
        if self.lateral is not None:
            u = np.asarray(self.lateral, dtype=float)
        else:
            u = np.cross(b, (0, 0, 1) if abs(b[2]) < 0.999 else (-1, 0, 0))
        u = _unit(u - (u @ b) * b, "lateral axis")
        return np.array([b, u, np.cross(u, b)])


def _unit(vector: Floats, name: str) -> Floats:
    values = np.asarray(vector, dtype=float)
    if values.shape != (3,) or not 1e-9 < np.linalg.norm(values) < np.inf:
        raise SenrError(f"A beam's {name} is {vector}. Give a nonzero (x, y, z) vector.")
    return values / np.linalg.norm(values)
