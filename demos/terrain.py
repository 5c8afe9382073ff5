"""Which way does a crowd take across real mountains, if steep ground is slow?

The land is the elevation model of the Jacksboro fault, Tennessee, from Matplotlib's sample data.
The crowd avoids the steepest ground, and the metric's gradient shows where a road would help most.
"""

from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib import cbook
from matplotlib.colors import LightSource, PowerNorm
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter

import feuot

MU0, MU1 = (f"max(1 - ((x - {x})^2 + (y - {y})^2)/9, 0)^2" for x, y in ((4.5, 21), (25, 9)))
KM_IN_A_DEGREE = 111.2


def main(folder: Path, quick: bool = False) -> dict[str, float]:
    """Write the picture, and return the cost, and the paces of the land."""
    land = cbook.get_sample_data("jacksboro_fault_dem.npz")
    height = land["elevation"][::-1].T / 1000  # indexed [x, y], in km
    sides = KM_IN_A_DEGREE * land["dx"] * np.array([np.cos(np.radians(land["ymin"])), 1])
    x, y = (
        side * (np.arange(count) + 0.5) for side, count in zip(sides, height.shape, strict=True)
    )
    slope = gaussian_filter(np.hypot(*np.gradient(height, x, y)), 6)
    metric = xr.DataArray(np.exp(3.5 * slope) ** 2, {"x": x, "y": y})  # Tobler's pace, squared
    options = {"alpha": 0, "normalize": True, "congestion": 1e4, "h": 1 if quick else 0.25}
    s = feuot.solve("grid", MU0, MU1, metric=metric, **options)
    starts = [4.5, 21] + 1.2 * np.random.default_rng(0).uniform(-1, 1, (40, 2))
    ways = s.trajectories(starts, np.linspace(0, 1, 17))
    ends = s.density(0, shape=(100, 106)) + s.density(1, shape=(100, 106))
    gain = s.metric_gradient(shape=(30, 32) if quick else (120, 127))
    gain *= gain.size / s.volume

    figure = Figure((11, 5.3), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True)
    style = {"origin": "lower", "extent": (0, x[-1] + x[0], 0, y[-1] + y[0])}
    shade = LightSource(45).hillshade(height.T, vert_exag=2, dx=sides[0], dy=sides[1])
    shown = left.imshow(1000 * height.T, cmap="gist_earth", vmin=0, **style)
    left.imshow(shade, cmap="gray", alpha=0.35, **style)
    left.contour(ends.T, [0.01], colors="white", **style)
    left.plot(*ways.transpose(2, 0, 1), color="tab:red", linewidth=0.7)
    left.set(xlabel="km east", ylabel="km north", title="the ways, and the crowd at t = 0 and 1")
    figure.colorbar(shown, label="height in m", shrink=0.8)
    shown = right.imshow(gain.T, cmap="magma_r", norm=PowerNorm(0.5), **style)
    right.contour(height.T, 5, colors="gray", linewidths=0.3, **style)
    right.set(xlabel="km east", title="where a cheaper metric would pay")
    figure.colorbar(shown, label="derivative of the cost, per km²", shrink=0.8)
    if s.mesh.comm.rank == 0:
        figure.savefig(folder / "terrain.png", dpi=110)
    pace = np.sqrt(metric.values)
    return {"cost": s.cost, "least pace": pace.min(), "mean pace": pace.mean()}


if __name__ == "__main__":
    from feuot.cli.demo import run_script

    run_script(__file__)
