"""The paper's Experiment 2: what happens as α goes to zero, and to infinity?

With equal masses the cost tends to that of classical transport as α → 0. With unequal masses it
grows like 1/α.
"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.special import erf

import feuot

ALPHAS = (0.1, 1, 10, 100, 1000, 10000)


def normal(centre: float) -> str:
    """A Gaussian with σ = 0.1 and mass 1 on [0, 1]."""
    mass = np.sqrt(np.pi / 200) * (erf(np.sqrt(50) * centre) + erf(np.sqrt(50) * (1 - centre)))
    return f"exp(-50*(x - {centre})^2) / {mass}"


def main(folder: Path, quick: bool = False) -> dict[str, float]:
    """Write the picture, and return the numbers."""
    mesh = feuot.load_mesh("interval", h=1 / 64 if quick else 1 / 256)
    figure = Figure((13, 7), layout="constrained")
    numbers, times, x = {}, np.linspace(0, 1, 201), np.linspace(0, 1, 257)
    cases = {"balanced": 0.5, "unbalanced": 1.0}
    for (name, weight), (costs, sources, potentials) in zip(
        cases.items(), figure.subplots(2, 3), strict=True
    ):
        mu0 = f"{weight} * ({normal(0)} + {normal(1 / 3)})"
        for alpha in ALPHAS:
            s = feuot.solve(mesh, mu0, normal(2 / 3), alpha=alpha, steps=32 if quick else 128)
            numbers[f"{name} cost, alpha {alpha:g}"] = s.cost
            sources.plot(times, s.source(times), label=f"{alpha:g}")
            potentials.plot(x, s.potential(0.5, at=x))
        costs.loglog(ALPHAS, list(numbers.values())[-len(ALPHAS) :], "o-")
        costs.set(xlabel=r"$\alpha$", ylabel="cost", title=name)
        sources.set(xlabel="t", ylabel="f(t)", yscale="symlog", title="source")
        potentials.set(xlabel="x", ylabel=r"$\Phi(1/2, x)$", title="potential")
    figure.legend(
        *sources.get_legend_handles_labels(), title=r"$\alpha$", loc="outside right center"
    )
    if mesh.comm.rank == 0:
        figure.savefig(folder / "experiment2.png", dpi=110)
    return numbers


if __name__ == "__main__":
    from feuot.cli.demo import run_script

    run_script(__file__)
