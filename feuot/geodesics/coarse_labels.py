"""Fewer labels than a large mesh has nodes, placed where the mass is.

The Monge-Ampère equation corrects the curves from the data alone. So far fewer labels than the
solver needs nodes lose little accuracy, and `path_error` sees what they do lose. A surface keeps
all: geodesics focus and part at the corners of coarser facets, which triples the error.
"""

import numpy as np

from feuot.fem.space import NodalSpace
from feuot.geodesics.legs import Leg
from feuot.mesh import reference
from feuot.mesh.coarsening import coarsened
from feuot.mesh.walking import WALL
from feuot.runtime.arrays import Floats
from feuot.runtime.ranks import total

ENOUGH, GROWTH, SPARSEST = 35_000, 0.25, 16
"""The labels of a mesh with more than `ENOUGH` cells grow like the power `GROWTH` of its size,
until each stands for `SPARSEST` nodes.

These trade the time of tracing against its error: `python -m benchmarks large-paths`.
"""

TOL = 1e-4
"""A solve to this `tol` leaves about the labels' error. A lower one raises `ENOUGH` to match."""

VOID = 0.05
"""In placing the labels, empty space counts as having this share of the mean density."""


def _spacings(legs: list[Leg], ratio: float) -> Floats:
    """By how much the labels' spacing exceeds the nodes', if there are `ratio` times fewer.

    The error ∫ μ h² is least if the labels in a unit of volume grow like μ^(d/(d+2)). μ is taken
    where the legs meet; and at their ends, for the mass that the source adds or removes.
    """
    space = legs[0].solution.space
    parts = [leg.solution.multiplier(t) for leg in legs for t in (leg.start, leg.start, leg.end)]
    density, d = np.maximum(space.averaged(np.mean(parts, axis=0)), 0.0), space.cells.dimension
    shares = (density + VOID * (space.integral(density) / space.volume or 1.0)) ** (d / (d + 2))
    return np.asarray(
        (ratio * total(space.comm, shares.sum()) / space.global_size / shares) ** (1 / d)
    )


def label_space(legs: list[Leg]) -> NodalSpace:
    """The elements on which curves are first traced: the solution's own, or coarser. Collective."""
    space, settings = legs[0].solution.space, legs[0].solution.settings
    enough = ENOUGH * max(TOL / settings.tol, 1.0)
    cells, ratio = space.cells, min((space.cell_count / enough) ** (1 - GROWTH), SPARSEST)
    if ratio < 2 or not (space.basis.linear and cells.is_flat):
        return space
    factors = _spacings(legs, ratio) * ~space.periods.sides(space.points).any(axis=1)
    on_wall = np.zeros(cells.corners.shape, bool)
    outer, facets = np.nonzero(space.adjacency.across == WALL)
    on_wall[outer[:, None], np.array(reference.facets(cells.cell))[facets]] = True
    mesh = coarsened(space.mesh, space.at_corners(factors), on_wall)
    return NodalSpace(mesh, 1, settings.periodic)
