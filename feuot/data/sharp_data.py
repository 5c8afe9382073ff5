"""A density at its own resolution, which the path needs and a result stores.

Formulas and pixels are kept as they are. All else is sampled during the solve, because a callable
or a Function may have changed by the time that the path is asked for.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from feuot.data.formulas import Formula, parse_formula
from feuot.data.peaks import narrow_peaks
from feuot.fem.loads import Integrand
from feuot.fem.peak_sites import Peaks
from feuot.fem.space import NodalSpace
from feuot.mesh import reference
from feuot.mesh.cell_maps import interpolate, lattice_basis
from feuot.runtime.arrays import Floats, Integers, even_edges, pad_to_3d, runs
from feuot.runtime.ranks import fail_together, largest, total

ROUGH = 2e-3
"""Where a polynomial misses by this share of the data's largest value, it is sampled finely."""

FINE_PARTS = {1: 64, 2: 16, 3: 8}
MOST_FINE_SAMPLES = 2e7

_ROOKS = (np.array([[0, 1, 2], [1, 3, 0], [2, 0, 3], [3, 2, 1]]) + 0.5) / 4
"""Points in a box that share no coordinate. At the centre alone, the boxes along an edge that
follows an axis would all err alike, which shows in the mass."""


@dataclass(frozen=True)
class FormulaData:
    """The text of a formula."""

    space: NodalSpace
    text: str

    def __call__(self, cells: Integers, xi: Floats) -> Floats:
        """The values at reference coordinates in local cells; 0 where they are not finite."""
        return self.anywhere(self.space.positions(cells, xi))

    def anywhere(self, points: Floats) -> Floats:
        """The values at points of up to three coordinates; 0 if negative or not finite."""
        result = np.empty(len(points))
        for run in runs(len(points)):
            x = np.zeros((3, len(points[run])))
            x[: points.shape[1]] = points[run].T
            values = self._formula(x)
            result[run] = np.where((values > 0) & (values < np.inf), values, 0.0)
        return result

    @cached_property
    def _formula(self) -> Formula:
        return parse_formula(self.text)

    def peaks(self) -> Peaks:
        """The formula's narrow peaks in the mesh's bounding box. Collective at first."""
        return narrow_peaks(self.text, self.space.box)


@dataclass(frozen=True)
class PixelData:
    """Pixels, indexed [x, y] or [x, y, z], over the box between two corners.

    If they are not all alike, `uneven` has their edges along each axis.
    """

    space: NodalSpace
    pixels: Floats
    box: Floats
    uneven: tuple[Floats, ...] | None = None

    @property
    def edges(self) -> tuple[Floats, ...]:
        """The pixels' edges along each axis."""
        return self.uneven or even_edges(self.box, self.pixels.shape)

    def __call__(self, cells: Integers, xi: Floats) -> Floats:
        """The values at reference coordinates in local cells."""
        return self.anywhere(self.space.positions(cells, xi))

    def anywhere(self, points: Floats) -> Floats:
        """The values at points of shape (n, 3)."""
        return self.at(points.T)

    def at(self, points: Floats) -> Floats:
        """The values at points of shape (3, n), as DOLFINx gives them."""
        if self.uneven:
            pairs = zip(self.uneven, points, strict=False)
            return self.pixels[tuple(np.searchsorted(e[1:-1], x, "right") for e, x in pairs)]
        (low, high), shape = self.box, np.array(self.pixels.shape[: self.box.shape[1]])
        fractions = (points[: len(low)].T - low) / (high - low)
        return self.pixels[tuple(np.clip(fractions * shape, 0, shape - 1).astype(int).T)]


def _gauss(count: int) -> Floats:
    return (np.polynomial.legendre.leggauss(count)[0] + 1) / 2


def _lattice(line: Floats, dimension: int) -> Floats:
    """x runs fastest."""
    return np.array(list(product(line, repeat=dimension)))[:, ::-1]


def _into_cell(cell: str, cube: Floats) -> Floats:
    """Duffy's map collapses a cube onto a simplex, so that one lattice serves every cell."""
    xi = cube.copy()
    if not reference.is_tensor(cell):
        for axis in range(1, xi.shape[1]):
            xi[:, :axis] *= 1 - cube[:, [axis]]
    return xi


def _into_cube(cell: str, xi: Floats) -> Floats:
    cube = xi.copy()
    if not reference.is_tensor(cell):
        for axis in (2, 1):
            cube[:, :axis] /= np.maximum(1 - cube[:, [axis]], 1e-12)
    return np.clip(cube, 0.0, 1.0)


