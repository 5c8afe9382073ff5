"""From a file's elements to a sound mesh, with the way back to the file's order."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy import sparse

from feuot.errors import InputError
from feuot.mesh import reference
from feuot.mesh.files import joining
from feuot.mesh.files.cell_types import one_type
from feuot.mesh.files.contents import Contents, rows_of
from feuot.mesh.files.reading import read_contents
from feuot.mesh.mesh_arrays import MeshArrays
from feuot.mesh.subdivision import into_tensor_cells, subdivide
from feuot.mesh.validation import Connectivity, check_cells, check_connectivity, is_convex
from feuot.runtime.arrays import Floats, Integers, point_text
from feuot.runtime.notes import warn


@dataclass(frozen=True)
class MeshFile:
    """A mesh, and how data in its file's order reaches it.

    Attributes:
        path: The file.
        contents: What the file holds.
        mesh: The cleaned and checked mesh.
        convex: Whether it is flat and convex.
        axes: The columns of the file's coordinates that the mesh keeps.
        loose: The same cells before any nodes were joined, so that data may jump there.
        carry: Takes values at the file's nodes to those of `loose`.
        elements: Which of the file's elements are cells, not pieces of the boundary.
        firsts: For each of those, the first element that is the same cell.
        origins: For each cell of the mesh, that first element.
    """

    path: Path
    contents: Contents
    mesh: MeshArrays
    convex: bool
    axes: Integers
    loose: MeshArrays
    carry: sparse.csr_array
    elements: Integers
    firsts: Integers
    origins: Integers

    def centres(self) -> Floats:
        """The mean of the corners of each of the file's different cells."""
        means = np.empty((self.contents.element_count, len(self.axes)))
        ends = np.cumsum([len(block.nodes) for block in self.contents.blocks])
        rows = np.split(self.contents.positions, ends)
        for block, own in zip(self.contents.blocks, rows, strict=False):
            cell = block.family[0]
            corners = len(reference.vertices(cell)) if cell in reference.DIMENSION else None
            means[own] = self.contents.points[:, self.axes][block.nodes[:, :corners]].mean(axis=1)
        return means[np.unique(self.origins)]

    def in_tensor_cells(self) -> "MeshFile":
        """The file with its simplices cut into tensor cells, as degrees above 1 need."""
        if reference.is_tensor(self.mesh.cell):
            return self
        cut = into_tensor_cells(self.mesh.cell)
        loose, carry, _ = subdivide(self.loose, cut)
        mesh = loose if self.loose is self.mesh else subdivide(self.mesh, cut).mesh
        check_cells(mesh)  # a curved cell can fold between its own nodes
        carry.data[np.abs(carry.data) < 1e-14] = 0.0
        carry.eliminate_zeros()
        origins = np.repeat(self.origins, len(cut.children))
        return replace(self, mesh=mesh, loose=loose, carry=carry @ self.carry, origins=origins)


def varying_axes(box: Floats, dimension: int) -> Integers:
    """Drop constant coordinates, last first, but keep one for each dimension of the cells."""
    extent = np.ptp(box, axis=0)
    constant = np.flatnonzero(extent <= 1e-9 * extent.max() + 4e-16 * np.abs(box).max(axis=0))
    return np.delete(np.arange(len(extent)), constant[::-1][: len(extent) - dimension])


def _cells(contents: Contents) -> tuple[MeshArrays, sparse.csr_array, Integers]:
    """The cells of the highest dimension, the matrix that makes their nodes, and their elements."""
    points = np.asarray(contents.points, dtype=np.float64)
    counts = [len(block.nodes) for block in contents.blocks]
    dimensions = np.repeat(np.array([block.family[1] for block in contents.blocks], int), counts)
    if not dimensions.any():
        raise InputError("it holds no cells")
    top = int(dimensions.max())
    blocks = [block for block in contents.blocks if block.family[1] == top and len(block.nodes)]
    if points.ndim != 2 or not top <= points.shape[1] <= 3:
        raise InputError("its nodes do not have as many coordinates as its cells need")
    if any(block.nodes.ndim != 2 or block.nodes.shape[1] <= top for block in blocks):
        raise InputError("a cell has too few nodes; is it truncated?")
    if any(block.nodes.min() < 0 or block.nodes.max() >= len(points) for block in blocks):
        raise InputError("a cell refers to a node that the file lacks; is it truncated?")
    mesh, carry, rows = one_type(blocks, points)
    elements = contents.positions[dimensions == top][rows]
    order = np.argsort(elements, kind="stable")
    return replace(mesh, cells=mesh.cells[order]), carry, elements[order]


