"""Classical transport on the square, against the solvers that need a grid.

Each solver runs a series of ever finer settings, and is charged the fastest that reaches an error.
bfm is optional: `pip install ./python` in a clone of https://github.com/Math-Jacobs/bfm.
"""

import math
import warnings
from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec
from itertools import islice
from time import perf_counter

import numpy as np
from scipy import fft, special

import feuot
from benchmarks.timing import fastest, header, row
from feuot.duality.ascent import ascend
from feuot.duality.enclosure import Enclosure
from tests import cases

ERRORS = (1e-3, 2e-4)
PATIENCE = 10.0
"""A series ends after a run of so many seconds."""

type Run = tuple[str, float, float]
"""The settings, the error and the seconds."""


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


def _binned(pixels: np.ndarray, n: int) -> np.ndarray:
    """With mean 1."""
    means = pixels.reshape(n, len(pixels) // n, n, -1).mean(axis=(1, 3))
    return means / means.mean()


def _feuot(a: object, b: object, cost: float) -> Iterator[Run]:
    series = [(2, cells, 16) for cells in (8, 12, 16, 24, 32)] + [(2, 64, 32), (2, 96, 64)]
    for degree, cells, steps in series:
        options = {"degree": degree, "h": 1 / cells, "steps": steps, "tol": 1e-3}
        seconds, s = fastest(
            partial(feuot.solve, "square", a, b, alpha=0, normalize=True, **options)
        )
        yield f"degree {degree}, h = 1/{cells}", abs(s.cost / cost - 1), seconds


def _distance(a: object, b: object, cost: float) -> Iterator[Run]:
    """Each run asks for one of the errors, and is not told the cost."""
    for error in ERRORS:
        seconds, distance = fastest(
            partial(feuot.distance, "square", a, b, error, alpha=0, normalize=True)
        )
        yield f"accuracy {error:g}", abs(distance**2 / cost - 1), seconds


def _back_and_forth(a: np.ndarray, b: np.ndarray) -> Iterator[float]:
    """The cost after each iteration of Jacobs and Léger's method, on bfm's two kernels."""
    import w2

    n, densities = len(a), (a, b)
    kernels, waves = w2.BFM(n, n, a), 2 * n**2 * (1 - np.cos(np.pi * np.arange(n) / n))
    laplacian = np.add.outer(waves, waves)
    laplacian[0, 0] = np.inf
    parabola = (((np.indices((n, n)) + 0.5) / n) ** 2).sum(axis=0) / 2
    potentials, pushed = [parabola.copy(), parabola.copy()], a.copy()
    step, dual = 4 / max(a.max(), b.max()), 0.0
    while True:
        for own, other in ((1, 0), (0, 1)):
            miss = pushed - densities[own]
            ascent = fft.idctn(fft.dctn(miss) / laplacian)
            potentials[own] += step * ascent
            kernels.ctransform(potentials[other], potentials[own])
            kernels.ctransform(potentials[own], potentials[other])
            kernels.pushforward(pushed, potentials[own], densities[own])
            value = sum(
                ((parabola - u) * mu).mean() for u, mu in zip(potentials, densities, strict=True)
            )
            gain, dual = (value - dual) / (step * (ascent * miss).mean()), value
            step *= 0.95 if gain < 0.25 else 1 / 0.95 if gain > 0.75 else 1.0
        yield 2 * dual


def _bfm(a: np.ndarray, b: np.ndarray, cost: float) -> Iterator[Run]:
    """It has no test to stop by, so it is charged only until its error stays where it is asked."""
    for n in (32, 64, 128, 256, 512):
        times = []
        for _ in range(2):
            start = perf_counter()
            steps = zip(range(50), _back_and_forth(_binned(a, n), _binned(b, n)), strict=False)
            errors, marks = np.transpose(
                [(abs(c / cost - 1), perf_counter() - start) for _, c in steps]
            )
            times.append(marks)
        worst_after = np.maximum.accumulate(errors[::-1])[::-1]
        for count, (error, seconds) in enumerate(
            zip(worst_after[:40], np.min(times, axis=0), strict=False), 1
        ):
            yield f"{n}², {count} iterations", float(error), float(seconds)


def _ott(a: np.ndarray, b: np.ndarray, cost: float) -> Iterator[Run]:
    """Compiling is not charged."""
    import jax
    from ott.geometry.grid import Grid
    from ott.tools.sinkhorn_divergence import sinkhorn_divergence

    jax.config.update("jax_enable_x64", True)
    for n, blur in ((32, 3e-3), (32, 1e-3), (64, 1e-3), (64, 3e-4), (128, 3e-4), (128, 1e-4)):

        @jax.jit
        def divergence(a: np.ndarray, b: np.ndarray, n: int = n, blur: float = blur) -> float:
            lines = [(np.arange(n) + 0.5) / n] * 2
            limits = {"threshold": 1e-3, "max_iterations": 20_000}
            return sinkhorn_divergence(Grid, x=lines, a=a, b=b, epsilon=blur, solve_kwargs=limits)[
                0
            ]

        masses = [_binned(each, n).ravel() / n**2 for each in (a, b)]
        compiled = divergence.lower(*masses).compile()
        seconds, value = fastest(lambda run=compiled, masses=masses: float(run(*masses)), 1)
        yield f"{n}², ε = {blur:g}", abs(value / cost - 1), seconds


def _fastest_to(error: float, runs: list[Run]) -> str:
    name, found, seconds = min(
        runs, key=lambda run: (run[2], 0) if run[1] <= error else (math.inf, run[1])
    )
    return f"{seconds:.2g} s ({name})" if found <= error else f"no: {found:.1e} in {seconds:.2g} s"


def _report(case: str, solver: str, series: Iterator[Run]) -> None:
    runs = []
    for run in series:
        runs.append(run)
        if run[2] > PATIENCE or (run[1] < min(ERRORS) / 2 and solver != "bfm"):
            break
    row(case, solver, *(_fastest_to(error, runs) for error in ERRORS))


def against_grid_solvers() -> None:
    """The seconds to each error of the cost, with all set-up."""
    warnings.simplefilter("ignore", feuot.FeuotWarning)
    bumps = [np.diff(special.erf(50**0.5 * (np.linspace(0, 1, 513) - c))) for c in (0.3, 0.7)]
    problems = {
        "shift": (*(np.outer(each, each) for each in bumps), cases.SHIFT_COST)
    } | photographs()
    header("case", "solver", *(f"to {error:.0e}".replace("e-0", "e-") for error in ERRORS))
    for name, (a, b, cost) in problems.items():
        densities = cases.SHIFT if name == "shift" else (a, b)
        _report(name, "`solve`", _feuot(*densities, cost))
        _report(name, "`distance`", _distance(*densities, cost))
        if find_spec("w2"):
            _report(name, "bfm", _bfm(a, b, cost))
        _report(name, "OTT", _ott(a, b, cost))


def _ascent(a: np.ndarray, b: np.ndarray, cost: float) -> Iterator[Run]:
    """The dual value J of the bounds, after a coarse solve; it is charged as bfm is."""

    def values(n: int) -> Iterator[tuple[float, float]]:
        start, coarse = perf_counter(), {"h": 1 / 4, "steps": 2, "tol": 0.1}
        s = feuot.solve("square", a, b, alpha=0, normalize=True, **coarse)
        enclosure = Enclosure(s._discrete)
        stage = enclosure._stage(n**2, [k for k in (16, 8, 4, 2) if n // k >= 32])
        potential = enclosure._data.potential(stage.levels[0].grid, 0.5)
        for level in (*stage.levels[:-2], stage.levels[-1]):
            count = 20 if level is stage.levels[-1] else 384 // level.grid.counts[0] + 2
            for best in islice(ascend(potential.on(level.grid), stage.loads(level), 0), count):
                yield abs(best.value / cost - 1), perf_counter() - start
            potential = best.potential

    for n in (128, 192, 256, 512):
        errors, times = np.min([list(values(n)) for _ in range(3)], axis=0).T
        worst_after = np.maximum.accumulate(errors[::-1])[::-1]
        for count, (error, seconds) in enumerate(zip(worst_after[:-5], times, strict=False), 1):
            yield f"{n}², {count} evaluations", float(error), float(seconds)


def dual_values() -> None:
    """The seconds until the ascent's J, and bfm's, stay within an error. Neither is a proof."""
    warnings.simplefilter("ignore", feuot.FeuotWarning)
    header("case", "to", "the ascent", "bfm")
    for (name, problem), error in zip(photographs().items(), (1e-4, 3e-4), strict=True):
        series = [_ascent(*problem), *([_bfm(*problem)] if find_spec("w2") else [])]
        row(name, error, *(_fastest_to(error, list(runs)) for runs in series))


def descent() -> None:
    """Fifty steps of `feuot.jax.cost` on 64² images, against the first solve alone."""
    import jax

    a, b = (_binned(each, 64) / 2 for each in photographs()["camera to moon"][:2])
    x, y = (np.indices((64, 64)) + 0.5) / 64
    bumps = [
        0.1 + k * np.exp(-50 * ((x - c) ** 2 + (y - c) ** 2)) for k, c in ((1, 0.3), (1.3, 0.65))
    ]
    header("images", "the cost falls to", "cold solve, s", "a step, s", "ratio")
    for name, image, target, rate in (("camera to moon", a, b, 500), ("two bumps", *bumps, 300)):
        cold, s = fastest(partial(feuot.solve, "grid", image, target))
        step = jax.jit(jax.value_and_grad(partial(feuot.jax.cost, b=target))).lower(image).compile()
        start = perf_counter()
        for _ in range(50):
            cost, gradient = step(image)
            image = np.maximum(image - rate * np.asarray(gradient), 0)
        each = (perf_counter() - start) / 50
        row(name, f"{cost / s.cost:.0%}", cold, each, each / cold)
