"""Can gradient descent find a source's position and strength from far away?

With the L2 misfit it cannot: the bumps do not overlap, so only the strength has a gradient, and
the guess fades where it stands. UW2² sees the distance.
"""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import ufl
from dolfinx import fem
from matplotlib.figure import Figure
from mpi4py import MPI

import feuot

TRUTH = np.array([0.7, 0.7, 1.0])  # x, y, strength
START = np.array([0.2, 0.3, 0.5])
WIDTH, BACKGROUND = 0.06, 0.2

type Misfit = Callable[[np.ndarray], tuple[float, np.ndarray]]


def descend(misfit: Misfit, count: int) -> np.ndarray:
    """The iterates of gradient descent, with a step that adapts to success and failure."""
    path, (value, gradient) = [START], misfit(START)
    step = 0.1 / np.linalg.norm(gradient)
    for _ in range(count):
        trial = np.clip(path[-1] - step * gradient, [0, 0, 0.01], [1, 1, 10])
        if np.linalg.norm(trial - path[-1]) < 1e-3:
            break
        trial_value, trial_gradient = misfit(trial)
        if trial_value < value:
            path.append(trial)
            value, gradient, step = trial_value, trial_gradient, 1.3 * step
        else:
            step /= 3
    return np.array(path)


def main(folder: Path, quick: bool = False) -> dict[str, float]:
    """Write the picture, and return how far each method ends from the truth."""
    mesh = feuot.load_mesh("square", h=1 / 16 if quick else 1 / 64)
    x, dx = ufl.SpatialCoordinate(mesh), ufl.dx(degree=6)
    guess = fem.Constant(mesh, START)
    parameters = ufl.variable(guess)

    def field(source: ufl.core.expr.Expr) -> ufl.core.expr.Expr:
        square = (x[0] - source[0]) ** 2 + (x[1] - source[1]) ** 2
        return BACKGROUND + source[2] * ufl.exp(-square / (2 * WIDTH**2)) / (2 * np.pi * WIDTH**2)

    model, observed = field(parameters), field(fem.Constant(mesh, TRUTH))
    sensitivity = ufl.diff(model, parameters)

    def integral(integrand: ufl.core.expr.Expr) -> float:
        return mesh.comm.allreduce(fem.assemble_scalar(fem.form(integrand * dx)), MPI.SUM)

    def chain_rule(derivative: ufl.core.expr.Expr) -> np.ndarray:
        return np.array([integral(derivative * sensitivity[k]) for k in range(3)])

    def l2(source: np.ndarray) -> tuple[float, np.ndarray]:
        guess.value = source
        return integral((model - observed) ** 2), chain_rule(2 * (model - observed))

    previous = None

    def uw2(source: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal previous
        guess.value = source
        previous = feuot.solve(mesh, model, observed, alpha=2, steps=8, initial=previous)
        return previous.cost, chain_rule(previous.gradient()[0])

    paths = {"UW2": descend(uw2, 15), "L2": descend(l2, 15)}

    figure = Figure((10, 4.4), layout="constrained")
    plane, strengths = figure.subplots(1, 2)
    for name, path in paths.items():
        plane.plot(*path.T[:2], "o-", label=name)
        strengths.plot(path[:, 2], "o-", label=name)
    plane.plot(*TRUTH[:2], "k*", markersize=14, label="truth")
    plane.set(xlabel="x", ylabel="y", xlim=(0, 1), ylim=(0, 1), aspect="equal", title="position")
    plane.legend()
    strengths.axhline(TRUTH[2], color="black", linestyle="--")
    strengths.set(xlabel="accepted step", ylabel="strength", title="strength")
    if mesh.comm.rank == 0:
        figure.savefig(folder / "inverse.png", dpi=110)
    return {
        f"{name} error": float(np.linalg.norm(path[-1] - TRUTH)) for name, path in paths.items()
    }


if __name__ == "__main__":
    from feuot.cli.demo import run_script

    run_script(__file__)
