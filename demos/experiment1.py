"""The paper's Experiment 1: with equal masses, is the source zero?

It is not. Creating mass early and removing it late is cheaper than classical transport.
"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import feuot

MU0, MU1 = "exp(-50*(x - 1/3)^2)", "exp(-50*(x - 2/3)^2)"


def main(folder: Path, quick: bool = False) -> dict[str, float]:
    """Write the picture, and return the numbers."""
    mesh = feuot.load_mesh("interval", h=1 / 16 if quick else 1 / 48, degree=3)
    steps = 12 if quick else 36
    classical, unnormalized = (
        feuot.solve(mesh, MU0, MU1, alpha=alpha, normalize=True, degree=3, steps=steps, tol=1e-6)
        for alpha in (0, 100)
    )

    figure, x = Figure((12, 3.9), layout="constrained"), np.linspace(0, 1, 401)
    panels = figure.subplots(1, 3)
    for axes, s, name in zip(panels, (classical, unnormalized), ("$W_2$", "$UW_2$"), strict=False):
        for t in (0, 0.25, 0.5, 0.75, 1):
            axes.plot(x, s.density(t, at=x), label=f"t = {t:g}")
        axes.set(xlabel="x", ylabel="density", title=f"{name}: cost {s.cost:.5f}", ylim=(0, 4.6))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    times = np.linspace(0, 1, 101)
    panels[2].plot(times, unnormalized.source(times))
    panels[2].set(xlabel="t", ylabel="f(t)", title=r"source for $\alpha$ = 100")
    if mesh.comm.rank == 0:
        figure.savefig(folder / "experiment1.png", dpi=110)
    return {
        "W2 cost": classical.cost,
        "UW2 cost": unnormalized.cost,
        "f(0)": unnormalized.source(0),
    }


if __name__ == "__main__":
    from feuot.cli.demo import run_script

    run_script(__file__)
