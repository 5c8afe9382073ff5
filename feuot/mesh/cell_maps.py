"""Compiled evaluation of nodal fields in cells, and the inverse of a cell's map.

Points and reference coordinates `xi` always have three components here, padded with zeros, so that
one compiled kernel serves every dimension, cell type and degree.
"""

from itertools import product
from typing import Any, NamedTuple

import basix
import numpy as np

from feuot.mesh import reference
from feuot.mesh.mesh_arrays import MeshArrays
from feuot.runtime.arrays import Floats, Integers, pad_to_3d
from feuot.runtime.jit import helper, inlined, kernel

type Vector = tuple[float, float, float]
type Frame = tuple[Vector, Vector, Vector]


class CellBasis(NamedTuple):
    """The nodes of each cell, and the polynomials on them.

    Attributes:
        nodes: Shape (cells, nodes of a cell). In a product of intervals, x runs fastest.
        line: The nodes' reference coordinates along one axis, and 1 / Π (x_i − x_j) at each.
        dimension: The dimension of the cells.
        simplex: Whether the reference coordinates range over a simplex.
        linear: Whether `nodes` are a simplex's vertices, and `line` is of no use.
    """

    nodes: Integers
    line: Floats
    dimension: int
    simplex: bool
    linear: bool


def _product_basis(nodes: Integers, line: Floats, cell: str, linear: bool = False) -> CellBasis:
    scales = 1 / (line[:, None] - line + np.eye(len(line))).prod(axis=1)
    nodes, dimension = np.require(nodes, np.int32, ["C", "W"]), reference.DIMENSION[cell]
    simplex = not reference.is_tensor(cell)
    return CellBasis(nodes, np.array([line, scales]), dimension, simplex, linear)


def lattice_basis(line: Floats, dimension: int, cells: int) -> CellBasis:
    """The basis on cubes that share no nodes, each with the nodes `line` along every axis."""
    nodes = np.arange(cells * len(line) ** dimension).reshape(cells, len(line) ** dimension)
    return _product_basis(nodes, line, reference.TENSOR_CELL[dimension])


def cell_basis(element: basix.finite_element.FiniteElement, cell_nodes: Integers) -> CellBasis:
    """The basis of a linear simplex or a product of intervals, from nodes in Basix's order."""
    xi, cell = np.asarray(element.points), element.cell_type.name
    if not reference.is_tensor(cell):
        return _product_basis(cell_nodes, np.zeros(1), cell, linear=True)
    order = np.lexsort(xi.round(12).T)
    return _product_basis(cell_nodes[:, order], xi[order[: element.degree + 1], 0], cell)


def cell_shapes(mesh: MeshArrays) -> tuple[CellBasis, Floats]:
    """A mesh's geometry as a basis and a field. A curved simplex is extended to its cube."""
    if mesh.order == 1 or reference.is_tensor(mesh.cell):
        return cell_basis(mesh.element, mesh.cells), pad_to_3d(mesh.points)
    line = np.linspace(0, 1, mesh.order + 1)
    points = mesh.positions(np.array(list(product(line, repeat=mesh.dimension)))[:, ::-1])
    basis = lattice_basis(line, mesh.dimension, len(points))._replace(simplex=True)
    return basis, pad_to_3d(points).reshape(-1, 3)


@inlined
def row(array: Floats, index: Any) -> Vector:
    """A row of three numbers."""
    return array[index, 0], array[index, 1], array[index, 2]


@inlined
def dot(u: Vector, v: Vector) -> float:
    """u · v."""
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2]


@inlined
def plus(u: Vector, factor: float, v: Vector) -> Vector:
    """u + factor v."""
    return u[0] + factor * v[0], u[1] + factor * v[1], u[2] + factor * v[2]


@inlined
def cross(u: Vector, v: Vector) -> Vector:
    """u × v."""
    return u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]


@inlined
def _duals(dimension: int, tangents: Frame) -> Frame:
    """The gradients of the reference coordinates; zero in a flattened cell."""
    (a, b, c), zero = tangents, (0.0, 0.0, 0.0)
    if dimension == 1:
        return plus(zero, 1.0 / dot(a, a) if dot(a, a) > 0.0 else 0.0, a), zero, zero
    normal = cross(a, b)
    c = normal if dimension == 2 else c
    volume = dot(normal, c)
    scale = 1.0 / volume if volume != 0.0 else 0.0
    third = plus(zero, scale if dimension == 3 else 0.0, normal)
    return plus(zero, scale, cross(b, c)), plus(zero, scale, cross(c, a)), third


