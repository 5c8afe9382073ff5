"""Two parts of the work on images: the ascent behind the bounds, and a loss in gradient descent."""

import warnings
from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec
from itertools import islice
from time import perf_counter

import numpy as np

import feuot
from benchmarks.classical import fastest_to, photographs
from benchmarks.peer_solvers import Stops, bfm, binned, timed_steps
from benchmarks.timing import fastest, header, row
from feuot.duality.ascent import ascend
from feuot.duality.enclosure import Enclosure


def _ascent(a: np.ndarray, b: np.ndarray) -> Iterator[Stops]:
    """The dual value J of the bounds, after a coarse solve."""

    def values(n: int) -> Iterator[float]:
        s = feuot.solve("square", a, b, alpha=0, normalize=True, h=1 / 4, steps=2, tol=0.1)
        enclosure = Enclosure(s._discrete)
        stage = enclosure._stage(n**2, [k for k in (16, 8, 4, 2) if n // k >= 32])
        potential = enclosure._data.potential(stage.levels[0].grid, 0.5)
        for level in (*stage.levels[:-2], stage.levels[-1]):
            count = 20 if level is stage.levels[-1] else 384 // level.grid.counts[0] + 2
            for best in islice(ascend(potential.on(level.grid), stage.loads(level), 0), count):
                yield best.value
            potential = best.potential

    for n in (128, 192, 256, 512):
        yield timed_steps(f"{n}²", partial(values, n))


def dual_values() -> None:
    """The seconds until the ascent's J, and bfm's, stay within an error. Neither is a proof."""
    warnings.simplefilter("ignore", feuot.FeuotWarning)
    header("case", "to", "the ascent", "bfm")
    for (name, (a, b, cost)), error in zip(photographs().items(), (1e-4, 3e-4), strict=True):
        series = [_ascent(a, b), *([bfm(a, b)] if find_spec("w2") else [])]
        row(name, error, *(fastest_to([error], cost, each)[0] for each in series))


def descent() -> None:
    """Fifty steps of `feuot.jax.cost` on 64² images, against the first solve alone."""
    import jax

    a, b = (binned(each, 64) / 2 for each in photographs()["camera to moon"][:2])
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
