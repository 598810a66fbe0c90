"""The patient as MCsquare sees it: water of the pencil beam's stopping power."""

import numpy as np

from ...model.patient import Patient
from ...model.resample import nearest
from ...model.structures import contour_mask

AIR = 0.001  # the least density; the pencil beam too allows for the air before the skin


class Geometry:
    """Voxels on the dose grid's lattice, as far as there is matter or a contour.

    `density` is the mean over each voxel, as a cube (z, y, x) with x reversed, which is MCsquare's
    order. `voxels` are the dose-grid voxels that get dose, as in matRad those inside a contour,
    and `places` say where each lies in the flat `density`.
    """

    def __init__(self, patient: Patient) -> None:
        self.grid = grid = patient.grid
        ct_grid = patient.ct_grid
        inside = contour_mask(patient).reshape(ct_grid.shape)
        matter = inside | (patient.phases[0].density > 2 * AIR)
        cube, firsts = patient.phases[0].density, np.zeros(3, int)
        for i, axis in enumerate(grid.axes):
            faces = np.add.outer(
                ct_grid.centres_mm(axis), [-0.5, 0.5] * np.array(ct_grid.spacing_mm[i])
            )
            faces = (faces - grid.origin_mm[i]) / grid.spacing_mm[i] + 0.5  # in dose voxels
            filled = faces[matter.any(axis=tuple({0, 1, 2} - {i}))]
            firsts[i] = np.floor(filled.min() + 1e-6)
            cells = np.arange(firsts[i], np.ceil(filled.max() - 1e-6))[:, None]
            shares = np.minimum(cells + 1, faces[:, 1]) - np.maximum(cells, faces[:, 0])
            cube = np.moveaxis(np.tensordot(shares.clip(0).astype("f4"), cube, (1, i)), 0, i)
        turned = cube.transpose(0, 2, 1)[:, :, ::-1]
        self.density = np.ascontiguousarray(np.maximum(turned, AIR), np.float32)
        self.spacing_mm = np.roll(grid.spacing_mm, -1)
        self.corner_mm = np.roll(grid.origin_mm + (firsts - 0.5) * grid.spacing_mm, -1)

        self.voxels = np.flatnonzero(nearest(inside, ct_grid, grid))
        z, x, y = np.array(np.unravel_index(self.voxels, grid.shape)) - firsts[:, None]
        index = z, y, cube.shape[1] - 1 - x
        self.places = np.ravel_multi_index(index, self.density.shape, mode="clip")
