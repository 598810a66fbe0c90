"""Put an exported case on a scanner's CT of 512 x 512 x 150 voxels, and keep its matrix.

    python benchmarks/cases/make_large_ct.py EXPORT LARGE.mat

The CT and the contours are resampled, and the patient's first and last slices are repeated to the
ends of the scan. The CT gets a scanner's noise, which decides how well it compresses. The dose
grid keeps its voxels and is widened over the whole CT, as matRad lays it.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np

import senr_matrad as sm
from senr_matrad.matfile.read import MatFile
from senr_matrad.matfile.values import Columns, cell, fields
from senr_matrad.matfile.write import write_mat
from senr_matrad.matrad.variables.cst import cst_of
from senr_matrad.matrad.variables.grids import ct_of, matrad_cube, struct_of_grid
from senr_matrad.model.resample import linear, nearest

SHAPE, SPACING_MM = np.array([150, 512, 512]), np.array([2, 500 / 512, 500 / 512])  # z, x, y
AIR_HU, NOISE_HU = -1000, 10


def grids(old):
    """The scanner's grid round `old`; `old` widened over it; and the voxels added on each side."""
    sides = np.array(old.spacing_mm)
    first = old.origin_mm + ((np.array(old.shape) - 1) * sides - (SHAPE - 1) * SPACING_MM) / 2
    added = np.ceil((old.origin_mm - first) / sides).astype(int).clip(0)
    wide = sm.Grid(old.shape + 2 * added, sides, old.origin_mm - added * sides, "zxy")
    return sm.Grid(SHAPE, SPACING_MM, first, "zxy"), wide, added


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("export", type=Path)
    parser.add_argument("output", type=Path)
    arguments = parser.parse_args()
    case = sm.load(arguments.export)
    if case.grid != case.ct_grid:
        parser.error("The export's dose grid must be its CT's.")
    scanner, wide, added = grids(case.grid)
    z, x, y = ((count, count) for count in added)

    def continued(cube):
        return np.pad(np.pad(cube, (z, (0, 0), (0, 0)), "edge"), ((0, 0), x, y))

    hu = linear(continued(case.ct_hu - AIR_HU), wide, scanner) + AIR_HU
    rng = np.random.default_rng(0)
    in_view = np.hypot(*np.indices(SHAPE[1:]) - 255.5) < 256
    for plane in hu:
        plane[:] = np.rint(plane + in_view * rng.normal(0, NOISE_HU, plane.shape))

    structures = []
    for structure in case.structures:
        mask = np.isin(np.arange(case.grid.size), structure.voxels).reshape(case.grid.shape)
        voxels = np.flatnonzero(nearest(continued(mask), wide, scanner))
        structures.append(replace(structure, voxels=voxels))

    index = np.indices(case.grid.shape).reshape(3, -1) + added[:, None]
    rows, matrix = np.ravel_multi_index(index, wide.shape), case.matrix
    moved = Columns(matrix.data, rows[matrix.indices], matrix.indptr, (wide.size, case.n_spots))
    dij = fields(MatFile(arguments.export / "nominal.mat").read("dij"))
    dij["physicalDose"] = cell(moved)
    dij["doseGrid"] = fields(dij["doseGrid"]) | struct_of_grid(wide)
    dij["ctGrid"] = struct_of_grid(scanner)
    depths = [np.pad(beam.depth_mm, (z, x, y), constant_values=np.nan) for beam in case.beams]
    dij["radDepthCubes"] = cell(*(matrad_cube(cube.astype(float), wide) for cube in depths)).T
    saved = case.source.variables
    variables = {"ct": ct_of(scanner, hu), "cst": cst_of(structures, scanner, saved["cst"])}
    write_mat(arguments.output, {**saved, **variables, "dij": dij})


if __name__ == "__main__":
    main()
