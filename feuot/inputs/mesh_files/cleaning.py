"""From a file's elements to a mesh of one cell type, with the way back to the file's order."""

from dataclasses import dataclass, replace
from pathlib import Path

import basix
import numpy as np
from scipy import sparse

from feuot.errors import InputError
from feuot.geometry import reference
from feuot.geometry.mesh_arrays import MeshArrays
from feuot.geometry.subdivision import into_tensor_cells, subdivide
from feuot.geometry.survey import check_cells, is_convex, survey
from feuot.inputs.gmsh_api import node_places
from feuot.inputs.mesh_files.contents import Block, Contents, vtk_places
from feuot.inputs.mesh_files.reading import read_contents
from feuot.runtime.arrays import Floats, Integers, in_three_columns


@dataclass(frozen=True)
class MeshFile:
    """A mesh, and how data in its file's order reaches it.

    Attributes:
        path: The file.
        contents: What the file holds.
        mesh: The cleaned and checked mesh.
        convex: Whether it is flat and convex.
        axes: The columns of the file's coordinates that the mesh keeps.
        carry: Takes values at the file's nodes to the mesh's.
        elements: Which of the file's elements are cells, not pieces of the boundary.
        origins: For each cell of the mesh, its place in `elements`.
    """

    path: Path
    contents: Contents
    mesh: MeshArrays
    convex: bool
    axes: Integers
    carry: sparse.csr_array
    elements: Integers
    origins: Integers

    @property
    def element_count(self) -> int:
        """All elements of the file, of any dimension."""
        return sum(len(block.nodes) for block in self.contents.blocks)

    def centres(self) -> Floats:
        """The mean of the corners of each of the file's cells that the mesh uses."""
        means = []
        for block in self.contents.blocks:
            cell = block.family[0]
            corners = len(reference.vertices(cell)) if cell in reference.DIMENSION else None
            means.append(self.contents.points[block.nodes[:, :corners]].mean(axis=1))
        return np.vstack(means)[self.elements[np.unique(self.origins)]][:, self.axes]

    def in_tensor_cells(self) -> "MeshFile":
        """The same with simplices cut up, as degrees above 1 need."""
        if reference.is_tensor(self.mesh.cell):
            return self
        cut = into_tensor_cells(self.mesh.cell)
        mesh, carry, _ = subdivide(self.mesh, cut)
        check_cells(mesh)  # a curved cell can fold between its own nodes
        carry.data[np.abs(carry.data) < 1e-14] = 0.0
        carry.eliminate_zeros()
        origins = np.repeat(self.origins, len(cut.children))
        return replace(self, mesh=mesh, carry=carry @ self.carry, origins=origins)


def _ordered(block: Block) -> tuple[Integers, int]:
    """The block's nodes in Basix's order, with −1 for those that it leaves out, and its order."""
    cell, count = block.family[0], block.nodes.shape[1]
    incomplete = (cell, count) in (("quadrilateral", 8), ("hexahedron", 20))
    orders = range(1, 11) if cell in reference.DIMENSION else ()
    order = (
        2
        if incomplete
        else next((k for k in orders if reference.lagrange(cell, k).dim == count), 0)
    )
    if order == 0 or (order > 2 and block.gmsh_type is None and "LAGRANGE" not in block.kind):
        raise InputError(
            f"its cells of type {block.kind} are not supported; use intervals, triangles, "
            "quadrilaterals, tetrahedra or hexahedra"
        )
    if block.gmsh_type is not None and order > 1:
        places = node_places(block.gmsh_type, cell)
    else:
        places = vtk_places(cell, order)[:count]
    cells = np.full((len(block.nodes), reference.lagrange(cell, order).dim), -1)
    cells[:, reference.nearest_nodes(cell, order, places)] = block.nodes
    return cells, order


def _complete(cells: Integers, cell: str, carry: sparse.csr_array) -> sparse.csr_array:
    """Give 8-node quadrilaterals and 20-node hexahedra the nodes that they lack, in place."""
    missing = cells[0] < 0
    element = basix.create_element(
        basix.ElementFamily.serendipity,
        basix.CellType[cell],
        2,
        basix.LagrangeVariant.legendre,
        basix.DPCVariant.legendre,
    )
    table = reference.basis(element, np.asarray(reference.lagrange(cell, 2).points))
    for node, weights in zip(
        np.flatnonzero(missing), table[missing] @ np.linalg.inv(table[~missing]), strict=True
    ):
        used = np.abs(weights) > 1e-9
        parents = cells[:, ~missing][:, used]
        starts = np.arange(len(cells) + 1) * used.sum()
        entries = np.tile(weights[used], len(cells))
        rows = sparse.csr_array((entries, parents.ravel(), starts), (len(cells), carry.shape[0]))
        cells[:, node] = carry.shape[0] + np.arange(len(cells))
        carry = sparse.csr_array(sparse.vstack([carry, rows @ carry]))
    # Neighbours have each made the node of the face between them; equal rows are one node.
    carry.sort_indices()
    tags = np.random.default_rng(0).integers(2**63, size=carry.shape[1], dtype=np.uint64)
    hashes = np.add.reduceat(tags[carry.indices], carry.indptr[:-1])
    _, first, same = np.unique(hashes, return_index=True, return_inverse=True)
    cells[:] = first[same][cells]
    return carry