@dataclass(frozen=True)
class SampledData:
    """A polynomial in each cell, and a fine lattice of constants in those where that is too coarse.

    Attributes:
        smooth: Each owned cell's values at a lattice of Gauss points.
        rough: Those cells, in ascending order.
        fine: Their means over a lattice of boxes.
        original: The caller's function of points, while the samples are on their first mesh.
    """

    space: NodalSpace
    smooth: Floats
    rough: Integers
    fine: Floats
    original: Callable[[Floats], Floats] | None = None

    def __call__(self, cells: Integers, xi: Floats) -> Floats:
        """The values at reference coordinates in local cells."""
        d, cube = self.space.cells.dimension, _into_cube(self.space.cells.cell, xi)
        basis = lattice_basis(_gauss(round(self.smooth.shape[1] ** (1 / d))), d, len(self.smooth))
        values = interpolate(basis, cells, cube, self.smooth.ravel())
        if len(self.rough):
            rows = np.minimum(np.searchsorted(self.rough, cells), len(self.rough) - 1)
            chosen, parts = self.rough[rows] == cells, round(self.fine.shape[1] ** (1 / d))
            boxes = np.minimum(cube[chosen, :d] * parts, parts - 1).astype(int)
            values[chosen] = self.fine[rows[chosen], boxes @ parts ** np.arange(d)]
        return values

    def anywhere(self, points: Floats) -> Floats:
        """The best known values at each rank's own points of shape (n, 3). Collective."""
        values = np.full(len(points), np.nan)
        with fail_together(self.space.comm):
            if self.original is not None and len(points):
                values[:] = self.original(points)
        # A function may end at the mesh, which lies a little inside a curved wall.
        unknown = ~np.isfinite(values)
        values[unknown] = self.space.find_nearest(points[unknown]).values(self)
        return np.maximum(values, 0.0)

    def verified(self) -> "SampledData":
        """The same samples, without the `original` if that has changed since. Collective."""
        same = self.original is not None
        if self.original is not None and len(cells := np.arange(len(self.smooth))):
            d, same = self.space.cells.dimension, False
            line = _gauss(round(self.smooth.shape[1] ** (1 / d)))
            xi = _into_cell(self.space.cells.cell, _lattice(line, d))
            with suppress(Exception):
                now = self.original(pad_to_3d(self.space.cells.positions(xi, cells)).reshape(-1, 3))
                same = np.allclose(np.maximum(now, 0.0), self.smooth.ravel(), rtol=1e-9, atol=0)
        return replace(self, original=None) if self.space.comm.allreduce(not same) else self

    def misplaced_mass(self) -> float:
        """About the most mass that jumps can hide between the fine samples. Collective."""
        d, volumes = self.space.cells.dimension, self.space.cells.volumes[self.rough]
        boxes = self.fine.reshape(len(self.rough), *[round(self.fine.shape[1] ** (1 / d))] * d)
        # A jump shows twice in the second differences, and may be off by half a box.
        bends = (
            np.abs(np.diff(boxes, 2, axis)).sum(tuple(range(1, d + 1))) for axis in range(1, d + 1)
        )
        own = volumes @ sum(bends) / (4 * self.fine.shape[1]) if self.original is None else 0.0
        return float(total(self.space.comm, own))


type SharpData = FormulaData | PixelData | SampledData


def _values(space: NodalSpace, integrand: Integrand, cells: Integers, cube: Floats) -> Floats:
    """Sample a density in some cells, at points of the unit cube that are mapped into each."""
    sample, size = integrand.at(_into_cell(space.cells.cell, cube)), max(1, 2**16 // len(cube))
    values = np.empty((len(cells), len(cube)))
    with fail_together(space.comm):
        for start in range(0, len(cells), size):
            values[start : start + size] = sample(cells[start : start + size])
    return np.nan_to_num(np.maximum(values, 0.0), posinf=0.0)


def sample_cells(
    space: NodalSpace, integrand: Integrand, unsettled: Integers, count: int = 0
) -> SampledData:
    """Sample a density by a polynomial in each cell, and finely where that fails. Collective.

    Args:
        space: The nodal space.
        integrand: The density.
        unsettled: The cells in which the quadrature met features between its points.
        count: The least number of Gauss points along an axis.
    """
    comm, d, cells = space.comm, space.cells.dimension, np.arange(len(space.cell_nodes))
    line = _gauss(max(space.degree + 2, count))
    nodes, probes = _lattice(line, d), _lattice(np.array([0.02, 0.98]), d)
    values = _values(space, integrand, cells, np.vstack([nodes, probes]))
    smooth, probed = np.hsplit(values, [len(nodes)])
    one_cell, first = lattice_basis(line, d, 1), np.zeros(len(probes), int)
    table = interpolate(one_cell, first, pad_to_3d(probes), np.eye(len(nodes)))
    misses = np.abs(smooth @ table.T - probed).max(axis=1)
    height = largest(comm, smooth)
    rough = np.union1d(np.flatnonzero(misses > ROUGH * height), unsettled)
    marked, fine = comm.allreduce(len(rough)), np.zeros((0, 1))
    if marked:
        most = (min(MOST_FINE_SAMPLES / marked, integrand.most_points) / len(_ROOKS)) ** (1 / d)
        parts = max(int(min(FINE_PARTS[d] * min(space.degree, 2), most)), len(line))
        boxes = _lattice(np.arange(float(parts)), d)
        points = (boxes + _ROOKS[:, None, :d]).reshape(-1, d) / parts
        fine = _values(space, integrand, rough, points).reshape(-1, len(_ROOKS), len(boxes)).mean(1)
    return SampledData(space, np.ascontiguousarray(smooth), rough, fine, integrand.function)
