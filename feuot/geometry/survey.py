"""Whether a mesh is a sound domain, and whether it is convex."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import ConvexHull

from feuot.errors import InputError
from feuot.geometry import reference
from feuot.geometry.mesh_arrays import MeshArrays
from feuot.runtime.arrays import Integers, Mask, point_text


def check_cells(mesh: MeshArrays, numbers: Integers | None = None) -> None:
    """Refuse flattened and folded cells, naming them by `numbers` or by their position."""
    if len(mesh.cells) == 0:
        raise InputError("the mesh has no cells")
    if not np.isfinite(mesh.points).all():
        raise InputError("the mesh has a coordinate that is not finite")
    corners = mesh.points[mesh.corners]
    size = np.linalg.norm(corners - corners[:, :1], axis=2).max(axis=1)
    nodes = np.asarray(mesh.element.points)
    stretch = mesh.stretch(nodes[:1] if len(nodes) == mesh.dimension + 1 else nodes)
    stretch = stretch * np.sign(stretch.sum(axis=1, keepdims=True))
    bad = np.flatnonzero(stretch.min(axis=1) <= 1e-12 * size**mesh.dimension)
    if len(bad):
        names = np.unique(bad if numbers is None else numbers[bad])
        listed = ", ".join(map(str, names[:5])) + (", ..." if len(names) > 5 else "")
        raise InputError(
            f"the mesh has {len(names)} degenerate (flattened or folded) cell(s): cell {listed}, "
            f"counting from 0; the first is near {point_text(corners[bad[0]].mean(axis=0))}"
        )


def _side(mesh: MeshArrays, facets: Integers, cells: Integers) -> Mask:
    """On which side of each facet its simplex lies."""
    apexes = mesh.cells.sum(axis=1)[cells] - facets.sum(axis=1)
    simplices = MeshArrays(mesh.points, np.column_stack([facets, apexes]), mesh.cell)
    return simplices.stretch(np.zeros((1, mesh.dimension)))[:, 0] > 0


def boundary_of(mesh: MeshArrays) -> Integers:
    """The corners of the boundary facets. Refuses overlapping cells and separate pieces."""
    local = np.array(reference.facets(mesh.cell))
    facets = np.sort(mesh.corners[:, local].reshape(-1, local.shape[1]), axis=1)
    order = np.lexsort(facets.T)
    facets, cells = facets[order], order // len(local)
    shared = (facets[1:] == facets[:-1]).all(axis=1)
    if mesh.is_flat:
        overlap = np.append(shared[1:] & shared[:-1], False)
        if mesh.cells.shape[1] == mesh.dimension + 1:
            overlap |= shared & (np.diff(_side(mesh, facets, cells)) == 0)
        if overlap.any():
            place = mesh.points[facets[overlap.argmax()]].mean(axis=0)
            raise InputError(f"cells of the mesh overlap near {point_text(place)}")
    neighbours = sparse.coo_array(
        (np.ones(shared.sum()), (cells[:-1][shared], cells[1:][shared])), (len(mesh.cells),) * 2
    )
    pieces = connected_components(neighbours, directed=False, return_labels=False)
    if pieces > 1:
        raise InputError(
            f"the mesh is in {pieces} separate pieces, and mass cannot move between them; "
            "join them, or merge duplicate nodes"
        )
    return facets[~(np.append(shared, False) | np.append(False, shared))]


def is_convex(mesh: MeshArrays, boundary: Integers) -> bool:
    """Whether the mesh is flat and its whole boundary lies on its convex hull."""
    if not mesh.is_flat or mesh.dimension == 1:
        return mesh.is_flat
    points = mesh.points - mesh.points.mean(axis=0)
    diameter = float(np.linalg.norm(np.ptp(points, axis=0)))
    corners = points[boundary]
    hull = ConvexHull(points[np.unique(boundary)])
    planes = np.unique((hull.equations / [*[1] * mesh.dimension, diameter]).round(9), axis=0)
    # Files round coordinates; and triangles inscribed in a curved surface can form slight
    # valleys, as deep as the square of their size.
    slack = np.full(len(corners), 1e-5)
    if mesh.dimension == 3:
        size = np.linalg.norm(np.ptp(corners, axis=1), axis=1) / diameter
        slack += np.minimum(size, 0.1) * size
    centres = corners.mean(axis=1) / diameter
    for start in range(0, len(centres), 512):
        batch = slice(start, start + 512)
        depth = -(centres[batch] @ planes[:, :-1].T + planes[:, -1]).max(axis=1)
        if (depth > slack[batch]).any():
            return False
    return True


def survey(mesh: MeshArrays) -> bool:
    """Check the mesh, and say whether it is convex."""
    check_cells(mesh)
    return is_convex(mesh, boundary_of(mesh))
