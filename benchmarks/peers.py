"""Time to a given error against other methods, meshing and set-up included."""

import warnings
from functools import partial

import numpy as np

import feuot
from benchmarks.timing import fastest, header, row
from tests import cases


def against_pot() -> None:
    """Classical transport of a Gaussian, against the exact discrete solver of POT."""
    import ot

    masses = feuot.solve("square", 1, 1, h=1 / 64)._discrete.space
    nodes = masses.V.tabulate_dof_coordinates()[:, :2]

    def network_simplex() -> float:
        a, b = (masses.weights * np.exp(-50 * ((nodes - c) ** 2).sum(axis=1)) for c in (0.3, 0.7))
        return ot.emd2(a / a.sum(), b / b.sum(), ot.dist(nodes, nodes), numItermax=10**9)

    header("solver", "error of the cost", "seconds", "times faster")
    peer, cost = fastest(network_simplex, 1)
    row(f"POT `ot.emd2`, {len(nodes):,} nodes", abs(cost / cases.SHIFT_COST - 1), peer, 1)
    for degree, cells, steps in ((1, 64, 32), (3, 8, 12)):
        options = {"alpha": 0, "h": 1 / cells, "steps": steps, "degree": degree}
        seconds, s = fastest(partial(feuot.solve, "square", *cases.SHIFT, **options))
        name = f"feuot, degree {degree}, h = 1/{cells}, {steps} steps"
        row(name, abs(s.cost / cases.SHIFT_COST - 1), seconds, peer / seconds)


def against_chambolle_pock() -> None:
    """Experiment 3 to 1e-3. Chambolle-Pock gets a coarse mesh on which that error can be reached.

    It is charged only for the iterations until its cost stays within 1e-3, not for stopping.
    """
    solve, exact = partial(feuot.solve, "square", *cases.EXPERIMENT_3), cases.EXPERIMENT_3_COST
    header("solver", "error of the cost", "iterations", "seconds", "times faster")
    plain = partial(solve, h=1 / 54, steps=32)
    with warnings.catch_warnings(action="ignore", category=feuot.ConvergenceWarning):
        plain(method="chambolle-pock", max_iterations=2)
        seconds, s = fastest(partial(plain, method="chambolle-pock", max_iterations=30_000), 1)
    errors = np.abs(s.history["cost"] / exact - 1)
    needed = min(int(np.flatnonzero(errors > 1e-3)[-1]) + 2, s.iterations)
    peer = seconds * needed / s.iterations
    bound = "" if needed < s.iterations else ", stopped early"
    row(f"Chambolle-Pock, degree 1, h = 1/54, 32 steps{bound}", errors[needed - 1], needed, peer, 1)
    for name, task in (
        ("degree 1, h = 1/54, 32 steps", plain),
        ("degree 3, h = 1/8, 12 steps", partial(solve, h=1 / 8, steps=12, degree=3)),
    ):
        seconds, s = fastest(task)
        row(f"ADMM, {name}", abs(s.cost / exact - 1), s.iterations, seconds, peer / seconds)
