"""A density at its own resolution, which the path needs and a result stores.

Formulas and pixels are kept as they are. All else is sampled during the solve, because a callable
or a Function may have changed by the time that the path is asked for.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from feuot.data.formulas import parse_formula
from feuot.fem.loads import Integrand
from feuot.fem.space import NodalSpace
from feuot.mesh import reference
from feuot.mesh.cell_maps import interpolate, lattice_basis
from feuot.runtime.arrays import Floats, Integers, pad_to_3d
from feuot.runtime.ranks import fail_together, largest

ROUGH = 2e-3
"""A cell is rough where a polynomial misses the data by this share of their largest value."""

FINE_PARTS = {1: 64, 2: 16, 3: 8}
MOST_FINE_SAMPLES = 2e7


@dataclass(frozen=True)
class FormulaData:
    """The text of a formula."""

    space: NodalSpace
    text: str

    def __call__(self, cells: Integers, xi: Floats) -> Floats:
        """The values at reference coordinates in local cells; 0 where they are not finite."""
        values = parse_formula(self.text)(self.space.positions(cells, xi).T)
        return np.where(np.isfinite(values), values, 0.0)


@dataclass(frozen=True)
class PixelData:
    """Pixels, indexed [x, y] or [x, y, z], over the box between two corners."""

    space: NodalSpace
    pixels: Floats
    box: Floats

    def __call__(self, cells: Integers, xi: Floats) -> Floats:
        """The values at reference coordinates in local cells."""
        return self.at(self.space.positions(cells, xi).T)

    def at(self, points: Floats) -> Floats:
        """The values at points of shape (3, n), as DOLFINx gives them."""
        (low, high), shape = self.box, np.array(self.pixels.shape)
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
        fine: Their values at the centres of a lattice of boxes.
    """

    space: NodalSpace
    smooth: Floats
    rough: Integers
    fine: Floats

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
    rough = np.union1d(np.flatnonzero(misses > ROUGH * largest(comm, smooth)), unsettled)
    marked, fine = comm.allreduce(len(rough)), np.zeros((0, 1))
    if marked:
        most = min(MOST_FINE_SAMPLES / marked, integrand.most_points) ** (1 / d)
        parts = max(int(min(FINE_PARTS[d] * min(space.degree, 2), most)), len(line))
        fine = _values(space, integrand, rough, _lattice((np.arange(parts) + 0.5) / parts, d))
    return SampledData(space, np.ascontiguousarray(smooth), rough, fine)
