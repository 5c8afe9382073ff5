"""The Hopf-Lax formula Q φ(y) = min φ(x) + |x − y|² / (2 τ), for φ multilinear on a regular grid.

The minimum is taken along one axis after the other. Along a line φ is piecewise linear, so each
segment, and each node with a convex kink, is the minimiser for an interval of y that is known in
closed form. A minimum of means is at least the mean of the minima, so to interpolate between the
lines can only lower the result. Infinite values mark nodes that are left out.
"""

from math import ceil, floor, inf
from typing import NamedTuple

import numpy as np

from feuot.duality.regular_grid import RegularGrid
from feuot.runtime.arrays import Floats, Integers
from feuot.runtime.jit import inlined, kernel


@inlined
def _fan(line: Floats, row: int, i: int, time: float) -> tuple[float, float]:
    """The interval of y for which node i is a local minimiser; it is empty at a concave kink."""
    before = line[row, i - 1] if i > 0 else inf
    after = line[row, i + 1] if i + 1 < line.shape[1] else inf
    return i + time * (line[row, i] - before), i + time * (after - line[row, i])


@kernel
def _minimise(values: Floats, time: float, first: float, step: float, found: Floats) -> None:
    """Take the minimum along each row, whose nodes are 1 apart, for y = `first` + k `step`.

    Args:
        values: φ, shape (rows, nodes).
        time: τ, in those units.
        first: The first y.
        step: The distance to the next.
        found: The minima and the minimisers, shape (2, rows, targets).
    """
    count, density = found.shape[2], 1.0 / step
    for row in range(len(values)):
        for k in range(count):
            found[0, row, k], found[1, row, k] = inf, 0.0
        k = 0
        for i in range(values.shape[1]):
            value = values[row, i]
            if value == inf:
                k = 0
                continue
            slope = (values[row, i + 1] if i + 1 < values.shape[1] else inf) - value
            shift = time * slope
            begin = ceil(min(max((i + shift - first) * density, 0.0), count))
            end = ceil(min(max((i + 1 + shift - first) * density, 0.0), count))
            for target in range(min(k, begin), end):
                y = first + target * step
                x = max(y - shift, i)
                trial = value + (x - i) * min(slope, 1e300) + (y - x) * (y - x) / (2.0 * time)
                if trial < found[0, row, target]:
                    found[0, row, target], found[1, row, target] = trial, x
            k = end


@kernel
def _lower_to_minorant(values: Floats, time: float, step: float, minima: Floats) -> None:
    """Lower the `minima` at y = k `step`, until their linear interpolant is nowhere above Q φ.

    Between two such y, the chord exceeds Q φ most where the minimiser is a node.
    """
    cells = minima.shape[1] - 1
    excess = np.zeros(cells + 2)
    for row in range(len(values)):
        for i in range(values.shape[1]):
            low, high = _fan(values, row, i, time)
            if not low <= high:
                continue
            begin = floor(min(max(low / step, 0.0), cells))
            for k in range(begin, ceil(min(max(high / step, 0.0), cells))):
                slope = (minima[row, k + 1] - minima[row, k]) / step
                y = min(max(i + time * slope, k * step), (k + 1) * step)
                chord = minima[row, k] + slope * (y - k * step)
                miss = chord - values[row, i] - (y - i) * (y - i) / (2.0 * time)
                excess[k + 1] = max(excess[k + 1], miss)
        for k in range(cells + 1):
            minima[row, k] -= max(excess[k], excess[k + 1])
            excess[k] = 0.0


@kernel
def _spread(masses: Floats, minimisers: Floats, loads: Floats) -> None:
    """Add each mass to the two nodes of its row between which its minimiser lies."""
    for row in range(len(masses)):
        for k in range(masses.shape[1]):
            if masses[row, k] != 0.0:
                i = min(int(minimisers[row, k]), loads.shape[1] - 2)
                share = masses[row, k] * (minimisers[row, k] - i)
                loads[row, i] += masses[row, k] - share
                loads[row, i + 1] += share


class Minima(NamedTuple):
    """Q φ at a lattice of points, and how to find the minimisers.

    Attributes:
        values: Q φ, indexed [x, y, z].
        minimisers: For each axis, the minimiser of its pass, in cells of φ's grid. It is indexed by
            the nodes of φ along the earlier axes, and by the points along the others.
    """

    values: Floats
    minimisers: list[Floats]

    def pulled_back(self, masses: Floats, shape: tuple[int, ...]) -> Floats:
        """The loads, on φ's nodes, of masses that have moved from the points to their minimisers.

        That is the derivative of Σ `masses` Q φ in φ, which has this `shape`.
        """
        for axis, minimisers in enumerate(self.minimisers):
            rows = np.moveaxis(minimisers, axis, -1)
            loads = np.zeros((*rows.shape[:-1], shape[axis]))
            given = np.ascontiguousarray(np.moveaxis(masses, axis, -1))
            _spread(*(each.reshape(-1, each.shape[-1]) for each in (given, rows, loads)))
            masses = np.moveaxis(loads, -1, axis)
        return masses

    def places(self, points: tuple[Integers, ...]) -> Floats:
        """The minimisers for the points of these indices, in cells of φ's grid; shape (n, d)."""
        index, found = list(points), []
        for axis, minimisers in enumerate(self.minimisers):
            found.append(minimisers[tuple(index)])
            index[axis] = np.rint(found[-1]).astype(np.intp)
        return np.column_stack(found)


def hopf_lax(
    grid: RegularGrid, values: Floats, time: float, target: RegularGrid, at: str = "nodes"
) -> Minima:
    """Q φ on a grid over the same box.

    Args:
        grid: The grid of φ.
        values: φ at its nodes.
        time: τ; it must be positive.
        target: The grid of the result.
        at: "nodes" or "centres" for the values there. With "minorant" they are at the nodes, and so
            low that their multilinear interpolant is nowhere above Q φ.
    """
    minimisers, centred = list[Floats](), at == "centres"
    for axis in reversed(range(values.ndim)):
        rows = np.ascontiguousarray(np.moveaxis(values, axis, -1))
        flat, step = rows.reshape(-1, rows.shape[-1]), grid.counts[axis] / target.counts[axis]
        found = np.empty((2, len(flat), target.shape[axis] - centred))
        scaled = time / float(grid.spacing[axis]) ** 2
        _minimise(flat, scaled, centred * step / 2, step, found)
        if at == "minorant":
            _lower_to_minorant(flat, scaled, step, found[0])
        values, where = (np.moveaxis(a.reshape(*rows.shape[:-1], -1), -1, axis) for a in found)
        minimisers.insert(0, where)
    return Minima(values, minimisers)
