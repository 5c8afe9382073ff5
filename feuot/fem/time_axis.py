"""The time interval [0, 1] as finite elements.

The potential is continuous and piecewise polynomial. The density, the flux and the source live at
the Gauss points of the elements, the *slices*. Two small matrices lead from the one to the other.
"""

from copy import copy
from functools import cache, lru_cache
from typing import Literal

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from feuot.mesh import reference
from feuot.runtime.arrays import LANES, Floats, Integers

type ReactionSupport = Literal["slices", "starts"] | None
"""Where the operator has a term in Φ itself: at all slices, or at the start of each path."""


GRADING = 0.85
"""Between 0 (equal elements) and 1. The source has boundary layers where mass vanishes."""


@lru_cache(maxsize=256)
def _series(nodes: tuple[float, ...]) -> Floats:
    """The Legendre coefficients of the Lagrange basis on these nodes."""
    return np.asarray(np.linalg.inv(legendre.legvander(nodes, len(nodes) - 1)), np.float64)


def _lagrange(nodes: Floats, points: Floats, derivative: int = 0) -> Floats:
    """The Lagrange basis on `nodes` at `points`, both in [-1, 1]; shape (points, nodes)."""
    coefficients = legendre.legder(_series(tuple(nodes)), derivative)
    return legendre.legvander(points, len(coefficients) - 1) @ coefficients


@cache
def _lobatto(degree: int) -> Floats:
    points = np.asarray(reference.lagrange("interval", degree, reference.GLL).points)
    return 2 * np.sort(points[:, 0]) - 1


@lru_cache(maxsize=16)
def _series_by_element(degrees: tuple[int, ...]) -> Floats:
    """Takes nodal values to Legendre coefficients, shape (elements, coefficients, time nodes)."""
    series = np.zeros((len(degrees), max(degrees) + 1, sum(degrees) + 1))
    for terms, degree, end in zip(series, degrees, np.cumsum(degrees), strict=True):
        terms[: degree + 1, end - degree : end + 1] = _series(tuple(_lobatto(degree)))
    return series