def _triangles(cells: Integers, order: int, points: Floats) -> Integers:
    """Two triangles for each quadrilateral, cut along a diagonal that lies inside it."""
    nodes = np.asarray(reference.lagrange("triangle", order).points)
    ways = []
    for halves in ([[0, 1, 3], [0, 3, 2]], [[0, 1, 2], [1, 3, 2]]):
        places = reference.in_children(
            reference.vertices("quadrilateral")[halves], "triangle", nodes
        )
        local = reference.nearest_nodes("quadrilateral", order, places.reshape(-1, 2))
        ways.append(cells[:, local].reshape(len(cells), 2, -1))
    corners = in_three_columns(points[ways[0][..., :3]])
    normals = np.cross(corners[:, :, 1] - corners[:, :, 0], corners[:, :, 2] - corners[:, :, 0])
    inside = (normals[:, 0] * normals[:, 1]).sum(axis=1) > 0
    return np.where(inside[:, None, None], *ways).reshape(-1, len(nodes))


def _fans(block: Block) -> Integers:
    count = block.nodes.shape[1]
    return block.nodes[:, [[0, k, k + 1] for k in range(1, count - 1)]].reshape(-1, 3)


def _one_type(blocks: list[Block], points: Floats) -> tuple[MeshArrays, sparse.csr_array, Integers]:
    """All cells as one type; the matrix that makes the nodes; and each cell's place in `blocks`."""
    carry = sparse.csr_array(sparse.eye_array(len(points)))
    families = {block.family[0] for block in blocks}
    mixed = blocks[0].family[1] == 2 and families != {"quadrilateral"}
    parts, repeats, orders = [], [], set()
    for block in blocks:
        cell = block.family[0]
        cells, order = (_fans(block), 1) if cell == "polygon" else _ordered(block)
        if cells.min() < 0:
            carry = _complete(cells, cell, carry)
        if mixed and cell == "quadrilateral":
            cells = _triangles(cells, order, carry @ points)
        parts.append(cells)
        repeats.append(np.full(len(block.nodes), len(cells) // len(block.nodes)))
        orders.add(order)
    if len(orders) > 1 or (len(families) > 1 and not mixed):
        raise InputError(f"it mixes cells of the types {sorted({block.kind for block in blocks})}")
    counts = np.concatenate(repeats)
    cell = "triangle" if mixed else families.pop()
    mesh = MeshArrays(carry @ points, np.vstack(parts), cell, orders.pop())
    return mesh, carry, np.repeat(np.arange(len(counts)), counts)


def _varying_axes(points: Floats, dimension: int) -> Integers:
    """Drop constant coordinates, last first, but keep one for each dimension of the cells."""
    extent = np.ptp(points, axis=0)
    constant = np.flatnonzero(extent <= 1e-9 * extent.max() + 4e-16 * np.abs(points).max(axis=0))
    return np.delete(np.arange(len(extent)), constant[::-1][: len(extent) - dimension])


def _clean(path: Path, contents: Contents) -> MeshFile:
    points = np.asarray(contents.points, dtype=np.float64)
    if path.suffix.lower() == ".obj" and points.ndim == 2:
        points = points[:, :3]  # colours may follow
    dimensions = np.repeat(
        np.array([block.family[1] for block in contents.blocks], dtype=int),
        [len(block.nodes) for block in contents.blocks],
    )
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
    mesh, carry, origins = _one_type(blocks, points)
    # MSH 2 repeats a cell for each physical group that holds it.
    kept = np.sort(np.unique(np.sort(mesh.corners, axis=1), axis=0, return_index=True)[1])
    mesh, used = replace(mesh, cells=mesh.cells[kept]).without_unused_nodes()
    axes = _varying_axes(mesh.points, top)
    mesh = replace(mesh, points=np.ascontiguousarray(mesh.points[:, axes]))
    check_cells(mesh, origins[kept])
    found = survey(mesh)
    found.require_one_piece()
    boundary = mesh.points[found.boundary]
    if len(boundary) == 0 and top == 1:
        raise InputError(
            "it holds only a closed curve, no area. gmsh saves only physical groups: "
            "add a Physical Surface, or save with Mesh.SaveAll=1"
        )
    elements = np.flatnonzero(dimensions == top)
    return MeshFile(
        path, contents, mesh, is_convex(mesh, boundary), axes, carry[used], elements, origins[kept]
    )


def read_mesh_file(path: Path, h: float | None = None) -> MeshFile:
    """Read and clean a mesh file."""
    contents = read_contents(path, h)
    try:
        return _clean(path, contents)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
