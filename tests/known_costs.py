"""Seeded problems with p = 2 on convex domains, whose costs are known to rounding or nearly."""

from dataclasses import replace
from functools import reduce
from math import pi

import numpy as np
from dolfinx import mesh
from mpi4py import MPI

from tests.draws import BOXES, Draw, draw
from tests.exact import Exact

CLASSICAL = {"alpha": 0, "normalize": True}


def steps_cost(first, second):
    """The exact cost between two step functions on [0, 1], each scaled to mass 1."""
    sums = [np.append(0, np.cumsum(each)) / each.sum() for each in (first, second)]
    levels = np.union1d(*sums)
    points = levels[:-1] + np.outer(0.5 + np.array([-1, 1]) / 12**0.5, np.diff(levels))
    a, b = (np.interp(points, each, np.linspace(0, 1, len(each))) for each in sums)
    return ((a - b) ** 2).mean(axis=0) @ np.diff(levels)


def _box(rng, d):
    """The unit box by name, or as a stretched or graded mesh."""
    if d == 1 or rng.random() < 0.5:
        return BOXES[d], ""
    counts, power = rng.permutation([40, 2] if d == 2 else [10, 2, 4]), rng.choice([1, 2])

    def make():
        box = (mesh.create_unit_square, mesh.create_unit_cube)[d - 2](MPI.COMM_WORLD, *counts)
        box.geometry.x[:, 0] **= power
        return box

    return make, ", stretched"


def _pixels(rng, single=False):
    """Products of noisy step functions with gaps, or of one pixel each."""
    d = int(rng.choice([1, 2, 2, 2, 3]))
    sizes, lines = rng.integers(3, {1: 300, 2: 200, 3: 30}[d], (2, d)), []
    for size in sizes.ravel():
        noise = rng.random(size) * (rng.random(size) < 0.7) * (not single)
        lines.append(noise + (np.arange(size) == rng.integers(size)))
    arrays = tuple(reduce(np.multiply.outer, part) for part in (lines[:d], lines[d:]))
    domain, remark = _box(rng, d)
    kind = f"{'one pixel' if single else 'noisy pixels'}{remark}"
    return Draw(kind, domain, arrays, sum(map(steps_cost, lines[:d], lines[d:])), CLASSICAL)


def _formulas(rng):
    """A bump, a ball or a box that moves within a round shape or a polygon."""
    domain = rng.choice(["disk", "ellipse:1.5,0.9", "polygon:5", "polygon:-1,-1;3,-1;-1,2", "ball"])
    d, radius = 2 + (domain == "ball"), float(rng.choice([0.003, 0.05, 0.2]))
    radius = max(radius, 0.05 * (d - 2))
    centres, outline = rng.uniform(-0.3, 0.3, (2, d)), rng.integers(3)

    def formula(centre):
        offsets = [f"({axis} - {c!r})" for axis, c in zip("xyz", centre.tolist(), strict=False)]
        height = f"1 - ({' + '.join(f'{x}^2' for x in offsets)}) / {radius**2!r}"
        box = " and ".join(f"abs{x} < {radius}" for x in offsets)
        return (f"max(0, {height})^2", f"{height} > 0", box)[outline]

    kind = "smooth formula" if outline == 0 else "rough formula"
    cost = (np.diff(centres, axis=0) ** 2).sum()
    return Draw(kind, str(domain), tuple(map(formula, centres)), cost, CLASSICAL)


def _from_empty_space(rng):
    """An exact optimum whose source fills empty space; or reversed, so that it empties it."""
    d, amplitude = int(rng.choice([1, 2, 2])), rng.uniform(0.02, 0.08)
    level, height = amplitude**2 * rng.uniform(2, 20), rng.choice([0, 1])

    def phi0(x):
        return level + amplitude * np.cos(pi * x[0]) * (1 + (d - 1) * np.cos(pi * x[-1]) / 4) / d

    def mu0(x):
        return height * np.maximum(1 - ((x[:d] - 0.4) ** 2).sum(axis=0) / 0.1, 0) ** 8

    case = Exact(BOXES[d], d, 2, float(10 ** rng.uniform(0, 2)), phi0, mu0, 0.0)
    densities = (case.mu0, case.mu1)[:: rng.choice([1, -1])]
    domain, remark = _box(rng, d)
    return Draw(f"empty space{remark}", domain, densities, case.dual_cost(), {"alpha": case.alpha})


def _drawn(rng):
    """One of `tests.draws`, but for those whose quantiles are only sampled."""
    problem = draw(int(rng.integers(2**31)), int(rng.choice([0, 1, 2, 6, 7, 8, 9])))
    p = problem.options.get("p", 2)
    options = problem.options | {"p": 2, "degree": min(problem.options["degree"], 3)}
    return replace(problem, cost=problem.cost ** (2 / p), options=options)


FAMILIES = [_pixels, lambda rng: _pixels(rng, True), _formulas, _from_empty_space, _drawn, _drawn]


def draw_bounded(seed, number):
    return FAMILIES[number % len(FAMILIES)](np.random.default_rng([seed, number]))
