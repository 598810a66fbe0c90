"""Figure 2 of Gu et al. (2019): one beam's Bragg peaks on the CT, coloured by sensitivity.

    python examples/example4_sensitivities.py CASE

CASE is a saved workspace or an export with its CT, such as the demo's senr-demo/demo_case.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import senr_matrad as sm

if len(sys.argv) != 2:
    sys.exit(__doc__)
case = sm.load(sys.argv[1])
s = sm.sensitivities(case)
s.save("example_sensitivities.csv")

# The transverse slice through the largest target. Cubes from matRad have the axes z, x and y.
grid = case.ct_grid
target = max(
    (each for each in case.structures if each.kind == "target"), key=lambda t: t.voxels.size
)
inside = np.isin(np.arange(grid.size), target.voxels).reshape(grid.shape)
level = round(np.nonzero(inside)[0].mean())
x, y, z = (grid.centres_mm(axis) for axis in "xyz")

# Of the first beam's spots, the row that lies nearest to that slice.
off_mm = np.where(s.beam == 1, np.abs(s.peak_mm[:, 2] - z[level]), np.nan)
shown = off_mm < np.nanmin(off_mm) + 2
peaks = s.peak_mm[shown]
low, high = peaks.min(axis=0) - 30, peaks.max(axis=0) + 30

figure, panels = plt.subplots(1, 2, figsize=(10, 4.5), layout="constrained")
titles = "Across the beam, $s_u$", "Along the beam, $s_b$"
for panel, values, title in zip(panels, (s.s_u, s.s_b), titles, strict=True):
    panel.pcolormesh(x, y, case.ct_hu[level].T, cmap="gray", vmin=-600, vmax=900)
    panel.contour(x, y, inside[level].T, [0.5], colors="red")
    dots = panel.scatter(peaks[:, 0], peaks[:, 1], s=22, c=values[shown])
    panel.set(xlim=(low[0], high[0]), ylim=(high[1], low[1]), aspect="equal")
    panel.set(title=title, xlabel="x (mm)", ylabel="y (mm)", facecolor="black")
    figure.colorbar(dots, label=s.unit, shrink=0.8)
figure.suptitle(f"Bragg peaks of beam 1 at z = {z[level]:g} mm, with {target.name} in red")
figure.savefig("example_sensitivities.png", dpi=110)
print("Wrote example_sensitivities.csv and example_sensitivities.png")
