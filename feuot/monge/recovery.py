"""Gradients and Hessians at the nodes, accurate up to the boundary."""

from itertools import combinations_with_replacement

import numpy as np
from scipy import sparse

from feuot.discretization.space import NodalSpace, WholeSpace
from feuot.runtime.arrays import Floats, Integers

FIT_DEGREE = 3


def _patches(whole: WholeSpace, rows: Integers, least: int) -> sparse.csr_array:
    """For each of these nodes, the smallest whole rings of neighbours with `least` nodes."""
    cells, size = whole.cell_nodes, len(whole.points)
    starts = np.arange(len(cells) + 1) * cells.shape[1]
    members = sparse.csr_array((np.ones(cells.size), cells.ravel(), starts), (len(cells), size))
    adjacent = sparse.csr_array(members.T @ members)
    patches = adjacent[rows]
    while (small := np.diff(patches.indptr) < min(least, size)).any():
        patches = patches + sparse.diags_array(1.0 * small) @ patches @ adjacent
        patches.eliminate_zeros()
    return sparse.csr_array(patches)


def _fit(offsets: Floats, values: Floats, terms: list[tuple[int, ...]]) -> tuple[Floats, Floats]:
    """The derivatives at zero of least-squares polynomials through patches of equal size."""
    count, _, dimension = offsets.shape
    # In coordinates in which the patch is round, so that stretched cells do no harm.
    spread, axes = np.linalg.eigh(offsets.swapaxes(1, 2) @ offsets / offsets.shape[1])
    to_round = axes / np.sqrt(spread)[:, None]
    places = offsets @ to_round
    table = np.stack([places[..., list(term)].prod(axis=2) for term in terms], axis=2)
    # A patch may be too thin to fix the higher terms; a slight penalty then drops them.
    penalty = np.diag([1e-12 * 1e2 ** len(term) * (len(term) > 1) for term in terms])
    normal = table.swapaxes(1, 2) @ table + penalty
    coefficients = np.linalg.solve(normal, table.swapaxes(1, 2) @ values[..., None])[..., 0]
    hessian = np.zeros((count, dimension, dimension))
    for column, term in enumerate(terms):
        if len(term) == 2:
            hessian[:, term[0], term[1]] += coefficients[:, column]
            hessian[:, term[1], term[0]] += coefficients[:, column]
    gradient = (to_round @ coefficients[:, 1 : dimension + 1, None])[..., 0]
    return gradient, to_round @ hessian @ to_round.swapaxes(1, 2)


def derivatives(space: NodalSpace, values: Floats) -> tuple[Floats, Floats]:
    """The gradient and the Hessian of a nodal field on a flat mesh. Collective.

    Averaging the cells' gradients loses an order at the boundary. Degree 1 has none to spare, so
    there a cubic is fitted to the nodes around each node.
    """
    dimension = space.cells.dimension
    if space.degree > 1:
        gradient = space.gradient(values)
        hessian = np.stack([space.gradient(part) for part in gradient.T], axis=1)
        return gradient, (hessian + hessian.swapaxes(1, 2)) / 2
    whole, rows, field = space.whole, space.rows, space.replicate(values)
    terms = [
        term
        for degree in range(FIT_DEGREE + 1)
        for term in combinations_with_replacement(range(dimension), degree)
    ]
    patches = _patches(whole, rows, {1: 5, 2: 18, 3: 50}[dimension])
    sizes = np.diff(patches.indptr)
    gradient, hessian = (
        np.empty((len(rows), dimension)),
        np.empty((len(rows), dimension, dimension)),
    )
    for size in np.unique(sizes):
        alike = np.flatnonzero(sizes == size)
        for batch in np.array_split(alike, len(alike) // 2000 + 1):
            near, centre = (
                patches.indices[patches.indptr[batch, None] + np.arange(size)],
                rows[batch, None],
            )
            offsets, differences = (
                whole.points[near] - whole.points[centre],
                field[near] - field[centre],
            )
            gradient[batch], hessian[batch] = _fit(offsets, differences, terms)
    return gradient, hessian