def _firsts(mesh: MeshArrays) -> Integers:
    """The first cell with the same corners as each. MSH 2 repeats one for each physical group."""
    corners = np.sort(mesh.corners, axis=1)
    order = np.lexsort(corners.T)
    new = np.append(True, (corners[order[1:]] != corners[order[:-1]]).any(axis=1))
    firsts = np.empty_like(order)
    firsts[order] = order[new][np.cumsum(new) - 1]
    return firsts


def _joined(path: Path, mesh: MeshArrays, everywhere: bool) -> tuple[MeshArrays, Connectivity]:
    def different(mesh: MeshArrays) -> MeshArrays:
        return replace(mesh, cells=mesh.cells[np.unique(_firsts(mesh))])

    found = check_connectivity(cells := different(mesh))
    pairs = joining.on_the_boundary(cells, found)
    if len(seams := pairs if everywhere else joining.between_pieces(cells, found, pairs)):
        mesh, count = joining.joined_at(mesh, seams), found.piece_count
        found = check_connectivity(cells := different(mesh))
        pairs = joining.on_the_boundary(cells, found)
        if not everywhere and found.piece_count == 1:
            warn(f"{path} is in {count} pieces, which were joined where their points coincide")
    found.require_one_piece()
    if len(pairs):
        warn(
            f"{path} has points that coincide, as at {point_text(mesh.points[pairs[0, 0]])}, "
            "and no mass crosses between them; unless that slit is meant, add --join-points "
            "(join_points=True)"
        )
    return mesh, found


def _clean(path: Path, contents: Contents, join: bool) -> MeshFile:
    mesh, carry, elements = _cells(contents)
    axes = varying_axes(mesh.without_unused_nodes()[0].points, mesh.dimension)
    mesh = loose = replace(mesh, points=np.ascontiguousarray(mesh.points[:, axes]))
    check_cells(mesh.without_unused_nodes()[0], np.unique(elements, return_inverse=True)[1])
    if contents.identities is not None and len(contents.identities) == len(mesh.points):
        same = rows_of(contents.identities, contents.identities)
        miss = np.abs(mesh.points - mesh.points[same]).max()
        if miss <= 1e-9 * np.ptp(mesh.points, axis=0).max():
            mesh = replace(mesh, cells=same[mesh.cells])
    mesh, found = _joined(path, joining.conforming(mesh), join)
    if len(found.boundary) == 0 and mesh.dimension == 1:
        raise InputError(
            "it holds only a closed curve, no area. gmsh saves only physical groups: "
            "add a Physical Surface, or save with Mesh.SaveAll=1"
        )
    convex, firsts = is_convex(mesh, mesh.points[found.boundary]), _firsts(mesh)
    kept, unchanged = np.unique(firsts), np.array_equal(mesh.cells, loose.cells)
    loose, used = replace(loose, cells=loose.cells[kept]).without_unused_nodes()
    mesh = loose if unchanged else replace(mesh, cells=mesh.cells[kept]).without_unused_nodes()[0]
    own, rows = np.unique(elements, return_index=True)
    numbering = own, elements[firsts[rows]], elements[kept]
    return MeshFile(path, contents, mesh, convex, axes, loose, carry[used], *numbering)


def clean_mesh(path: Path, contents: Contents, join: bool) -> MeshFile:
    """Make a sound mesh of a file's contents; with `join`, all coincident points become one."""
    try:
        return _clean(path, contents, join)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def read_mesh_file(path: Path, h: float | None = None, join: bool = False) -> MeshFile:
    """Read and clean a mesh file."""
    return clean_mesh(path, read_contents(path, h), join)
