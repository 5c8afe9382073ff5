"""A file's elements as cells of one type, with their nodes in Basix's order."""

import basix
import numpy as np
from scipy import sparse

from feuot.errors import InputError
from feuot.mesh import reference
from feuot.mesh.files.contents import Block, vtk_order
from feuot.mesh.files.triangulation import triangulate
from feuot.mesh.gmsh_api import gmsh_node_coordinates
from feuot.mesh.mesh_arrays import MeshArrays
from feuot.runtime.arrays import Floats, Integers, pad_to_3d, sparse_rows

_WAY_ROUND = "mesh it with one type, or apply ParaView's Tetrahedralize"


def _ordered(block: Block) -> tuple[Integers, int]:
    """The block's nodes in Basix's order, with −1 for those that it leaves out, and its order."""
    cell, count = block.family[0], block.nodes.shape[1]
    incomplete = (cell, count) in (("quadrilateral", 8), ("hexahedron", 20))
    orders = range(1, 11) if cell in reference.DIMENSION else ()
    complete = (k for k in orders if reference.lagrange(cell, k).dim == count)
    order = 2 if incomplete else next(complete, 0)
    known = block.gmsh_type is not None or block.xi is not None or "LAGRANGE" in block.kind
    if order == 0 or (order > 2 and not known):
        raise InputError(
            f"its cells of type {block.kind}, with {count} nodes, are not supported; {_WAY_ROUND}"
        )
    if block.xi is not None:
        xi = block.xi
    elif block.gmsh_type is not None and order > 1:
        xi = gmsh_node_coordinates(block.gmsh_type, cell)
    else:
        xi = np.asarray(reference.lagrange(cell, order).points)[vtk_order(cell, order)[:count]]
    cells = np.full((len(block.nodes), reference.lagrange(cell, order).dim), -1)
    cells[:, reference.nearest_nodes(cell, order, xi)] = block.nodes
    return cells, order


def _complete(cells: Integers, cell: str, carry: sparse.csr_array) -> sparse.csr_array:
    """Give 8-node quadrilaterals and 20-node hexahedra the nodes that they lack, in place."""
    missing = cells[0] < 0
    variants = basix.LagrangeVariant.legendre, basix.DPCVariant.legendre
    family = basix.ElementFamily.serendipity
    element = basix.create_element(family, basix.CellType[cell], 2, *variants)
    table = reference.basis(element, np.asarray(reference.lagrange(cell, 2).points))
    from_given = table[missing] @ np.linalg.inv(table[~missing])
    for node, weights in zip(np.flatnonzero(missing), from_given, strict=True):
        used = np.abs(weights) > 1e-9
        parents = cells[:, ~missing][:, used]
        rows = sparse_rows(np.tile(weights[used], len(cells)), parents, carry.shape[0])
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
        xi = reference.in_children(reference.vertices("quadrilateral")[halves], "triangle", nodes)
        local = reference.nearest_nodes("quadrilateral", order, xi.reshape(-1, 2))
        ways.append(cells[:, local].reshape(len(cells), 2, -1))
    corners = pad_to_3d(points[ways[0][..., :3]])
    normals = np.cross(corners[:, :, 1] - corners[:, :, 0], corners[:, :, 2] - corners[:, :, 0])
    sizes = np.linalg.norm(normals, axis=2)
    inside = (normals[:, 0] * normals[:, 1]).sum(axis=1) > 1e-9 * sizes.max(axis=1) ** 2
    return np.where(inside[:, None, None], *ways).reshape(-1, len(nodes))


def _is_convex(quadrilaterals: Integers, points: Floats) -> bool:
    corners = pad_to_3d(points[quadrilaterals[:, [0, 1, 3, 2]]])
    sides = np.roll(corners, -1, axis=1) - corners
    turns = np.cross(sides, np.roll(sides, -1, axis=1))
    turns = np.einsum("ckx,cx->ck", turns, turns.sum(axis=1))
    return bool((turns > 1e-9 * turns.max(axis=1, keepdims=True)).all())


def _listed(block: Block, points: Floats) -> tuple[Integers, Integers] | None:
    """Cut lists of corners into simplices. Also returns the row of the block that each is from."""
    cell, (count, size) = block.family[0], block.nodes.shape
    if cell == "polygon":
        return triangulate(block.nodes, points)
    if cell not in ("polyline", "strip"):
        return None
    width = block.family[1] + 1
    windows = np.arange(size + 1 - width)[:, None] + np.arange(width)
    cells = block.nodes[:, windows].reshape(-1, width)
    sound = (cells != np.roll(cells, 1, axis=1)).all(axis=1)  # a strip turns by repeating a node
    return cells[sound], np.repeat(np.arange(count), size + 1 - width)[sound]


def one_type(blocks: list[Block], points: Floats) -> tuple[MeshArrays, sparse.csr_array, Integers]:
    """All cells as one type; the matrix that makes the nodes; and each cell's row in `blocks`."""
    carry, dimension = sparse.csr_array(sparse.eye_array(len(points))), blocks[0].family[1]
    families = {block.family[0] for block in blocks}
    convex = (_is_convex(_ordered(b)[0], points) for b in blocks if b.nodes.shape[1] == 4)
    cut = dimension == 2 and (families != {"quadrilateral"} or not all(convex))
    parts, origins, orders, first = [], [], set(), 0
    for block in blocks:
        if (listed := _listed(block, points)) is not None:
            (cells, rows), order = listed, 1
        else:
            (cells, order), rows = _ordered(block), np.arange(len(block.nodes))
            if cells.min() < 0:
                carry = _complete(cells, block.family[0], carry)
            if cut and block.family[0] == "quadrilateral":
                cells, rows = _triangles(cells, order, carry @ points), np.repeat(rows, 2)
                sound = (cells[:, :3] != cells[:, [1, 2, 0]]).all(axis=1)  # else it was a triangle
                cells, rows = cells[sound], rows[sound]
        parts.append(cells)
        origins.append(first + rows)
        orders.add(order)
        first += len(block.nodes)
    if len(orders) > 1 or (len(families) > 1 and dimension == 3):
        kinds = sorted({f"{block.family[0]} with {block.nodes.shape[1]} nodes" for block in blocks})
        raise InputError(
            f"it mixes cells ({', '.join(kinds)}), which is not supported; {_WAY_ROUND}"
        )
    cell = "triangle" if cut else "interval" if dimension == 1 else families.pop()
    mesh = MeshArrays(carry @ points, np.vstack(parts), cell, orders.pop())
    return mesh, carry, np.concatenate(origins)
