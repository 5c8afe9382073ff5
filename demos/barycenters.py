"""What lies between three shapes of unequal mass?

Each panel is the barycenter for the weights of its place in the triangle. Its mass is free, and
what the shapes differ by is made or removed everywhere alike.
"""

from itertools import product
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import feuot

SHAPES = {
    "ring": "0.2^2 < (x - 0.5)^2 + (y - 0.5)^2 < 0.34^2",
    "cross": "min(abs(x - 0.5), abs(y - 0.5)) < 0.08 and max(abs(x - 0.5), abs(y - 0.5)) < 0.35",
    "triangle": "0.25 < y < 0.85 - 2*abs(x - 0.5)",
}
ALPHA = 0.1


def main(folder: Path, quick: bool = False) -> dict[str, float]:
    """Write the picture, and return the masses and costs by their weights."""
    mesh = feuot.load_mesh("square", h=1 / 24 if quick else 1 / 64)
    parts, pixels = (2, (48, 48)) if quick else (3, (192, 192))
    figure, numbers = Figure((9, 8.4), layout="constrained"), {}
    places = figure.add_gridspec(parts + 1, 2 * parts + 2)
    for second, third in product(range(parts + 1), repeat=2):
        if (first := parts - second - third) < 0:
            continue
        # In a corner one shape is all there is, and a barycenter takes at least two.
        pairs = [
            pair for pair in zip(SHAPES.values(), (first, second, third), strict=True) if pair[1]
        ]
        shapes, weights = zip(*(pairs if len(pairs) > 1 else 2 * pairs), strict=True)
        b = feuot.barycenter(mesh, shapes, weights, alpha=ALPHA)
        name, column = f"{first}:{second}:{third}", 2 * second + third
        numbers |= {f"mass {name}": b.mass, f"cost {name}": b.cost}
        axes = figure.add_subplot(places[parts - third, column : column + 2], xticks=[], yticks=[])
        shown = axes.imshow(np.transpose(b.values(shape=pixels)), origin="lower", vmin=0, vmax=1.2)
        axes.set_title(f"{name}, mass {b.mass:.3f}")
    figure.colorbar(shown, ax=figure.axes, label="density", shrink=0.7, extend="max")
    if mesh.comm.rank == 0:
        figure.savefig(folder / "barycenters.png", dpi=100)
    return numbers


if __name__ == "__main__":
    from feuot.cli.demo import run_script

    run_script(__file__)
