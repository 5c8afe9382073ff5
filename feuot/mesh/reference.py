"""Reference cells: their nodes, bases, children and quadrature rules."""

from functools import cache
from itertools import permutations, product

import basix
import numpy as np

from feuot.runtime.arrays import Floats, Integers

EQUISPACED = "equispaced"
GLL = "gll_warped"
DIMENSION = {"interval": 1, "triangle": 2, "quadrilateral": 2, "tetrahedron": 3, "hexahedron": 3}
TENSOR_CELL = {1: "interval", 2: "quadrilateral", 3: "hexahedron"}


def is_tensor(cell: str) -> bool:
    """Whether the cell is a product of intervals, as degrees above 1 need."""
    return cell in TENSOR_CELL.values()


@cache
def lagrange(
    cell: str, degree: int, variant: str = EQUISPACED
) -> basix.finite_element.FiniteElement:
    """The Lagrange element; its `points` are the nodes in DOLFINx's order."""
    nodes = basix.LagrangeVariant[variant]
    return basix.create_element(basix.ElementFamily.P, basix.CellType[cell], degree, nodes)


def vertices(cell: str) -> Floats:
    """The cell's corners, shape (corners, dimension)."""
    return np.asarray(basix.geometry(basix.CellType[cell]), dtype=np.float64)


def facets(cell: str) -> list[list[int]]:
    """The corners of each facet."""
    return list(basix.topology(basix.CellType[cell])[DIMENSION[cell] - 1])


@cache
def facet_heights(cell: str) -> Floats:
    """The affine function a x + b y + c z + d of each facet: 0 on it, 1 at the far side."""
    corners, heights = vertices(cell), np.zeros((len(facets(cell)), 4))
    for row, facet in zip(heights, facets(cell), strict=True):
        away = [corner not in facet for corner in range(len(corners))]
        fitted = np.linalg.lstsq(np.column_stack([corners, np.ones(len(corners))]), away)[0]
        row[[*range(DIMENSION[cell]), 3]] = np.rint(fitted)
    return heights


def basis(element: basix.finite_element.FiniteElement, points: Floats) -> Floats:
    """Values of a scalar element's basis, shape (points, functions)."""
    return np.asarray(element.tabulate(0, np.ascontiguousarray(points)))[0, :, :, 0]


def basis_derivatives(element: basix.finite_element.FiniteElement, points: Floats) -> Floats:
    """Reference gradients of the basis, shape (dimension, points, functions)."""
    return np.asarray(element.tabulate(1, np.ascontiguousarray(points)))[1:, :, :, 0]


@cache
def regular_children(cell: str, parts: int) -> Floats:
    """Corners of the parts^d cells of equal size that tile `cell`, shape (children, corners, d)."""
    d = DIMENSION[cell]
    origins = np.array(list(product(range(parts), repeat=d)), dtype=np.float64)
    if is_tensor(cell):
        return (origins[:, None] + vertices(cell)) / parts
    # Each way round a cube's edges spans a simplex; those with descending coordinates
    # tile the simplex 1 >= u_1 >= ... >= u_d >= 0, which a shear takes to the reference cell.
    ways = np.array([np.tri(d + 1, d, -1)[:, order] for order in permutations(range(d))])
    simplices = (origins[:, None, None] + ways).reshape(-1, d + 1, d)
    kept = simplices[(np.diff(simplices.mean(axis=1)) < 0).all(axis=1)]
    return -np.diff(kept, append=0.0) / parts


@cache
def tensor_children(cell: str) -> Floats:
    """Corners of the quadrilaterals or hexahedra, one for each vertex, that tile a simplex."""
    corners = vertices(cell)
    children = []
    for own in range(len(corners)):
        others = np.delete(corners, own, axis=0)
        members = vertices(TENSOR_CELL[DIMENSION[cell]])
        children.append((corners[own] + members @ others) / (1 + members.sum(axis=1))[:, None])
    return np.array(children)


def in_children(children: Floats, child_cell: str, points: Floats) -> Floats:
    """The parent's reference coordinates of points in each child, shape (children, points, d)."""
    return basis(lagrange(child_cell, 1), points) @ children


@cache
def composite_rule(cell: str, degree: int, parts: int = 1) -> tuple[Floats, Floats]:
    """Points and positive weights of a Gauss rule repeated on parts^d children."""
    points, weights = map(np.asarray, basix.make_quadrature(basix.CellType[cell], degree))
    children = regular_children(cell, parts)
    points = in_children(children, cell, points).reshape(-1, DIMENSION[cell])
    return points, np.tile(weights, len(children)) / len(children)


def nearest_nodes(cell: str, order: int, xi: Floats) -> Integers:
    """Which of the equispaced nodes lies at each of `xi`."""
    nodes = np.asarray(lagrange(cell, order).points)
    return np.asarray(np.linalg.norm(xi[:, None] - nodes, axis=2).argmin(axis=1))
