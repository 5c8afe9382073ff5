"""Time to a given error against the paper's own method, meshing and set-up included."""

import warnings
from functools import partial

import numpy as np

import feuot
from benchmarks.timing import fastest, header, row
from tests import cases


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
