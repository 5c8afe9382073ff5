"""A density cut into pieces by a regular grid. The ranks share the work, and rank 0 gets it all."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from typing import NamedTuple, Self

import numpy as np

from feuot.data.sharp_data import FormulaData, PixelData, SharpData
from feuot.duality import cell_moments
from feuot.duality.cell_moments import Density, Moments
from feuot.duality.regions import Cover, Region
from feuot.duality.regular_grid import RegularGrid, corners_of
from feuot.fem.peak_sites import PEAK_RULE, Peaks
from feuot.runtime.arrays import Floats, Integers, Mask
from feuot.runtime.ranks import Comm

BATCH = 2**16
"""The cells that a rank integrates at a time. Batches do not depend on the number of ranks."""

PEAK_POINTS = 200
"""The points across the width of a peak that is narrower than a cell."""


class Pieces(NamedTuple):
    """The parts of a density in those cells of a grid in which it has mass.

    Attributes:
        loads: ∫ μ ψ for the multilinear function ψ of each node of the grid.
        cells: The cells' numbers.
        masses: The pieces' masses.
        centres: Their centres of mass, shape (pieces, d).
        variances: The mean squared distance of their mass from those centres.
        evenness: The share of each mass that is spread evenly over its whole cell.
        doubts: About the most by which the quadrature may have missed each mass.
    """

    loads: Floats
    cells: Integers
    masses: Floats
    centres: Floats
    variances: Floats
    evenness: Floats
    doubts: Floats

    def scaled_to(self, mass: float) -> Self:
        """The same density times the factor that gives it this mass."""
        factor = mass / (self.masses.sum() or 1.0)
        scaled = {name: factor * getattr(self, name) for name in ("loads", "masses", "doubts")}
        return self._replace(**scaled)


type Rule = Callable[[list[Floats], Mask], tuple[Moments, Mask]]
"""Takes the lines round a batch of cells, and the filled ones, to moments and the rough cells."""


def _of_pixels(
    pixels: Floats, edges: Sequence[Floats], lines: list[Floats], _: Mask
) -> tuple[Moments, Mask]:
    moments = cell_moments.of_pixels(pixels, edges, lines)
    return moments, np.zeros(len(moments.spread), bool)


def _peaked_cells(peaks: Peaks, grid: RegularGrid) -> tuple[Integers, int]:
    """The cells with peaks that fit between their corners, and the points that those need."""
    (points, owners), d = peaks.surroundings(), len(grid.counts)
    across = grid.spacing.max() / peaks.widths[owners]
    index = ((points[across > 1 / 2] - grid.low) // grid.spacing).astype(int)
    cells = np.unique(np.ravel_multi_index(tuple(index.T), grid.counts, "clip"))
    count = min((PEAK_POINTS * across.max(initial=0.0)) ** d, PEAK_RULE / max(len(cells), 1))
    return cells, 2 * int(max(count, cell_moments.SAMPLES[d]) / 2)


def _batch(
    rule: Rule,
    density: Density,
    region: Region,
    grid: RegularGrid,
    cover: Cover,
    peaks: tuple[Integers, int],
    rows: slice,
) -> Pieces:
    """The pieces in some rows of cells along the first axis, with their own loads. Collective.

    Args:
        rule: The rule for the cells that the domain fills.
        density: The density, for the cells that the rule does not serve.
        region: The domain.
        grid: The grid.
        cover: The cells of that grid that the domain fills and touches.
        peaks: The `_peaked_cells` of the density.
        rows: The rows.
    """

    def inside(points: Floats) -> Floats:
        values, held = np.zeros(len(points)), region.holds(points)
        values[held] = density(points[held])
        return values

    lines, sides = grid.lines, grid.spacing
    lines[0], filled = lines[0][rows.start : rows.stop + 1], cover.filled[rows]
    moments, rough = rule(lines, filled)
    first = rows.start * (grid.size // grid.counts[0])

    def lowest_corners(cells: Integers) -> Floats:
        return grid.low + sides * np.column_stack(np.unravel_index(first + cells, grid.counts))

    again = np.flatnonzero(np.where(filled.ravel(), rough, cover.touched[rows].ravel()))
    peaked = peaks[0][(peaks[0] >= first) & (peaks[0] < first + filled.size)] - first
    for whole in moments:
        whole *= filled.ravel()
    for cells, count in ((again, cell_moments.SAMPLES[len(sides)]), (peaked, peaks[1])):
        finer = cell_moments.of_rough_density(
            inside, lowest_corners(cells), sides, first + cells, count
        )
        for whole, part in zip(moments, finer, strict=True):
            whole[..., cells] = part
    loads = np.zeros(np.add(filled.shape, 1))
    for view, values in zip(corners_of(loads), moments.corners, strict=True):
        view += sides.prod() * values.reshape(filled.shape)
    cells = np.flatnonzero((means := moments.corners.sum(axis=0)) > 1e-290)
    means, ends = means[cells], np.array(list(product((-0.5, 0.5), repeat=len(sides)))) * sides
    offsets = (moments.corners.take(cells, axis=1) / means).T @ ends
    variances = moments.spread[cells] / means - np.einsum("ix,ix->i", offsets, offsets)
    centres = lowest_corners(cells) + sides / 2 + offsets
    masses, doubts = sides.prod() * means, sides.prod() * moments.doubt[cells]
    evenness = moments.lowest[cells] / means
    return Pieces(loads, first + cells, masses, centres, variances, evenness, doubts)


def cut_into_pieces(
    comm: Comm, data: SharpData | None, typical: float, region: Region, grid: RegularGrid
) -> Pieces | None:
    """Integrate a density in every cell of a grid. Collective.

    Args:
        comm: The ranks that take part.
        data: The density, or None for the constant 1.
        typical: Its mean over the domain, roughly.
        region: The domain.
        grid: A grid over the region's box.

    Returns:
        The pieces on rank 0, and None on the others.
    """
    rule: Rule
    density = (lambda points: np.ones(len(points))) if data is None else data.anywhere
    if data is None or isinstance(data, PixelData):
        pixels = data.pixels if data else np.ones([1] * len(grid.counts))
        rule = partial(_of_pixels, pixels, data.edges if data else list(region.box.T))
    else:
        rule = partial(cell_moments.of_smooth_density, density, typical=typical)
    count, cover = grid.counts[0], region.cover(grid)
    peaks = (
        _peaked_cells(data.peaks(), grid)
        if isinstance(data, FormulaData)
        else (np.zeros(0, int), 2)
    )
    height = max(BATCH * count // grid.size, 1)
    parts: list[Pieces] = []
    for start in range(0, count, height * comm.size):
        # A rank beyond the last row repeats that one, since all must take part.
        own = min(start + height * comm.rank, count - 1)
        part = _batch(
            rule, density, region, grid, cover, peaks, slice(own, min(own + height, count))
        )
        parts += comm.gather(part) or []
    if comm.rank > 0:
        return None
    loads, parts = np.zeros(grid.shape), parts[: -(-count // height)]
    for number, part in enumerate(parts):
        loads[number * height :][: len(part.loads)] += part.loads
    return Pieces(loads, *map(np.concatenate, zip(*(part[1:] for part in parts), strict=True)))
