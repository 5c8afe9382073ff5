"""Classical transport on the square, against the solvers that are made for it.

One rule holds for all. A solver is run at several resolutions, and at each to several stopping
points. A run *reaches* an error if its cost is that near the true one, and stays so at all later
stopping points of that resolution. The solver is charged its fastest such run, with all set-up but
no compiling. So every solver gets its best setting in hindsight, lucky ones included.
"""

import math
import warnings
from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np
from scipy import special

import feuot
from benchmarks import peer_solvers
from benchmarks.peer_solvers import Run, Stops
from benchmarks.timing import fastest, header, row
from tests import cases
from tests.exact import AFFINE

ERRORS = (1e-3, 2e-4)
PATIENCE = 10.0
"""No finer resolution is tried after a run of so many seconds."""


def photographs() -> dict[str, tuple[np.ndarray, np.ndarray, float]]:
    """Two pairs of scikit-image's samples at 512², indexed [x, y], and their converged costs.

    Those are bfm's values on 512² and 1024² cells, extrapolated at second order.
    """
    from skimage import data

    def image(pixels: np.ndarray) -> np.ndarray:
        margins = [((512 - n) // 2, (513 - n) // 2) for n in pixels.shape]
        return np.pad(np.asarray(pixels, float), margins)[::-1].T.copy()

    return {
        "camera to moon": (image(data.camera()), image(data.moon()), 0.0143383),
        "horse to phantom": (image(~data.horse()), image(data.shepp_logan_phantom()), 0.0175894),
    }


def _solve(a: object, b: object) -> Iterator[Stops]:
    def stop(degree: int, cells: int, steps: int, tol: float) -> Run:
        options = {"degree": degree, "h": 1 / cells, "steps": steps, "tol": tol}
        task = partial(feuot.solve, "square", a, b, alpha=0, normalize=True, **options)
        seconds, s = fastest(task, 3 if cells < 48 else 1)
        return Run(f"degree {degree}, h = 1/{cells}, tol {tol:g}", s.cost, seconds)

    sizes = [(3, 8, 12), *((2, cells, 16) for cells in (8, 12, 16, 24, 32))]
    for size in (*sizes, (2, 64, 32), (2, 96, 64)):
        yield [stop(*size, tol) for tol in (1e-2, 1e-3, 1e-4)]


def _distance(a: object, b: object) -> Iterator[Stops]:
    def stop(accuracy: float) -> Run:
        task = partial(feuot.distance, "square", a, b, accuracy, alpha=0, normalize=True)
        seconds, distance = fastest(task)
        return Run(f"accuracy {accuracy:g}", distance**2, seconds)

    yield [stop(accuracy) for accuracy in (1e-2, *ERRORS)]


def fastest_to(errors: Iterable[float], cost: float, series: Iterable[Stops]) -> list[str]:
    """For each error of the true `cost`, the fastest run that reaches it, or else the best run."""
    errors, runs = list(errors), list[tuple[float, Run]]()

    def best(error: float) -> tuple[float, Run]:
        return min(runs, key=lambda r: (r[1].seconds, 0) if r[0] <= error else (math.inf, r[0]))

    for stops in series:
        misses = np.abs([run.cost / cost - 1 for run in stops])
        runs += zip(np.maximum.accumulate(misses[::-1])[::-1], stops, strict=True)
        miss, run = best(min(errors))
        if stops[-1].seconds > PATIENCE or (miss <= min(errors) and run.seconds < stops[0].seconds):
            break
    found = [(error, *best(error)) for error in errors]
    return [
        f"{run.seconds:.2g} s ({run.setting})"
        if miss <= error
        else f"no: {miss:.1e} in {run.seconds:.2g} s".replace("e-0", "e-")
        for error, miss, run in found
    ]


def against_peers(*chosen: str) -> None:
    """The seconds to each error of the cost. Peers that are not installed are left out."""
    warnings.simplefilter("ignore", feuot.FeuotWarning)
    bumps = [np.diff(special.erf(50**0.5 * (np.linspace(0, 1, 513) - c))) for c in (0.3, 0.7)]
    shear, centres = AFFINE["shear"], (np.indices((512, 512)).reshape(2, -1) + 0.5) / 512
    problems = {
        "shift": (*(np.outer(each, each) for each in bumps), cases.SHIFT_COST),
        "shear": (*(shear.density(centres, t).reshape(512, -1) for t in (0, 1)), shear.cost),
    } | photographs()
    functions = {"shift": cases.SHIFT, "shear": (shear.mu0, shear.mu1)}
    header("case", "solver", *(f"to {error:.0e}".replace("e-0", "e-") for error in ERRORS))
    for case in chosen or problems:
        a, b, cost = problems[case]
        for name, solver in ({"`solve`": _solve, "`distance`": _distance}).items():
            row(case, name, *fastest_to(ERRORS, cost, solver(*functions.get(case, (a, b)))))
        for name, solver in peer_solvers.installed().items():
            row(case, name, *fastest_to(ERRORS, cost, solver(a, b)))
