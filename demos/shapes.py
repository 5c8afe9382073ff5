"""How does the domain's shape change the distance, the source and the map?

The same two formulas are solved on five domains of area 3. The source acts everywhere, so the mass
that it makes in far corners must travel further: the rounder the domain, the shorter the distance.
"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.path import Path as Outline

import feuot

MU0 = "0.2 + exp(-16*((x + 0.3)^2 + y^2))"
MU1 = "0.2 + 2*exp(-16*((x - 0.3)^2 + y^2))"
AREA = 3


def outline(corners: int, stretch: float = 1.0) -> np.ndarray:
    """A regular polygon about the origin with a level bottom side, stretched along x."""
    angles = 2 * np.pi * (np.arange(corners) + 0.5) / corners - np.pi / 2
    radius = np.sqrt(2 * AREA / (corners * np.sin(2 * np.pi / corners)))
    return radius * np.column_stack([stretch * np.cos(angles), np.sin(angles) / stretch])


def main(folder: Path, quick: bool = False) -> dict[str, float]:
    """Write the picture, and return the distances."""
    radius = np.sqrt(AREA / np.pi)
    domains = {
        "disk": (f"ellipse:{radius},{radius}", outline(200)),
        "hexagon": (outline(6), outline(6)),
        "square": (outline(4), outline(4)),
        "ellipse": (f"ellipse:{1.4 * radius},{radius / 1.4}", outline(200, 1.4)),
        "triangle": (outline(3), outline(3)),
    }
    figure = Figure((12.5, 7.2), layout="constrained")
    *panels, sources = figure.subplots(2, 3).flat
    distances, times = {}, np.linspace(0, 1, 101)
    for axes, (name, (shape, border)) in zip(panels, domains.items(), strict=True):
        s = feuot.solve(
            shape, MU0, MU1, alpha=10, h=0.08 if quick else 0.025, steps=8 if quick else 24
        )
        distances[name] = s.distance
        grid = np.mgrid[-1.5:1.6:0.15, -1.5:1.6:0.15].reshape(2, -1).T
        starts = grid[Outline(0.97 * border).contains_points(grid)]
        moves = s.monge()(starts) - starts
        arrows = axes.quiver(
            *starts.T, *moves.T, np.hypot(*moves.T), scale_units="xy", scale=1.5, clim=(0, 0.6)
        )
        axes.fill(*border.T, fill=False)
        axes.set(xlabel="x", ylabel="y", aspect="equal", xlim=(-1.45, 1.45), ylim=(-1.15, 1.6))
        axes.set_title(f"{name}: distance {s.distance:.4f}")
        sources.plot(times, s.source(times), label=name)
    sources.set(xlabel="t", ylabel="f(t)", title="source")
    sources.legend()
    figure.colorbar(arrows, ax=figure.axes, label="displacement |M(x) - x|", shrink=0.8)
    if s.mesh.comm.rank == 0:
        figure.savefig(folder / "shapes.png", dpi=110)
    return distances


if __name__ == "__main__":
    from feuot.cli.demo import run_script

    run_script(__file__)
