"""Choosing the time axis from how far the mass moves."""

import math

import numpy as np

from feuot.fem.patches import Patches
from feuot.fem.space import NodalSpace
from feuot.fem.time_axis import TimeAxis
from feuot.runtime.arrays import LANES, Floats
from feuot.runtime.ranks import bounds, total
from feuot.settings import Settings

TIME_DEGREE = 4
"""The default. It costs little more than degree 1, and has a several times smaller error."""

SLICES_IN_A_WIDTH = 1.5
"""How many slices it should take the mass to pass a feature of the data, or two nodes if wider."""

MOST_STEPS = 4 * LANES
BINS = 256


def travel(space: NodalSpace, loads: Floats) -> float:
    """A lower bound on the mass's rms displacement, from its shadows on the axes. Collective.

    The lighter density is first topped up evenly, as the source would do.
    """
    comm, masses = space.comm, total(space.comm, loads.sum(axis=1))
    loads = loads + np.outer(masses.max() - masses, space.weights / space.volume)
    square, levels = 0.0, (np.arange(4 * BINS) + 0.5) / (4 * BINS) * masses.max()
    points = space.points[:, : space.mesh.geometry.dim]
    for x, low, high in zip(points.T, *bounds(comm, points), strict=True):
        edges = np.linspace(low, high, BINS + 1)
        # Shifted, so that no node of a regular grid lies on an edge, where rounding would decide.
        bins = ((x - low) / (high - low or 1.0) * (BINS - 1) + 0.37).astype(int)
        shadows = total(comm, np.array([np.bincount(bins, row, BINS) for row in loads]))
        first, last = (np.interp(levels, np.cumsum([0, *shadow]), edges) for shadow in shadows)
        square += float(np.mean((first - last) ** 2))
    return math.sqrt(square)


def _feature_width(patches: Patches, loads: Floats) -> float:
    """‖μ‖/‖∇μ‖ for the narrower density: σ for a Gaussian in the plane. Collective."""
    space = patches.space
    densities = (loads / space.weights).T
    sizes = total(space.comm, space.weights @ densities**2)
    slopes = total(space.comm, space.weights @ patches.mean_square_gradients(densities))
    return math.sqrt(min(sizes[slopes > 0] / slopes[slopes > 0], default=math.inf))


def time_axis(patches: Patches, loads: Floats, settings: Settings, scale: float = 1.0) -> TimeAxis:
    """The axis that the settings ask for, or else that the data needs. Collective.

    Args:
        patches: The gradient forms of the nodes.
        loads: Those of the densities.
        settings: The options of the solve.
        scale: The length that the `patches` give a unit of ordinary length.
    """
    steps, space = settings.steps, patches.space
    if steps is None:
        first, ends = settings.model.ends.origin(loads), settings.model.ends.targets(loads)
        way = SLICES_IN_A_WIDTH * max(travel(space, np.array([first, last])) for last in ends)
        needed = way / (2 * space.spacing)
        if needed > LANES:
            needed = min(needed, way * scale / _feature_width(patches, loads))
        # Fewer than whole lanes would cost the same.
        steps = min(LANES * max(math.ceil(needed / LANES), 1), MOST_STEPS)
    return TimeAxis.graded(steps, settings.time_degree or max(settings.degree, TIME_DEGREE))
