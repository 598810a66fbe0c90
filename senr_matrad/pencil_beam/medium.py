"""One CT phase, as the pencil beam sees it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..model.grid import Grid
from ..model.patient import Patient
from ..model.resample import nearest
from ..model.structures import contour_mask, planning_voxels
from ..runtime.arrays import Floats, Ints
from ..warp.anatomy import Outline


@dataclass(frozen=True, eq=False)
class Medium:
    """The matter that is crossed, and the voxels whose dose is wanted.

    Attributes
    ----------
    density, first_density
        The stopping power in this phase, and in the first, where matRad looks for the skin.
    outline
        Of the contours of all phases.
    voxels
        Sorted, on `grid`.
    tissues
        Each one's photon (alpha, beta). It is empty unless the RBE is variable.
    """

    ct_grid: Grid
    grid: Grid
    density: Floats = field(repr=False)
    first_density: Floats = field(repr=False)
    outline: Outline = field(repr=False)
    voxels: Ints = field(repr=False)
    tissues: Floats = field(repr=False)

    @classmethod
    def of(cls, patient: Patient, phase: int = 0) -> "Medium":
        """As in matRad, the dose is wanted inside the contours."""
        phases = [_in_phase(patient, each.voxels) for each in patient.phases]
        masks = [contour_mask(each).reshape(patient.ct_grid.shape) for each in phases]
        voxels = np.flatnonzero(nearest(masks[phase], patient.ct_grid, patient.grid, True))
        densities = (
            np.ascontiguousarray(patient.phases[k].density, np.float32) for k in (phase, 0)
        )
        outline = Outline(patient.ct_grid, np.any(masks, axis=0) if masks[1:] else masks[0])
        tissues = tissues_in(phases[phase])[voxels] if patient.rbe_model else np.zeros((0, 2))
        density, first_density = densities
        return cls(patient.ct_grid, patient.grid, density, first_density, outline, voxels, tissues)

    def within(self, voxels: Ints) -> "Medium":
        """The same, with only those of its voxels that are among `voxels`."""
        kept = np.isin(self.voxels, voxels)
        tissues = self.tissues[kept] if self.tissues.size else self.tissues
        return replace(self, voxels=self.voxels[kept], tissues=tissues)


def tissues_in(patient: Patient) -> Floats:
    """Each dose voxel's photon (alpha, beta). As in matRad, the later structure wins an overlap.

    An outline of the type EXTERNAL, to which matRad gives no tissue, fills what the others leave.
    """
    tissues = np.zeros((patient.grid.size, 2))
    pairs = zip(patient.structures, planning_voxels(patient), strict=True)
    for structure, voxels in sorted(pairs, key=lambda pair: pair[0].kind != "external"):
        if structure.kind != "ignored":
            tissues[voxels] = structure.alpha_x or 0, structure.beta_x or 0
    return tissues


def _in_phase(patient: Patient, voxels: Sequence[Ints]) -> Patient:
    pairs = zip(patient.structures, voxels, strict=True)
    return replace(patient, structures=[replace(s, voxels=drawn) for s, drawn in pairs])
