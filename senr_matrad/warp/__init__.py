"""Dose under setup and range errors from the nominal matrix alone; see docs/wc-warp.md.

Depths come from dij.radDepthCubes, or are traced as matRad traces them. A dose is interpolated from
32 nearby voxels.
"""