@inlined
def _tabulate(basis: CellBasis, xi: Vector, table: Floats) -> tuple[int, int, int]:
    """Fill rows 0 to 2 with each axis's polynomials and 3 to 5 with their slopes; count them."""
    line, size = basis.line, basis.line.shape[1]
    for axis in range(3):
        table[axis, 0], table[3 + axis, 0] = 1.0, 0.0
        if axis < basis.dimension:
            for i in range(size):
                value, slope = line[1, i], 0.0
                for j in range(size):
                    if j != i:
                        slope = slope * (xi[axis] - line[0, j]) + value
                        value *= xi[axis] - line[0, j]
                table[axis, i], table[3 + axis, i] = value, slope
    return size, size if basis.dimension > 1 else 1, size if basis.dimension > 2 else 1


@inlined
def _simplex(basis: CellBasis, points: Floats, cell: int) -> tuple[Vector, Frame]:
    """A straight simplex's first vertex, and the edges from there."""
    nodes = basis.nodes
    origin = row(points, np.uint32(nodes[cell, 0]))
    a = plus(row(points, np.uint32(nodes[cell, 1])), -1.0, origin)
    b = plus(row(points, np.uint32(nodes[cell, 2])), -1.0, origin)
    if basis.dimension == 2:
        return origin, (a, b, (0.0, 0.0, 0.0))
    return origin, (a, b, plus(row(points, np.uint32(nodes[cell, 3])), -1.0, origin))


@inlined
def _position(
    basis: CellBasis, points: Floats, cell: int, xi: Vector, table: Floats
) -> tuple[Vector, Frame]:
    """The image of reference coordinates in a cell, and the tangents there."""
    nodes, zero = basis.nodes, (0.0, 0.0, 0.0)
    origin = row(points, nodes[cell, 0])
    sizes = _tabulate(basis, xi, table)
    x, a, b, c, node = origin, zero, zero, zero, 0
    for k in range(sizes[2]):
        for j in range(sizes[1]):
            value = slope = zero
            for i in range(sizes[0]):
                offset = plus(row(points, nodes[cell, node]), -1.0, origin)
                value, slope = plus(value, table[0, i], offset), plus(slope, table[3, i], offset)
                node += 1
            weight = table[1, j] * table[2, k]
            x, a = plus(x, weight, value), plus(a, weight, slope)
            b = plus(b, table[4, j] * table[2, k], value)
            c = plus(c, table[1, j] * table[5, k], value)
    return x, (a, b, c)


@inlined
def _clamped(simplex: bool, xi: Vector) -> Vector:
    a, b, c = max(xi[0], 0.0), max(xi[1], 0.0), max(xi[2], 0.0)
    if simplex:
        scale = 1.0 / max(a + b + c, 1.0)
        return a * scale, b * scale, c * scale
    return min(a, 1.0), min(b, 1.0), min(c, 1.0)


@inlined
def pull_back(
    basis: CellBasis, points: Floats, cell: int, target: Vector, table: Floats
) -> tuple[Vector, Vector, Vector, Frame]:
    """Find the reference coordinates of a point in one cell, kept inside that cell.

    Args:
        basis: The cells' nodes and polynomials.
        points: The coordinates of the nodes.
        cell: The cell.
        target: The point.
        table: Work space, shape (6, nodes along an axis).

    Returns:
        The reference coordinates; their image; where the last step aimed, which shows on which side
        a point outside lies; and the gradients of the reference coordinates.
    """
    if not basis.linear:
        return _iterated(basis, points, cell, target, table)
    x, (a, b, c) = _simplex(basis, points, cell)
    duals, miss = _duals(basis.dimension, (a, b, c)), plus(target, -1.0, x)
    aim = dot(duals[0], miss), dot(duals[1], miss), dot(duals[2], miss)
    xi = _clamped(True, aim)
    return xi, plus(plus(plus(x, xi[0], a), xi[1], b), xi[2], c), aim, duals


