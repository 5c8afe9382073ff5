"""What the loads and the mesh miss of the data and of the domain, in units of the cost.

An error in the loads changes the cost by its product with the cost's gradient.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from feuot.discretization.discrete_problem import GivenDensity
from feuot.discretization.discrete_solution import DiscreteSolution
from feuot.inputs.shapes import Shape
from feuot.runtime.arrays import Floats


class DataErrors(NamedTuple):
    """For each owned cell.

    Attributes:
        quadrature: The effect of the quadrature's last change; signed.
        clipped: That of removing negative loads; signed.
        within: The cost of moving, within the cell, what the nodes do not see of μ1 − μ0.
    """

    quadrature: Floats
    clipped: Floats
    within: Floats


def data_errors(solution: DiscreteSolution, given: Sequence[GivenDensity]) -> DataErrors:
    """Collective."""
    problem, space, omega = solution.problem, solution.space, solution.space.corner_weights
    integrals = [density.integrals for density in given]
    gradients = [space.with_ghosts(part)[space.cell_nodes] for part in solution.cost_gradient()]
    quadrature, clipped = (
        np.sum(
            [
                (getattr(each, name) * g).sum(axis=1)
                for each, g in zip(integrals, gradients, strict=True)
            ],
            axis=0,
        )
        for name in ("change", "clipped")
    )
    first, last = (
        f * each.corners for f, each in zip(problem.factors or (1, 1), integrals, strict=True)
    )
    seen = space.with_ghosts(problem.ends[1] - problem.ends[0])[space.cell_nodes]
    # The source may make the path far denser than its ends, and moving cheaper.
    made = min(solution.source_part(1.0, 0.0, 0.5), solution.source_part(-1.0, 0.5, 1.0))
    volumes = omega.sum(axis=1, keepdims=True)
    density = (first + last).sum(axis=1, keepdims=True) / (2 * volumes) + made / 2 + 1e-300
    share = np.minimum(np.abs((last - first) / omega - seen), 2 * density) / density
    way = share * volumes ** (1 / space.cells.dimension) / space.degree
    unit, law = way**problem.model.p, problem.model.source
    if law.local_rate or law.growth_rate:  # to remove and make it may be cheaper than to move it
        unit = np.minimum(unit, share**2 * (density if law.local_rate else 1.0) / law.alpha)
    crowding = (
        problem.model.congestion
        * density
        * share**2
        * np.minimum(1.0, way / (solution.typical_speed + 1e-300))
    )
    return DataErrors(quadrature, clipped, (omega * density * (unit + crowding)).sum(axis=1))


def boundary_error(solution: DiscreteSolution, shape: Shape) -> float:
    """What the volume between the cells and a round shape would add. Collective."""
    problem, space, time = solution.problem, solution.space, solution.problem.time
    model = problem.model
    parts = zip(solution.cost_gradient(), problem.ends, problem.factors or (1, 1), strict=True)
    growth = np.sum([gradient * end / factor for gradient, end, factor in parts], axis=0)
    if model.source.is_free:
        varying = (solution.potentials - solution.means) @ time.value[: time.steps].T
        growth -= model.p * varying @ (solution.sources * time.weights[: time.steps])
        growth -= (model.p - 1) * time.integral(model.source.cost(solution.sources))
    radii = np.linalg.norm(space.points[:, : shape.dimension] / shape.sizes, axis=1)
    on_wall = np.where(radii > 1 - 1e-3 * space.spacing / shape.sizes.max(), 1.0, 0.0)
    return (
        abs(shape.volume - space.volume)
        * space.integral(np.abs(growth) * on_wall)
        / (space.integral(on_wall) or 1.0)
    )
