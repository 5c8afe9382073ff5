"""What the loads and the mesh miss of the data and of the domain, in units of the cost.

An error in the loads changes the cost by its product with the cost's gradient.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from feuot.adapt.sensitivity import by_log_slowness
from feuot.fem.discrete_problem import GivenDensity
from feuot.fem.discrete_solution import DiscreteSolution
from feuot.mesh.shapes import Shape
from feuot.runtime.arrays import Floats, pad_to_3d, sparse_rows


class DataErrors(NamedTuple):
    """The errors of the data in each owned cell, in units of the cost.

    Attributes:
        quadrature: The effect of the quadrature's last change; signed.
        clipped: The effect of removing negative loads; signed.
        within: The cost of moving, within the cell, what the nodes do not see of μ1 − μ0.
        grain: The cost of matching point masses one to one, beyond that of their local means.
    """

    quadrature: Floats
    clipped: Floats
    within: Floats
    grain: Floats


def _grain(solution: DiscreteSolution, corners: Floats, atoms: Floats | None) -> Floats:
    """The cost of spreading each cell's point masses evenly over it.

    For n random points in a cell of side 1, the mean squared way is about 1/(6n) on a line,
    log(n)/(4πn) in the plane, and n^(−2/3)/4 in space (Ambrosio, Stra and Trevisan, 2019).
    """
    if atoms is None:
        return np.zeros(len(corners))
    cells, p = solution.space.cells, solution.problem.model.p
    sides = np.maximum(solution.space.extents, cells.volumes ** (1 / cells.dimension))
    by_dimension = (
        1 / (6 * atoms),
        (2 + np.log(atoms)) / (4 * np.pi * atoms),
        atoms ** (-2 / 3) / 4,
    )
    sides *= np.ravel(solution.problem.model.metric.stretch())
    squares = sides**2 * by_dimension[cells.dimension - 1]
    # Beside a longer way, a small one counts by the curvature of |v|^p.
    curvature = max(p * (p - 1) / 2, 1) * np.maximum(squares**0.5, solution.typical_speed) ** (
        p - 2
    )
    return np.asarray(corners.sum(axis=1) * squares * curvature)


def data_errors(solution: DiscreteSolution, given: Sequence[GivenDensity]) -> DataErrors:
    """The errors of a path's two `given` densities, cell by cell. Collective."""
    problem, space, omega = solution.problem, solution.space, solution.space.corner_weights
    model, integrals = problem.model, [density.integrals for density in given]
    gradients = [space.at_corners(part) for part in solution.cost_gradient()]
    pairs = list(zip(integrals, gradients, strict=True))
    quadrature = np.sum([np.einsum("ci,ci->c", own.change, slope) for own, slope in pairs], axis=0)
    clipped = np.sum([np.einsum("ci,ci->c", own.clipped, slope) for own, slope in pairs], axis=0)
    factors = problem.factors or (1, 1)
    first, last = factors[0] * integrals[0].corners, factors[1] * integrals[1].corners
    seen = space.at_corners(problem.ends[1] - problem.ends[0])
    # The source may make the path far denser than its ends, and moving cheaper.
    made = min(solution.source_part(1.0, 0.0, 0.5), solution.source_part(-1.0, 0.5, 1.0))
    volumes = omega.sum(axis=1, keepdims=True)
    density = (first + last).sum(axis=1, keepdims=True) / (2 * volumes) + made / 2 + 1e-300
    unseen = np.clip((last - first) / omega - seen, -2 * density, 2 * density) / density
    # In a stretched cell, what is unseen may have to go the long way. Its dipole shows that.
    charges = omega * unseen
    charges -= charges.mean(axis=1, keepdims=True)
    dipoles = sparse_rows(charges, space.cell_nodes, len(space.local_points)) @ space.local_points
    share, shift = np.abs(unseen), np.linalg.norm(dipoles, axis=1, keepdims=True) / volumes
    way = np.maximum(share * volumes ** (1 / space.cells.dimension) / space.degree, 2 * shift)
    way *= model.metric.stretch()
    # To remove and make the mass may be cheaper than to move it.
    reaction = model.source.reaction(pad_to_3d(space.cells.centres), density)
    remade = np.where(reaction > 0, share**2 * density / np.maximum(reaction, 1e-100), np.inf)
    crowding = model.kinetic.subcell_cost(density, share, way, solution.typical_speed)
    unit = np.minimum(way**model.p, remade)
    within = (omega * density * (unit + crowding)).sum(axis=1)
    grain = _grain(solution, first, integrals[0].atoms) + _grain(solution, last, integrals[1].atoms)
    return DataErrors(quadrature, clipped, within, grain)


def metric_errors(solution: DiscreteSolution) -> Floats | float:
    """What each owned cell misses of the metric, in units of the cost. Collective.

    A cell keeps the mean of the slowness, so the effect is of second order in the rest.
    """
    metric = solution.problem.model.metric
    if metric.values is None or not metric.bends:
        return 0.0
    return np.abs(by_log_slowness(solution)).sum(axis=1) * metric.values.unresolved


def boundary_error(solution: DiscreteSolution, shape: Shape) -> float:
    """What the volume between the cells and a round shape would add. Collective."""
    problem, space = solution.problem, solution.space
    parts = zip(solution.cost_gradient(), problem.ends, problem.factors or (1, 1), strict=True)
    growth = np.sum([gradient * end / factor for gradient, end, factor in parts], axis=0)
    growth += problem.model.source.volume_derivative(solution)
    radii = np.linalg.norm(space.points[:, : len(shape.sizes)] / shape.sizes, axis=1)
    on_wall = np.where(radii > 1 - 1e-3 * space.spacing / shape.sizes.max(), 1.0, 0.0)
    mean = space.integral(np.abs(growth) * on_wall) / (space.integral(on_wall) or 1.0)
    if shape.hollow:  # the ways are shorter too
        mean += problem.model.p / 2 * solution.outcome.cost / space.volume
    return abs(shape.volume - space.volume) * mean
