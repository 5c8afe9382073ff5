"""Finding the cell that holds a point."""

from dataclasses import dataclass

import basix
import numpy as np
from scipy.spatial import KDTree

from feuot.geometry import reference
from feuot.geometry.mesh_arrays import MeshArrays
from feuot.runtime.arrays import Floats, Integers


@dataclass(frozen=True)
class Location:
    """For each point: a cell, the place in it, and how far outside the mesh the point is."""

    cells: Integers
    places: Floats
    distance: Floats

    def values(
        self, element: basix.finite_element.FiniteElement, cell_nodes: Integers, nodal: Floats
    ) -> Floats:
        """A nodal field of any value shape at the points."""
        weights = reference.basis(element, self.places)
        return np.asarray(np.einsum("pn,pn...->p...", weights, nodal[cell_nodes[self.cells]]))


class Locator:
    """Locates points in a whole mesh, without communication.

    DOLFINx's trees treat a curved cell as its convex hull and lose points that lie a rounding
    error outside; here such a point gets a nearby point of the boundary.
    """

    def __init__(self, mesh: MeshArrays) -> None:
        self.mesh = mesh
        nodes = mesh.points[mesh.cells]
        self._centres = nodes.mean(axis=1)
        self._radii = 1.05 * np.linalg.norm(nodes - self._centres[:, None], axis=2).max(axis=1)
        self._tree = KDTree(self._centres)

    def __call__(self, points: Floats) -> Location:
        """Locate points of shape (n, geometric dimension)."""
        count = len(points)
        found = Location(
            np.zeros(count, int), np.zeros((count, self.mesh.dimension)), np.full(count, np.inf)
        )
        for start in range(0, count, 50_000):
            self._search(points, np.arange(start, min(start + 50_000, count)), found)
        return found

    def _search(self, points: Floats, pending: Integers, found: Location) -> None:
        """Try ever more of the nearest cells, until none further out could hold the point."""
        tried, cell_count = 0, len(self._centres)
        while len(pending) and tried < cell_count:
            reach = min(max(1, 3 * tried), cell_count)
            ranks = list(range(tried + 1, reach + 1))
            away, candidates = self._tree.query(points[pending], k=ranks)
            plausible = (away <= self._radii[candidates]) | (tried < 4)
            for column in np.flatnonzero(plausible.any(axis=0)):
                rows = plausible[:, column]
                which, cells = pending[rows], candidates[rows, column]
                places, distance = self._pull_back(points[which], cells)
                better = distance < found.distance[which]
                found.cells[which[better]] = cells[better]
                found.places[which[better]] = places[better]
                found.distance[which[better]] = distance[better]
            outside = found.distance[pending] > 1e-10 * self._radii[found.cells[pending]]
            pending = pending[outside & ((away[:, -1] <= self._radii.max()) | (reach < 4))]
            tried = reach

    def _pull_back(self, points: Floats, cells: Integers) -> tuple[Floats, Floats]:
        """Gauss-Newton for the reference coordinates, kept inside the cell."""
        mesh = self.mesh
        nodes = mesh.points[mesh.cells[cells]] - points[:, None]
        places = np.tile(reference.vertices(mesh.cell).mean(axis=0), (len(points), 1))
        for _ in range(12):
            table = np.asarray(mesh.element.tabulate(1, places))[..., 0].swapaxes(0, 1) @ nodes
            miss, tangents = table[:, 0, :, None], table[:, 1:]
            step = np.linalg.solve(tangents @ tangents.swapaxes(1, 2), tangents @ miss)[..., 0]
            moved = np.clip(places - step, 0.0, 1.0)
            if not reference.is_tensor(mesh.cell):
                moved /= np.maximum(moved.sum(axis=1, keepdims=True), 1.0)
            settled = np.abs(moved - places).max() < 1e-12
            places = moved
            if settled:
                break
        miss = np.einsum("pn,png->pg", reference.basis(mesh.element, places), nodes)
        return places, np.linalg.norm(miss, axis=1)