class TimeAxis:
    """The potential is continuous, with values at `nodes`; the density lives at `slices`.

    The kernels work on whole lanes, so `weights`, `value` and `derivative` have `width` rows,
    zero beyond the first `steps`.

    Attributes:
        breaks: The ends of the elements.
        degrees: The elements' degrees, which add up to `steps`.
        nodes: steps + 1 Gauss-Lobatto points.
        slices: steps Gauss points.
        weights: Their quadrature weights.
        value: Takes the potential at the nodes to its values at the slices.
        derivative: Takes it to its time derivative there.
        shares: The weight of each of the paths that lie along it; one, unless it is `stacked`.
        single_path: The axis of one of those paths.
    """

    def __init__(self, breaks: Floats, degrees: list[int]) -> None:
        self.breaks, self.degrees = breaks, degrees
        self.steps, self.shares, self.single_path = sum(degrees), np.ones(1), self
        self.width = -(-self.steps // LANES) * LANES
        self.nodes, self.slices = np.zeros(self.steps + 1), np.zeros(self.steps)
        self.weights = np.zeros(self.width)
        self.value, self.derivative = np.zeros((2, self.width, self.steps + 1))
        first = 0
        for start, half, degree in zip(breaks[:-1], np.diff(breaks) / 2, degrees, strict=True):
            rows, columns = slice(first, first + degree), slice(first, first + degree + 1)
            gauss, weights = legendre.leggauss(degree)
            lobatto = _lobatto(degree)
            self.nodes[columns] = start + half * (1 + lobatto)
            self.slices[rows] = start + half * (1 + gauss)
            self.weights[rows] = half * weights
            self.value[rows, columns] = _lagrange(lobatto, gauss)
            self.derivative[rows, columns] = _lagrange(lobatto, gauss, 1) / half
            first += degree

    def __eq__(self, other: object) -> bool:
        return isinstance(other, TimeAxis) and all(
            np.array_equal(getattr(self, name), getattr(other, name))
            for name in ("degrees", "nodes", "shares")
        )

    def __hash__(self) -> int:
        return self.steps

    @classmethod
    def graded(cls, steps: int, degree: int) -> "TimeAxis":
        """An axis of `steps` slices, on elements of at least `degree`, shorter near the ends."""
        count = max(steps // degree, 1)
        degrees = [len(part) for part in np.array_split(np.arange(steps), count)]
        even = np.cumsum([0, *degrees]) / steps
        grading = GRADING * max(1 - 3 / count, 0)  # a few elements have no length to spare
        breaks = even - grading * np.sin(2 * np.pi * even) / (2 * np.pi)
        breaks[-1] = 1.0
        return cls(breaks, degrees)

    def stacked(self, shares: Floats) -> "TimeAxis":
        """Several paths, one after the other, so that the kernels treat them as one."""
        axis, count = copy(self), len(shares)
        axis.shares, axis.steps = shares, count * self.steps
        axis.width = -(-axis.steps // LANES) * LANES
        axis.nodes, axis.slices = np.tile(self.nodes, count), np.tile(self.slices, count)
        padding = (0, axis.width - axis.steps)
        axis.weights = np.pad(np.kron(shares, self.weights[: self.steps]), padding)
        axis.value, axis.derivative = (
            np.pad(np.kron(np.eye(count), table[: self.steps]), (padding, (0, 0)))
            for table in (self.value, self.derivative)
        )
        return axis

    def following(self, rates: Floats) -> "TimeAxis":
        """The same axis, whose `derivative` gives ∂tΦ + κ Φ for these `width` rates κ."""
        axis = copy(self)
        axis.derivative = self.derivative + rates[:, None] * self.value
        return axis

    @property
    def starts(self) -> Integers:
        """Each path's first time node."""
        return np.arange(0, len(self.nodes), len(self.single_path.nodes))

    def by_path(self, values: Floats) -> Floats:
        """∫ dt along each path, of values at the slices."""
        path = self.single_path
        return values[: self.steps].reshape(-1, path.steps) @ path.weights[: path.steps]

    def integral(self, values: Floats) -> float:
        """∫ dt of values at the slices."""
        return float(self.weights[: self.steps] @ values)

    def from_nodes(self, t: ArrayLike) -> Floats:
        """The weights that give the potential at the times `t` from its values at `nodes`.

        Returns:
            An array of the shape of `t`, with one more axis for the nodes.
        """
        times = np.asarray(t, float)
        elements = np.searchsorted(self.breaks[1:-1], times, side="right")
        xi = 2 * (times - self.breaks[elements]) / np.diff(self.breaks)[elements] - 1
        series = _series_by_element(tuple(self.degrees))
        values = legendre.legvander(xi, max(self.degrees)).reshape(*times.shape, 1, series.shape[1])
        return (values @ series[elements])[..., 0, :]

    def from_slices(self, t: float) -> Floats:
        """The weights that give the density at `t` from its values at 0, `slices` and 1."""
        times = np.concatenate([[0.0], self.slices, [1.0]])
        count = self.degrees[np.searchsorted(self.breaks[1:-1], t, side="right")] + 1
        after = int(np.searchsorted(times, t))
        first = int(np.clip(after - (count + 1) // 2, 0, len(times) - count))
        near = times[first : first + count]
        scaled = 2 * (np.append(near, t) - near[0]) / (near[-1] - near[0]) - 1
        weights = np.zeros(len(times))
        weights[first : first + count] = _lagrange(scaled[:-1], scaled[-1:])[0]
        return weights

    def legendre_modes(self) -> tuple[Floats, Floats]:
        """The mean and the highest Legendre mode of the potential in each element.

        The highest mode vanishes at the slices, so the constraint does not see it.

        Returns:
            The matrices that give both modes from the values at `nodes`, shape (nodes, 2,
            elements); and the highest mode's weight in ∫ dt, shape (slices, elements).
        """
        count = len(self.degrees)
        modes, weights = np.zeros((len(self.nodes), 2, count)), np.zeros((self.steps, count))
        for element, degree in enumerate(self.degrees):
            first = sum(self.degrees[:element])
            slices, nodes = slice(first, first + degree), slice(first, first + degree + 1)
            table = legendre.legvander(_lobatto(degree), degree)
            modes[nodes, :, element] = np.linalg.inv(table)[[0, -1]].T
            weights[slices, element] = self.weights[slices] / (2 * degree + 1)
        return modes, weights


class SteadyAxis(TimeAxis):
    """One slice and one node: the axis of a potential that does not depend on time."""

    def __init__(self) -> None:
        super().__init__(np.array([0.0, 1.0]), [1])
        self.nodes, self.value = self.slices, self.value.sum(axis=1, keepdims=True)
        self.derivative = np.zeros_like(self.value)

    def from_nodes(self, t: ArrayLike) -> Floats:
        """The weight 1 of the only node."""
        return np.ones((*np.shape(t), 1))

    def from_slices(self, t: float) -> Floats:
        """The weight 1 of the only slice, between the zero weights of the two ends."""
        return np.array([0.0, 1.0, 0.0])

    def legendre_modes(self) -> tuple[Floats, Floats]:
        """The mean is the potential itself, and there is no higher mode."""
        return np.array([[[1.0], [0.0]]]), np.ones((1, 1))
