"""From the discrete flow to curves that carry the right mass, for paths and barycenters alike.

1. The discrete velocity carries the nodes along each leg (`tracing.py`).
2. Through empty space the flow means nothing, so the ends there become a smooth extension.
3. Curves that hold mass from end to end are pulled taut (`straightening.py`).
4. Newton's method moves the ends until all legs agree on the mass (`monge_ampere.py`).
5. Where they still disagree, labels are added (`refined_labels.py`), and step 4 is repeated.
"""

import math

import numpy as np

from feuot.geodesics.legs import Leg
from feuot.geodesics.mass_balance import CurveMasses
from feuot.geodesics.monge_ampere import MongeAmpere
from feuot.geodesics.refined_labels import LEVELS, refined
from feuot.geodesics.straightening import straightened
from feuot.geodesics.tracing import follow_flow
from feuot.runtime.arrays import Floats, pad_to_3d

DOUBT = 2.5
"""A curve is smoothed over one cell if its mass is this many times its legs' mismatch."""


def _trust(masses: CurveMasses) -> Floats:
    """The squared ratio of each curve's mass to the doubt about it.

    Where a source fills the space, the flow means something however thin the mass is.
    """
    averaged = masses.curves.labels.space.averaged
    mass, mismatch = averaged(masses.mean_masses), averaged(masses.mismatch)
    agreement = np.maximum(mass - mismatch, 0.0) / (DOUBT * (mismatch + masses.vacuum))
    return agreement**2 + (masses.curves.turnover / masses.vacuum) ** 2


def _smoothed(masses: CurveMasses, weight: Floats) -> CurveMasses:
    """Smooth the displacements over a cell where the `weight` is 1, and further below that.

    Of a geodesic only the ends matter.
    """
    curves, space = masses.curves, masses.curves.labels.space
    geodesic, axes = curves.legs[0].is_geodesic, space.cells.points.shape[1]
    moves = (curves.joints[:, -1 if geodesic else 0 :] - space.points)[..., :axes].swapaxes(2, 3)
    rows = moves.reshape(math.prod(moves.shape[:3]), space.size)
    smooth = curves.labels.poisson.smooth(rows, weight / space.spacing**2)
    change = pad_to_3d((smooth.reshape(moves.shape) - moves).swapaxes(2, 3))
    if geodesic:
        return masses.of(curves.with_ends_moved(change[:, 0], masses.lasting))
    return masses.of(curves.moved(curves.joints + change))


def _extended(masses: CurveMasses) -> CurveMasses:
    """Extend the trusted curves smoothly: first to all mass, and from there to the walls.

    In one step, the walls would strain the fringe of the mass.
    """
    masses = _smoothed(masses, _trust(masses))
    labels, held = masses.curves.labels, masses.heights.min(axis=0) + masses.curves.turnover
    held = labels.space.largest_around(labels.space.at_corners(held).max(axis=1))
    held[labels.boundary.nodes] += masses.vacuum
    return _smoothed(masses, np.minimum(held, masses.vacuum) ** 2 / masses.nothing**2)


def _straightened(masses: CurveMasses) -> CurveMasses:
    curves = masses.curves
    return masses.of(straightened(curves, masses.lasting)) if curves.legs[0].is_geodesic else masses


def trace(legs: list[Leg]) -> CurveMasses:
    """The characteristics along these legs, with the masses that they carry. Collective."""
    masses = _straightened(_extended(CurveMasses(follow_flow(legs))))
    equation = MongeAmpere(masses)
    if legs[0].has_gradient_velocity and legs[0].solution.space.cells.dimension > 1:
        masses = equation.untwisted(masses)
    masses = equation.solve(masses)
    for _ in range(LEVELS):
        if (finer := refined(masses)) is None:
            break
        masses = MongeAmpere(finer).solve(finer)
    are_lines = masses.curves.labels.convex and not legs[0].rays
    return (masses if are_lines else _straightened(masses)).with_all_mass()
