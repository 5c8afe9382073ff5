"""Whether a mesh is a sound domain, and whether it is convex."""

from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from scipy import sparse

from feuot.errors import InputError
from feuot.mesh import reference
from feuot.mesh.mesh_arrays import MeshArrays
from feuot.runtime.arrays import Floats, Integers, Mask, hash_tags, point_text
from feuot.runtime.ranks import AllToAll, Comm, fail_together, fetch, joined


def check_cells(mesh: MeshArrays, numbers: Integers | None = None) -> None:
    """Refuse flattened and folded cells, naming them by `numbers` or by their position."""
    if not np.isfinite(mesh.points).all():
        raise InputError("the mesh has a coordinate that is not finite")
    corners = mesh.points[mesh.corners]
    size = np.linalg.norm(corners - corners[:, :1], axis=2).max(axis=1)
    nodes = np.asarray(mesh.element.points)
    jacobian_det = mesh.jacobian_det(nodes[:1] if mesh.is_affine else nodes)
    jacobian_det = jacobian_det * np.sign(jacobian_det.sum(axis=1, keepdims=True))
    bad = np.flatnonzero(jacobian_det.min(axis=1) <= 1e-12 * size**mesh.dimension)
    if len(bad):
        names = np.unique(bad if numbers is None else numbers[bad])
        listed = ", ".join(map(str, names[:5])) + (", ..." if len(names) > 5 else "")
        raise InputError(
            f"the mesh has {len(names)} degenerate (flattened or folded) cell(s): cell {listed}, "
            f"counting from 0; the first is near {point_text(corners[bad[0]].mean(axis=0))}"
        )


def _side(mesh: MeshArrays, facets: Integers, cells: Integers) -> Mask:
    """Whether each facet's simplex lies on the positive side of it."""
    apexes = mesh.cells.sum(axis=1)[cells] - facets.sum(axis=1)
    simplices = MeshArrays(mesh.points, np.column_stack([facets, apexes]), mesh.cell)
    return simplices.jacobian_det(np.zeros((1, mesh.dimension)))[:, 0] > 0


class Connectivity(NamedTuple):
    """How the cells of a mesh meet.

    Attributes:
        boundary: The corners of this rank's boundary facets.
        pieces: For each of its cells, the number of the connected piece that it is in.
        piece_count: The number of pieces.
        branches: Whether some facet has more than two cells.
    """

    boundary: Integers
    pieces: Integers
    piece_count: int
    branches: bool

    def require_one_piece(self) -> None:
        """Mass could not move between several."""
        if self.piece_count > 1:
            raise InputError(
                f"the mesh is in {self.piece_count} separate pieces, and mass cannot move "
                "between them; where they touch, their nodes must coincide"
            )


def match_facets(comm: Comm, keys: Integers, sides: Integers, cells: Integers) -> Integers:
    """Find the cell on the other side of each facet of this rank's cells. Collective.

    Args:
        comm: The ranks that share the mesh.
        keys: The global numbers of each facet's corners, sorted; shape (facets, corners).
        sides: 1 or −1 for the side of the facet on which its cell lies, or 0 if that is unknown.
        cells: The global number of each facet's own cell.

    Returns:
        Shape (2, facets). First the other cell, or −1 on the boundary. Then how many cells with the
        same facet come before this one, counted up to 2; or −1 if one lies on the same side.
    """
    exchange = AllToAll(comm, keys[:, 0] % comm.size)
    keys, sides, cells = map(exchange.send, (keys, sides, cells))
    order = np.argsort(sum(hash_tags(column) for column in keys.T), kind="stable")
    later = np.flatnonzero((keys[order[1:]] == keys[order[:-1]]).all(axis=1)) + 1
    first, second, found = order[later - 1], order[later], np.tile([-1, 0], (len(keys), 1))
    found[first, 0], found[second, 0] = cells[second], cells[first]
    count = 1 + (np.diff(later, prepend=-1) == 1)
    found[second, 1] = np.where(sides[first] * sides[second] > 0, -1, count)
    return exchange.reply(found).T


def components(pairs: Integers, count: int) -> tuple[int, Integers]:
    """How many groups the pairs link so many things into, and the group of each."""
    from scipy.sparse.csgraph import connected_components  # slow to import

    graph = sparse.coo_array((np.ones(len(pairs), bool), tuple(pairs.T)), (count, count))
    number, labels = connected_components(graph, directed=False)
    return number, labels.astype(np.int64)


def _pieces(comm: Comm, first: int, links: Integers) -> tuple[Integers, int]:
    """The connected piece of each local cell, and the number of pieces. Collective.

    Args:
        comm: The ranks that take part.
        first: The global number of this rank's first cell.
        links: The global numbers of each local cell's neighbours, or −1.
    """
    near, far = np.nonzero(links >= 0)[0], links[links >= 0] - first
    own = (far >= 0) & (far < len(links))
    count, labels = components(np.column_stack([near[own], far[own]]), len(links))
    counts = comm.allgather(count)
    labels += sum(counts[: comm.rank])
    pairs = np.column_stack([labels[near[~own]], fetch(comm, labels, far[~own] + first)])
    count, merged = components(joined(comm, np.unique(pairs, axis=0)), sum(counts))
    return merged[labels], count


def check_connectivity(
    mesh: MeshArrays, comm: Comm = MPI.COMM_SELF, numbers: Integers | None = None
) -> Connectivity:
    """Refuses overlapping cells. `numbers` identify points across the ranks. Collective."""
    local, counts = np.array(reference.facets(mesh.cell)), comm.allgather(len(mesh.cells))
    if sum(counts) == 0:
        raise InputError("the mesh has no cells")
    numbers = np.arange(len(mesh.points)) if numbers is None else numbers
    order, first = np.argsort(numbers), sum(counts[: comm.rank])
    ranked = np.argsort(order)[mesh.corners][:, local].reshape(-1, local.shape[1])
    facets, cells = order[np.sort(ranked, axis=1)], np.arange(len(ranked)) // len(local)
    sides = np.zeros(len(facets), np.int64)
    if mesh.is_flat and mesh.is_affine:
        sides = np.where(_side(mesh, facets, cells), 1, -1)
    links, before = match_facets(comm, numbers[facets], sides, first + cells)
    with fail_together(comm):
        if mesh.is_flat and (overlap := (before < 0) | (before > 1)).any():
            place = mesh.points[facets[overlap.argmax()]].mean(axis=0)
            raise InputError(f"cells of the mesh overlap near {point_text(place)}")
    pieces, count = _pieces(comm, first, links.reshape(-1, len(local)))
    return Connectivity(facets[links < 0], pieces, count, bool(comm.allreduce((before > 1).any())))


def is_convex(mesh: MeshArrays, corners: Floats) -> bool:
    """Whether the mesh is flat, and the `corners` of its boundary facets lie on their hull."""
    from scipy.spatial import ConvexHull  # slow to import

    if not mesh.is_flat or mesh.dimension == 1:
        return mesh.is_flat
    corners = corners - corners.mean(axis=(0, 1))
    points = np.unique(corners.reshape(-1, mesh.dimension), axis=0)
    diameter = float(np.linalg.norm(np.ptp(points, axis=0)))
    hull = ConvexHull(points)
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