@helper
def _iterated(
    basis: CellBasis, points: Floats, cell: int, target: Vector, table: Floats
) -> tuple[Vector, Vector, Vector, Frame]:
    """`pull_back` by the Gauss-Newton method, for cells whose map is not affine."""
    middle = 1.0 / (basis.dimension + 1) if basis.simplex else 0.5
    xi = (middle, middle * (basis.dimension > 1), middle * (basis.dimension > 2))
    for _ in range(12):
        x, tangents = _position(basis, points, cell, xi, table)
        duals, miss = _duals(basis.dimension, tangents), plus(target, -1.0, x)
        aim = plus(xi, 1.0, (dot(duals[0], miss), dot(duals[1], miss), dot(duals[2], miss)))
        moved = _clamped(basis.simplex, aim)
        step, xi = plus(moved, -1.0, xi), moved
        beyond = plus(aim, -1.0, moved)
        # The error left is the square of this step; for a point outside, less is needed.
        if dot(step, step) < max(1e-12, 1e-2 * min(dot(beyond, beyond), 0.1)):
            a, b, c = tangents
            x = plus(plus(plus(x, step[0], a), step[1], b), step[2], c)
            return xi, x, aim, duals
    return plus(xi, -1.0, step), x, aim, duals


@inlined
def _add_row(target: Floats, point: int, weight: float, values: Floats, node: int) -> None:
    for column in range(values.shape[1]):
        target[point, column] += weight * values[node, column]


@kernel
def _interpolate(basis: CellBasis, cells: Integers, xi: Floats, values: Floats) -> Floats:
    result, table = np.zeros((len(cells), values.shape[1])), np.empty((6, basis.line.shape[1]))
    for point in range(len(cells)):
        cell, at = cells[point], row(xi, point)
        if basis.linear:
            nodes, rest = basis.nodes, 1.0 - at[0] - at[1] - at[2]
            a, b, c, d = nodes[cell, 0], nodes[cell, 1], nodes[cell, 2], nodes[cell, -1]
            for k in range(values.shape[1]):  # a triangle's third coordinate is zero
                others = at[0] * values[b, k] + at[1] * values[c, k] + at[2] * values[d, k]
                result[point, k] = rest * values[a, k] + others
            continue
        sizes, node = _tabulate(basis, at, table), 0
        for k in range(sizes[2]):
            for j in range(sizes[1]):
                for i in range(sizes[0]):
                    weight = table[0, i] * table[1, j] * table[2, k]
                    _add_row(result, point, weight, values, basis.nodes[cell, node])
                    node += 1
    return result


def hat_functions(basis: CellBasis, xi: Floats) -> tuple[Integers, Floats]:
    """The functions that are multilinear between neighbouring nodes, and never negative.

    Returns:
        For reference points of shape (n, 3): the columns of `basis.nodes` whose functions are not
        zero there, and their values.
    """
    line, d = basis.line[0], basis.dimension
    if basis.linear:
        values = np.column_stack([1 - xi.sum(axis=1), xi[:, :d]])
        return np.broadcast_to(np.arange(d + 1), values.shape), values
    boxes = np.clip(np.searchsorted(line, xi[:, :d]) - 1, 0, len(line) - 2)
    strides, corners = len(line) ** np.arange(d), np.array(list(product((0, 1), repeat=d)))
    within = ((xi[:, :d] - line[boxes]) / np.diff(line)[boxes])[:, None]
    columns = (boxes @ strides)[:, None] + corners @ strides
    return columns, np.where(corners, within, 1 - within).prod(axis=2)


def interpolate_linearly(basis: CellBasis, cells: Integers, xi: Floats, values: Floats) -> Floats:
    """Interpolate by the `hat_functions`, which cannot overshoot.

    Args:
        basis: The cells' nodes and polynomials.
        cells: One cell for each point.
        xi: Reference coordinates in those cells, shape (n, 3).
        values: The field at the nodes.
    """
    if basis.line.shape[1] <= 2:
        return interpolate(basis, cells, xi, values)
    columns, weights = hat_functions(basis, xi)
    return np.einsum("pn,pn...->p...", weights, values[basis.nodes[cells[:, None], columns]])


def interpolate(basis: CellBasis, cells: Integers, xi: Floats, values: Floats) -> Floats:
    """Evaluate a nodal field at reference coordinates in given cells.

    Args:
        basis: The cells' nodes and polynomials.
        cells: One cell for each point.
        xi: Reference coordinates in those cells, shape (n, 3).
        values: The field at the nodes, with values of any shape.
    """
    columns = values.reshape(len(values), int(np.prod(values.shape[1:])))
    cells, xi = np.ascontiguousarray(cells, np.int64), np.ascontiguousarray(xi)
    found = _interpolate(basis, cells, xi, np.ascontiguousarray(columns, np.float64))
    return found.reshape(len(cells), *values.shape[1:])
