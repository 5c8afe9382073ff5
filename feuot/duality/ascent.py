"""Raising Kantorovich's value J(φ) on one grid, by L-BFGS with a Poisson preconditioner.

J is concave. Its gradient is the cloud of all that dies, less that of all that is born, each
carried to the time s. The ascent takes J by quadrature and proves nothing; `lower_bound.py` does.
"""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from feuot.duality.hopf_lax import hopf_lax
from feuot.duality.lower_bound import GridLoads, Potential, SourceProfile
from feuot.duality.regular_grid import RegularGrid
from feuot.runtime.arrays import Floats

MEMORY = 8
"""The steps that L-BFGS remembers."""

GAUSS_POINTS = 5
"""For the integrals of Φ̄ over a unit of time; each side of the pivot has at least two."""


class Iterate(NamedTuple):
    """A potential, its J and half of J's gradient, and the source that it drives."""

    potential: Potential
    value: float
    gradient: Floats
    source: SourceProfile


def _time_rule(potential: Potential, steps: int) -> list[tuple[float, float, float]]:
    """The side's sign, the time from the pivot, and the weight of each Gauss point."""
    rule: list[tuple[float, float, float]] = []
    for sign, length in potential.sides:
        if length > 0:
            points, weights = np.polynomial.legendre.leggauss(max(round(steps * length + 0.4), 2))
            rule += [
                (sign, length * (1 + x) / 2, length * w / 2)
                for x, w in zip(points, weights, strict=True)
            ]
    return rule


def evaluate(potential: Potential, loads: GridLoads, steps: int) -> Iterate:
    """J for the best constant in Φ, with so many `steps` in time; 0 if there is no source."""
    grid, phi, value = loads.grid, potential.values, 0.0
    masked, gradient = (
        {sign: sign * phi + loads.barrier for sign in (-1.0, 1.0)},
        np.zeros_like(phi),
    )

    def carried(sign: float, tau: float, masses: Floats) -> tuple[float, Floats]:
        """∫ Φ against some masses at the time s + σ τ, and its derivative in φ."""
        if tau == 0:
            return float(np.vdot(masses, phi)), masses
        found = hopf_lax(grid, masked[sign], tau, grid)
        return sign * float((masses * found.values).sum()), found.pulled_back(masses, grid.shape)

    for (sign, length), masses in zip(potential.sides, loads.ends, strict=True):
        work, cloud = carried(sign, length, masses)
        value, gradient = value + 2 * sign * work, gradient + sign * cloud
    if not steps:
        return Iterate(potential, value, gradient, SourceProfile(np.zeros(1), np.zeros(1)))
    rule, volume, surplus = _time_rule(potential, steps), loads.volume, loads.surplus
    parts = [carried(sign, tau, loads.even) for sign, tau, _ in [*rule, (1.0, 0.0, 0.0)]]
    signs, taus, weights = np.array([*rule, (1.0, 0.0, 0.0)]).T
    means = np.array([work for work, _ in parts]) / volume
    rates = surplus / volume + loads.alpha * (means - weights @ means)
    value -= float(weights @ (means * (surplus + volume * rates)))
    value += surplus**2 / (loads.alpha * volume)
    for weight, (_, cloud) in zip(weights * rates, parts[:-1], strict=False):
        gradient -= weight * cloud
    order = np.argsort(times := potential.pivot + signs * taus)
    return Iterate(potential, value, gradient, SourceProfile(times[order], rates[order]))


def _poisson(grid: RegularGrid) -> Callable[[Floats], Floats]:
    """About the inverse of the grid's stiffness matrix, by the cosine transform."""
    from scipy import fft  # slow to import

    parts = zip(np.ix_(*map(np.arange, grid.shape)), grid.counts, grid.spacing, strict=True)
    eigenvalues = np.asarray(sum((2 * np.sin(np.pi * k / (2 * n)) / h) ** 2 for k, n, h in parts))
    eigenvalues.flat[0], shares = np.inf, np.ones(grid.shape)
    for axis in range(shares.ndim):
        np.moveaxis(shares, axis, 0)[[0, -1]] /= 2
    masses = shares * grid.spacing.prod()
    return lambda loads: np.asarray(fft.idctn(fft.dctn(loads / masses, 1) / eigenvalues, 1))


def _deblurred(loads: Floats) -> Floats:
    """Loads that integrate quadratics exactly: less the variance h²/6 of the nodes' functions."""
    for axis in range(loads.ndim):
        rows = np.moveaxis(loads, axis, 0)
        inner = np.zeros((len(rows) + 2, *rows.shape[1:]))
        inner[2:-2] = rows[1:-1]
        loads = np.moveaxis(rows - np.diff(inner, 2, axis=0) / 12, 0, axis)
    return np.ascontiguousarray(loads)


def ascend(start: Potential, loads: GridLoads, steps: int) -> Iterator[Iterate]:
    """The best iterate after each evaluation of J, until no step gains any more."""
    if not steps:  # with a source the pivot may be an end, where negative loads leave J unbounded
        loads = replace(loads, ends=(_deblurred(loads.ends[0]), _deblurred(loads.ends[1])))
    solve, best = _poisson(loads.grid), evaluate(start, loads, steps)
    pairs: deque[tuple[Floats, Floats, Floats, float]] = deque(maxlen=MEMORY)
    # The curvature of J/2 is the Laplacian weighted by the density, which is this on average.
    squares = sum(float(np.vdot(each, each)) for each in loads.ends)
    scale = float(np.sum(loads.ends) * loads.grid.spacing.prod() / (squares or 1.0))
    smoothed, length = solve(best.gradient), 1.0
    yield best
    while length > 1e-2:
        rest, direction, factors = best.gradient.copy(), smoothed.copy(), []
        for step, change, smooth_change, product in reversed(pairs):
            factors.append(float(np.vdot(step, rest)) / product)
            rest -= factors[-1] * change
            direction -= factors[-1] * smooth_change
        direction *= scale
        for (step, change, _, product), factor in zip(pairs, reversed(factors), strict=True):
            direction += (factor - float(np.vdot(change, direction)) / product) * step
        step = length * direction
        trial = evaluate(start._replace(values=best.potential.values + step), loads, steps)
        change, smooth = best.gradient - trial.gradient, solve(trial.gradient)
        if (product := float(np.vdot(step, change))) > 0:  # a failed step shows the curvature too
            pairs.append((step, change, smoothed - smooth, product))
            scale = product / float(np.vdot(change, smoothed - smooth))
        if trial.value > best.value:
            best, smoothed, length = trial, smooth, 1.0
        else:
            length /= 2
        yield best
