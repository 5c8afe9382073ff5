"""Handing out the derivative of the cost in a scalar metric. All is collective."""

import numpy as np
from dolfinx import fem

from feuot.adapt.sensitivity import by_slowness
from feuot.data.sharp_data import PixelData
from feuot.errors import InputError
from feuot.fem.discrete_solution import DiscreteSolution
from feuot.fem.loads import MOST_POINTS
from feuot.fem.pixel_grid import PixelGrid, overlaps
from feuot.fem.space import NodalSpace
from feuot.fem.user_space import UserSpace
from feuot.io.field_evaluator import Field, FieldEvaluator
from feuot.mesh import reference
from feuot.runtime.arrays import Floats, Integers, batches, even_edges
from feuot.runtime.ranks import total


def _over_pixels(space: NodalSpace, corners: Floats, shape: tuple[int, ...]) -> Floats:
    """The integrals over pixels of a field with these values in each cell."""
    if exact := overlaps(space, even_edges(space.box, shape)):
        return total(space.comm, exact.integrals(corners))
    cells, sums = space.cells, np.zeros(shape)
    parts = (MOST_POINTS / space.cell_count) ** (1 / cells.dimension) / (space.degree + 1)
    xi, weights = reference.composite_rule(cells.cell, 2 * space.degree, int(np.clip(parts, 1, 64)))
    basis = reference.basis(space.element, xi).T
    for batch in batches(len(corners), len(xi), 2**19):
        shares = (cells.positions(xi, batch) - space.box[0]) / np.ptp(space.box, axis=0)
        pixels = np.clip(shares * shape, 0, np.subtract(shape, 1)).astype(int)
        amounts = corners[batch] @ basis * np.abs(cells.jacobian_det(xi, batch)) * weights
        np.add.at(sums, tuple(np.moveaxis(pixels, 2, 0)), amounts)
    return total(space.comm, sums)


def metric_gradient(wanted: FieldEvaluator) -> Field:
    """The derivative in the form that is `wanted`: in L2, or in the values of pixels."""
    solution: DiscreteSolution = wanted.solution
    space, metric = solution.space, solution.problem.model.metric
    if not metric.is_isotropic:
        raise InputError(
            "metric_gradient is the derivative in a number, and the metric is a matrix"
        )
    slope, values = by_slowness(solution) / 2, metric.values  # since δS = δA/(2S)
    corners = slope if values is None else slope * values.reciprocal
    if wanted.shape is not None:
        shape, own = PixelGrid(space, wanted.shape).shape, values and values.pixels
        is_own = isinstance(own, PixelData) and own.pixels.shape == shape and not own.uneven
        if isinstance(own, PixelData) and is_own and np.allclose(own.box, space.box):
            return _over_pixels(space, slope, shape) / np.sqrt(
                np.where(own.pixels > 0, own.pixels, 1)
            )
        return _over_pixels(space, corners, shape)
    if wanted.V is not None:

        def in_cells(cells: Integers, xi: Floats) -> Floats:
            basis = reference.basis(space.element, xi[:, : space.cells.dimension])
            return np.einsum("ci,ci->c", corners[cells], basis)

        own_space = UserSpace(space, wanted.V, ())
        return own_space.projected(
            lambda x: space.find_nearest(x).values(in_cells), "metric_gradient"
        )
    function = fem.Function(space.function_space((), broken=True), name="metric_gradient")
    function.x.array[function.function_space.dofmap.list[: len(corners)]] = corners
    function.x.scatter_forward()
    return function
