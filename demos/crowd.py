"""How does a crowd pass a door, if density has a price?

Without congestion it is squeezed onto the door's posts, where the true density is singular. With
it, the first hurry and the last wait, and they use the door's whole width.
"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import feuot

HALF = [(-1, -0.6), (-0.05, -0.6), (-0.05, -0.15), (0.05, -0.15), (0.05, -0.6), (1, -0.6)]
ROOMS = np.vstack([HALF, np.negative(HALF)])
MU0, MU1 = (f"max(0, 1 - ((x - {c})/0.3)^2 - (y/0.5)^2)" for c in (-0.55, 0.55))
ALPHA, CONGESTION = 0.1, 1.0
TIMES = (0, 0.25, 0.5, 0.75)


def main(folder: Path, quick: bool = False) -> dict[str, float]:
    """Write the picture, and return the costs and the highest densities at t = 1/2."""
    mesh = feuot.load_mesh(ROOMS, h=0.05 if quick else 0.015)
    figure, numbers = Figure((14, 4.8), layout="compressed"), {}
    rows = figure.subplots(2, len(TIMES), sharex=True, sharey=True)
    style = {"origin": "lower", "extent": (-1, 1, -0.6, 0.6), "vmin": 0, "vmax": 2}
    for (name, congestion), panels in zip(
        {"free": 0, "congested": CONGESTION}.items(), rows, strict=True
    ):
        s = feuot.solve(mesh, MU0, MU1, alpha=ALPHA, congestion=congestion, steps=32)
        frames = {t: s.density(t, shape=(40, 24) if quick else (200, 120)) for t in TIMES}
        for (t, pixels), axes in zip(frames.items(), panels, strict=True):
            shown = axes.imshow(pixels.T, **style)
            axes.set_title(rf"$\gamma$ = {congestion:g},  t = {t:g}")
            axes.set(xlabel="x", ylabel="y", xticks=(-0.5, 0, 0.5), yticks=(-0.5, 0, 0.5))
            axes.label_outer()
        numbers |= {f"{name} cost": s.cost, f"{name} peak": float(np.nanmax(frames[0.5]))}
    figure.colorbar(shown, ax=rows, label="density", shrink=0.8, extend="max")
    if mesh.comm.rank == 0:
        figure.savefig(folder / "crowd.png", dpi=100)
    return numbers


if __name__ == "__main__":
    from feuot.cli.demo import run_script

    run_script(__file__)
