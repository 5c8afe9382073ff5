"""The derivative of the cost where a density is zero, which Φ of the solve does not fix.

There the solver's Φ is one of many, and so a subgradient. Mass that is added at x and t = 0 takes
the cheapest way to where other mass is. So the one-sided derivative has the least Φ(0) that the
constraint allows, which is Hopf-Lax's maximum over the places y that hold mass at a later time τ:

    Φ(0, x) = max Φ(τ, y) − |x − y|² / (2 τ)

Without a source, those are where μ1 is. With one, all of the domain holds mass at the pivot. The
end t = 1 is alike, with a minimum.
"""

from dataclasses import replace

import numpy as np
from mpi4py import MPI

from feuot.duality.enclosure import why_no_bounds
from feuot.duality.hopf_lax import hopf_lax
from feuot.duality.regular_grid import RegularGrid
from feuot.duality.stage import pivot_of
from feuot.fem.discrete_solution import DiscreteSolution
from feuot.fem.space import NodalSpace
from feuot.runtime.arrays import Floats, Mask

EMPTY = 1e-9
"""A node is empty if its density is below this share of the mean."""

MOST_CELLS = {1: 2**13, 2: 2**18, 3: 2**18}
"""By dimension, the size of the grid on which the cheapest place is looked for."""


def _least_price(space: NodalSpace, prices: Floats, sites: Mask, time: float) -> Floats:
    """The least price + |x − y|² / (2 time) over all ranks' `sites` y, at each node x. Collective.

    Each node of a regular grid stands for the cheapest site near it. The grid only chooses the
    site.
    """
    d = space.cells.dimension
    grid = RegularGrid.over(space.box, min(2**d * space.global_size, MOST_CELLS[d]))
    points, cheapest = space.points[:, :d], np.full(grid.shape, np.inf)
    nearest = tuple(np.rint((points - grid.low) / grid.spacing).astype(np.intp).T)
    np.minimum.at(cheapest, nearest, np.where(sites, prices, np.inf))
    space.comm.Allreduce(MPI.IN_PLACE, cheapest, MPI.MIN)
    places, chosen = np.full((*grid.shape, d), -np.inf), sites & (prices == cheapest[nearest])
    np.maximum.at(places, tuple(index[chosen] for index in nearest), points[chosen])
    space.comm.Allreduce(MPI.IN_PLACE, places, MPI.MAX)
    best = tuple(np.rint(hopf_lax(grid, cheapest, time, grid).places(nearest)).astype(np.intp).T)
    return cheapest[best] + ((places[best] - points) ** 2).sum(axis=1) / (2 * time)


def one_sided_gradient(solution: DiscreteSolution) -> list[Floats]:
    """The `cost_gradient`, made one-sided in empty space for problems with bounds. Collective."""
    problem, space, potentials = solution.problem, solution.space, solution.potentials.copy()
    if why_no_bounds(
        solution.problem.model, solution.settings.periodic, space.cells.is_flat, solution.convex
    ):
        return solution.cost_gradient()
    empty, has_source = (
        problem.ends <= EMPTY * problem.mean_density,
        problem.model.source.free_steps(1),
    )
    for end, sign in ((0, -1.0), (1, 1.0)):
        if space.comm.allreduce(empty[end].any()) and problem.masses[1 - end] > 0:
            t = pivot_of(solution.source) if has_source else 1.0 - end
            prices, sites = sign * solution.varying_potential(t), ~empty[1 - end] | bool(has_source)
            if t != end:
                found = sign * _least_price(space, prices, sites, abs(t - end))
                potentials[empty[end], -end] = found[empty[end]]
    return replace(solution, potentials=potentials).cost_gradient()
