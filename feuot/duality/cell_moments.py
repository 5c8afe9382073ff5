"""The moments of a density in the cells of a regular grid: exact for pixels, else by quadrature."""

from collections.abc import Callable, Sequence
from functools import reduce
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse

from feuot.duality.regular_grid import corners_of, points_of
from feuot.runtime.arrays import Floats, Integers, Mask, along_axis, hash_tags, pad_to_3d

type Density = Callable[[Floats], Floats]
"""Takes each rank's own points, of shape (n, 3), to the values there. Collective."""

SMOOTH = 2e-3
"""The density is smooth in a cell if its centre is within this share of its corners' mean."""

SAMPLES = {1: 2048, 2: 64, 3: 64}
"""By dimension, the points of the rule for a cell that a jump or the boundary crosses."""


class Moments(NamedTuple):
    """Means over some cells, whose number is the last axis of each array.

    Attributes:
        corners: The mean of μ times each corner's multilinear function, shape (2^d, cells).
        spread: The mean of μ times the squared distance from the cell's centre.
        lowest: The least value of μ, or any number between that and 0.
        doubt: About the most by which the quadrature may have missed the mean of μ.
    """

    corners: Floats
    spread: Floats
    lowest: Floats
    doubt: Floats


def _overlaps(edges: Floats, line: Floats) -> tuple[list[sparse.csr_array], Integers]:
    """How the pixels between `edges` lie in the cells between the nodes of a `line`.

    Returns:
        The matrices from pixels to each cell's means of μ (1 − ξ), μ ξ and μ (ξ − ½)², for its
        coordinate ξ in [0, 1]; and in column k, the pixels that meet cell k, with repetitions.
    """
    step = line[1] - line[0]
    inner = (edges[1:-1] - line[0]) / step
    inner = np.where(np.abs(inner - np.rint(inner)) < 1e-9, np.rint(inner), inner)
    cuts = np.union1d(np.arange(len(line)), inner.clip(0, len(line) - 1))
    cells, pixels = cuts[:-1].astype(int), np.searchsorted(inner, cuts[:-1], side="right")
    a, b = cuts[:-1] - cells, cuts[1:] - cells
    upper = (b**2 - a**2) / 2
    parts = (b - a - upper, upper, ((b - 0.5) ** 3 - (a - 0.5) ** 3) / 3)
    starts, shape = np.searchsorted(cells, np.arange(len(line))), (len(line) - 1, len(edges) - 1)
    turns = np.arange(np.diff(starts).max())[:, None]
    met = pixels[np.minimum(starts[:-1] + turns, starts[1:] - 1)]
    return [sparse.csr_array((part, pixels, starts), shape) for part in parts], met


def of_pixels(pixels: Floats, edges: Sequence[Floats], lines: list[Floats]) -> Moments:
    """The exact moments of the pixels between `edges`, in the cells between the `lines`."""
    corners, spread, lowest = [pixels], 0 * pixels[:1], pixels
    for axis, line in enumerate(lines):
        (lower, upper, square), met = _overlaps(edges[axis], line)
        own = (line[1] - line[0]) ** 2 * along_axis(square, reduce(np.add, corners), axis)
        spread = own + along_axis(lower + upper, spread, axis) if axis else own
        corners = [along_axis(hat, each, axis) for each in corners for hat in (lower, upper)]
        lowest = lowest.take(met, axis).min(axis)
    flat = np.array([each.ravel() for each in corners])
    return Moments(flat, spread.ravel(), lowest.ravel(), np.zeros(spread.size))


def _bulges(at_nodes: Floats) -> tuple[Floats, Floats]:
    """Each cell's centre less its corners' mean, by second differences; NaN at the grid's edge.

    The second array is the same with their absolute values, which do not cancel across a jump.
    """
    d = at_nodes.ndim
    bends = [np.diff(at_nodes, 2, axis, np.nan, np.nan) / (8 * 2**d) for axis in range(d)]
    signed, absolute = (corners_of(reduce(np.add, each)) for each in (bends, map(np.abs, bends)))
    return -reduce(np.add, signed).ravel(), reduce(np.add, absolute).ravel()


def of_smooth_density(
    density: Density, lines: list[Floats], wanted: Mask, typical: float
) -> tuple[Moments, Mask]:
    """The moments by a rule of degree 3 on each cell's corners and centre. Collective.

    Args:
        density: The density.
        lines: The cells lie between these coordinates.
        wanted: The cells in which the density may be evaluated; the others get any numbers.
        typical: The density's mean over the domain.

    Returns:
        The moments, and the cells in which the density is too rough for that rule.
    """
    sides, at_nodes = np.array([line[1] - line[0] for line in lines]), np.zeros([*map(len, lines)])
    for corner in corners_of(at_nodes):
        corner[wanted] = 1.0
    # A little off, so that no point lies on a jump of the data, or on the boundary.
    nodes = [
        np.append(x[:-1] + 1e-8 * h, x[-1] - 1e-8 * h) for x, h in zip(lines, sides, strict=True)
    ]
    centres = [x[:-1] + (0.5 + 1e-8) * h for x, h in zip(lines, sides, strict=True)]
    used, values = np.flatnonzero(at_nodes), np.full(at_nodes.shape, np.nan)
    values.ravel()[used] = density(points_of(nodes).take(used, axis=0))
    corners = np.array([each.ravel() for each in corners_of(np.nan_to_num(values))])
    around, (bulge, bent) = corners.mean(axis=0), _bulges(values)
    # The centre follows from the nodes where those are known all round, and clearly smooth.
    unsure = ~(bent < SMOOTH / 4 * (around + typical))
    centre, asked = np.where(unsure, 0.0, np.maximum(around + bulge, 0.0)), unsure & wanted.ravel()
    centre[asked] = density(points_of(centres).compress(asked, axis=0))
    lowest = np.minimum(corners.min(axis=0), centre)
    rough = np.abs(around - centre) > SMOOTH * (centre + typical)
    loads = (corners + 2 * centre) / (3 * len(corners))
    return Moments(loads, around * (sides @ sides) / 12, lowest, (around - centre) / 3), rough


def of_rough_density(
    density: Density, lows: Floats, sides: Floats, numbers: Integers, count: int
) -> Moments:
    """The moments by a lattice rule that is shifted differently in each cell. Collective.

    The shifts make the errors of neighbouring cells independent, so that they cancel along a jump.

    Args:
        density: The density.
        lows: The cells' lowest corners, shape (cells, d).
        sides: The sides of a cell.
        numbers: The cells' numbers in the grid, from which the shifts follow.
        count: The number of points in a cell; it is even.
    """
    d = len(sides)
    generator = {1: [], 2: [(5**0.5 - 1) / 2], 3: [0.754877666, 0.569840291]}[d]  # Roberts's
    shifts = hash_tags(3 * numbers[:, None] + np.arange(d)) / 2.0**64
    xi = (shifts[:, None] + np.outer(np.arange(count // 2), [2 / count, *generator])) % 1
    xi = np.concatenate([xi, 1 - xi], axis=1)
    points = pad_to_3d(lows[:, None] + xi * sides).reshape(-1, 3)
    values = density(points).reshape(len(lows), count)
    hats = [(1 - xi[..., axis], xi[..., axis]) for axis in range(d)]
    corners = [reduce(np.multiply, factors, values).mean(axis=1) for factors in product(*hats)]
    spread = (values * ((xi - 0.5) ** 2 @ sides**2)).mean(axis=1)
    doubt = np.ptp(values, axis=1) * (2 / count if d == 1 else count ** -((d + 1) / (2 * d)))
    return Moments(np.array(corners), spread, 0 * spread, doubt)
