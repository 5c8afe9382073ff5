"""A finer mesh from the errors of the cells: finer evenly, along the axes of a box, or locally.

If a cell's error falls like h^order, the fewest nodes lower the sum by a given factor when each
cell's nodes grow like a power of its error. That predicts what each way would need.

Each way has data that needs it; `python -m benchmarks refinement` measures that. A boundary layer
takes 8 times the unknowns without grading along the axes. Without bisection, a dot misses its
accuracy with 7 times as many. Even refinement keeps gmsh's well-shaped cells. A caller's cells
that DOLFINx cannot bisect are halved, by `mesh/subdivision.py`.
"""

import math
from dataclasses import dataclass

import numpy as np

from feuot.mesh import grids, reference, refinement
from feuot.mesh.locator import Locator
from feuot.mesh.mesh_arrays import MeshArrays
from feuot.mesh.shape_meshing import mesh_shape
from feuot.mesh.shapes import Shape
from feuot.runtime.arrays import Floats

WASTE = 3.3
"""Simplices that are refined locally, and then cut, take about so many times the ideal nodes."""

GRID_WASTE, LEAST_EVEN, MOST_LOCAL = 1.8, 1.8, 30.0
"""The waste on a graded grid; the least factor on all nodes; and the most on one cell's nodes."""


def _saving(errors: Floats, rate: float) -> float:
    """The nodes of `_equidistributed`, over those of even refinement to the same error."""
    shares = errors / (errors.mean() or 1.0)
    return float(np.mean(shares ** (1 / (1 + rate))) ** (1 + 1 / rate)) or 1.0


def _equidistributed(errors: Floats, gain: float, rate: float, most: float, least: float) -> Floats:
    """The factors n on the cells' nodes that lower Σ error / n^rate with the fewest nodes.

    Args:
        errors: Each cell's error.
        gain: The factor by which their sum should fall.
        rate: The order of convergence in the number of nodes.
        most: The mean of the factors stays below this.
        least: No factor is below this.
    """
    shape = (errors / (errors.max() or 1.0) + 1e-300) ** (1 / (1 + rate))
    for scale in np.geomspace(1.5, 1e3, 60):
        factors = np.clip(scale * shape, least, MOST_LOCAL)
        if (errors / factors**rate).sum() * gain <= errors.sum() or factors.mean() > most / 1.15:
            break
    return factors


@dataclass(frozen=True)
class Remeshing:
    """What is known of the last level, in one process.

    Attributes:
        cells: The whole mesh.
        degree: The degree on it.
        errors: The error of each cell.
        directions: How the error is shared among the axes.
        gain: The factor by which the sum of the errors should fall.
        order: The order of convergence to expect.
        most: The factor by which the nodes may grow.
    """

    cells: MeshArrays
    degree: int
    errors: Floats
    directions: Floats
    gain: float
    order: float
    most: float

    @property
    def evenly(self) -> float:
        """The factor on the nodes, for a mesh that is finer everywhere."""
        return min(max(self.gain ** (self.cells.dimension / self.order), LEAST_EVEN), self.most)

    def _by_axis(self) -> list[tuple[Floats, Floats, float]] | None:
        """The lines, the layers' errors and the gain due from each axis; None off a grid."""
        if (layers := grids.layers_of(self.cells)) is None:
            return None
        sums = [np.bincount(each.cells, self.errors) for each in layers]
        gains = self.gain * self.directions * (self.directions * self.gain > 0.1).sum()
        return list(zip((each.lines for each in layers), sums, gains, strict=True))

    def best_way(self, may_bisect: bool) -> str:
        """The way to refine a shape with the fewest nodes: "evenly", "along axes" or "locally"."""
        d, order = self.cells.dimension, self.order
        even = self.gain ** (d / order)
        needs = {"evenly": even}
        if may_bisect:
            needs["locally"] = WASTE * even * _saving(self.errors, order / d)
        if axes := self._by_axis():
            factors = (gain ** (1 / order) * _saving(e, order) for _, e, gain in axes if gain > 1)
            needs["along axes"] = GRID_WASTE * math.prod(factors)
        return min(needs, key=needs.__getitem__)

    def along_axes(self, degree: int) -> MeshArrays:
        """A grid for this degree, graded along the axes that need it."""
        axes = self._by_axis()
        assert axes is not None
        most = self.most ** (1 / max(sum(gain > 1 for _, _, gain in axes), 1))
        graded = []
        for lines, errors, gain in axes:
            factors = _equidistributed(errors, gain, self.order, most, 0.5) * self.degree / degree
            graded.append(grids.regrade(lines, factors) if gain > 1 else lines)
        return grids.grid(graded)

    def locally(self, base: Shape | MeshArrays, degree: int, least: float = 0.0) -> MeshArrays:
        """Simplices for this degree, bisected from a shape's coarsest or from the caller's own.

        `least` bounds the factor on each cell's nodes from below.
        """
        old, d, half_axes = self.cells, self.cells.dimension, None
        floor = 0.25 if isinstance(base, Shape) else 1.0
        factors = _equidistributed(self.errors, self.gain, self.order / d, self.most, floor)
        factors = np.maximum(factors, least)
        if isinstance(base, Shape):
            half_axes = base.sizes if base.kind == "round" else None
            base = mesh_shape(base, base.volume ** (1 / d) / 4, 1)
        children = d + 1 if d > 1 else 1  # of a simplex that is cut into tensor cells
        nodes_in_a_cell = children * degree**d if degree > 1 else 1 / math.factorial(d)
        in_a_box = 1 if reference.is_tensor(old.cell) else math.factorial(d)
        nodes_in_the_old = self.degree**d / in_a_box
        wanted = old.volumes / factors * nodes_in_a_cell / nodes_in_the_old
        near = np.full(len(old.points), np.inf)  # mass strays a little from where this level had it
        np.minimum.at(near, old.corners, wanted[:, None])
        wanted = np.minimum(wanted, 3.0 * near[old.corners].min(axis=1))
        centres, locate = old.centres, Locator.of(old)

        def excess(mesh: MeshArrays) -> Floats:
            volumes = wanted[locate(mesh.centres).cells]
            np.minimum.at(volumes, Locator.of(mesh)(centres).cells, wanted)
            return mesh.volumes / volumes

        return refinement.bisect_cells(base, excess, half_axes)
