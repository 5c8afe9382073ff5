"""Densities between the points of a table, or the nodes of another mesh. Made on rank 0."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import ConvexHull, KDTree, QhullError

from feuot.errors import InputError
from feuot.mesh import reference
from feuot.mesh.locator import Locator
from feuot.mesh.mesh_arrays import MeshArrays
from feuot.runtime.arrays import Floats, point_text

type PointFunction = Callable[[Floats], Floats]
"""Takes DOLFINx's (3, n) points to the values there."""

GAP_OUTSIDE, GAP_INSIDE = 1.5, 4.0
"""A node may be so many spacings from a table's points: outside their hull, and inside it."""


@dataclass(frozen=True)
class OnOtherMesh:
    """A polynomial in each cell of a mesh, by its `values` at the nodes, or by one value."""

    mesh: MeshArrays
    locate: Locator
    values: Floats

    def __call__(self, points: Floats) -> Floats:
        """The values at (3, n) points, or at the nearest points of the mesh."""
        mesh = self.mesh
        found = self.locate(points[: mesh.points.shape[1]].T)
        if self.values.shape[1] == 1:
            return self.values[found.cells, 0]
        weights = reference.basis(mesh.element, found.xi[:, : mesh.dimension])
        own = self.values[found.cells]  # a polynomial may dip below zero between its nodes
        return np.maximum((weights * own).sum(axis=1), np.where(own.min(axis=1) < 0, -np.inf, 0.0))


@dataclass(frozen=True)
class _Scattered:
    """Linear between the points of a table, and its nearest value just outside them."""

    tree: KDTree
    values: Floats
    inside: Callable[[Floats], Floats] | None

    def __call__(self, points: Floats) -> Floats:
        targets = points[: self.tree.m].T
        if self.inside is None:
            return np.asarray(np.interp(targets[:, 0], self.tree.data[:, 0], self.values))
        values = self.inside(targets)
        outside = np.isnan(values)
        values[outside] = self.values[self.tree.query(targets[outside])[1]]
        return values


def _require_cover(name: str, tree: KDTree, nodes: Floats, outside: NDArray[np.bool_]) -> None:
    """A table that stops short is the commonest fault, and interpolation would hide it."""
    spacing = tree.query(tree.data, k=min(2 * tree.m + 1, tree.n))[0][:, -1]
    distance, nearest = tree.query(nodes)
    local_spacing = np.maximum(spacing[nearest], np.median(spacing))
    if (gaps := distance > np.where(outside, GAP_OUTSIDE, GAP_INSIDE) * local_spacing).any():
        place = point_text(nodes[np.argmax(distance * gaps)])
        raise InputError(f"{name} does not cover the mesh: it has no point near {place}")
    on_nodes = (distance <= 1e-4 * spacing[nearest]).sum()
    if 0.9 * tree.n < on_nodes < len(nodes) < 1.5 * on_nodes:
        raise InputError(
            f"{name} has rows for {on_nodes} of the {len(nodes)} nodes; is it truncated?"
        )


def between_points(
    name: str, tree: KDTree, values: Floats, mesh: MeshArrays, on_sphere: bool
) -> PointFunction:
    """The linear interpolant of scattered values; refuses points that do not cover the mesh.

    Args:
        name: What messages call the input.
        tree: The points, all different, and ascending if they have one coordinate.
        values: One for each point.
        mesh: The whole mesh.
        on_sphere: Whether the mesh is a sphere, on which the points lie.
    """
    if not (mesh.is_flat or on_sphere):
        raise InputError(f"{name}: on a surface, a table needs a row for each node or each cell")
    try:
        if tree.n <= tree.m:
            raise QhullError
        if on_sphere:  # the hull of points on a sphere is their Delaunay triangulation
            faces = ConvexHull(tree.data).simplices.astype(np.int64)
            _require_cover(name, tree, mesh.points, np.zeros(len(mesh.points), bool))
            hull = MeshArrays(np.array(tree.data), faces, "triangle")
            return OnOtherMesh(hull, Locator.of(hull), values[faces])
        inside = LinearNDInterpolator(tree.data, values) if tree.m > 1 else None
    except QhullError as error:
        raise InputError(f"{name}: its points do not span the mesh's dimensions") from error
    if inside is None:
        outside = ((mesh.points < tree.mins) | (mesh.points > tree.maxes)).ravel()
    else:
        outside = np.isnan(inside(mesh.points))
    _require_cover(name, tree, mesh.points, outside)
    return _Scattered(tree, values, inside)
