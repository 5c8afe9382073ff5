"""How do the three sources differ on the paper's Experiment 3?

The uniform source must act everywhere alike. The local one fades the bumps where they stand, and
the proportional one (Wasserstein-Fisher-Rao) can only scale mass that is there.
"""

import runpy
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import feuot

TIMES = (0, 0.25, 0.5, 0.75, 1)


def main(folder: Path, quick: bool = False) -> dict[str, float]:
    """Write the picture, and return the costs."""
    data = runpy.run_path(str(Path(__file__).with_name("experiment3.py")))
    options = {"alpha": 100, "degree": 2, "h": 1 / 12 if quick else 1 / 32, "steps": 32}
    shape, style = (40, 40) if quick else (160, 160), {"origin": "lower", "extent": (0, 1, 0, 1)}
    figure, costs = Figure((14, 7), layout="constrained"), {}
    rows = figure.subplots(3, len(TIMES) + 1, sharex=True, sharey=True)
    for kind, (*panels, last) in zip(("uniform", "local", "proportional"), rows, strict=True):
        s = feuot.solve("square", data["MU0"], data["MU1"], source=kind, **options)
        costs[kind] = s.cost
        for t, axes in zip(TIMES, panels, strict=True):
            density = axes.imshow(s.density(t, shape=shape).T, vmin=0, vmax=16, **style)
            axes.set_title(f"t = {t:g}")
        made = np.mean([s.source(t, shape=shape) for t in np.arange(0.025, 1, 0.05)], axis=0)
        source = last.imshow(made.T, vmin=-16, vmax=16, cmap="coolwarm", **style)
        last.set_title("net source")
        panels[0].set_ylabel(f"{kind}: cost {s.cost:.4f}")
    figure.colorbar(density, ax=rows[:, :-1], label="density", shrink=0.7)
    figure.colorbar(source, ax=rows[:, -1], label=r"$\int f \, dt$", shrink=0.7)
    if s.mesh.comm.rank == 0:
        figure.savefig(folder / "sources.png", dpi=100)
    return costs


if __name__ == "__main__":
    from feuot.cli.demo import run_script

    run_script(__file__)
