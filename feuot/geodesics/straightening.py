"""Pulling curves taut between their ends.

The discrete optimum spreads mass on its way and gathers it again, which cancels from end to end. A
true curve is a geodesic, and its mass keeps its momentum: it slows down as it grows.
"""

import math
from dataclasses import replace

import numpy as np

from feuot.geodesics.curves import Curves
from feuot.mesh.walking import Particles
from feuot.runtime.arrays import Floats


def _lines(curves: Curves, durations: Floats) -> Floats:
    """The joints on straight lines, given the time that a unit of momentum takes for each piece."""
    ends, elapsed = curves.joints[:, -1], np.cumsum(durations, axis=1)
    pulls = curves.weights[:, None, None] / elapsed[:, -1]
    middle = (pulls * ends).sum(axis=0) / pulls.sum(axis=0)
    shares = np.concatenate([0 * elapsed[:, :1], elapsed], axis=1) / elapsed[:, -1:]
    return np.asarray(middle + shares * (ends - middle)[:, None])


def _geodesics(curves: Curves, durations: Floats) -> Curves:
    """Birkhoff's shortening: each joint walks towards the line between its neighbours."""
    joints, cells, count = curves.joints.copy(), curves.cells.copy(), curves.cells.shape[1]
    pulls = curves.weights[:, None, None] / durations[:, 0]
    shares = durations[:, :-1] / (durations[:, :-1] + durations[:, 1:])

    def walk(k: int, j: int, target: Floats, factor: float) -> None:
        here, rows = Particles(joints[k, j], cells[k, j]), k if j else slice(None)
        target = here.points + factor * (target - here.points)
        joints[rows, j], cells[rows, j] = curves.labels.move(here, target)

    # Young's over-relaxation needs about one sweep for each segment. Two plain ones end it.
    segments = 2 * (count - 1)
    for factor in [2 / (1 + np.sin(np.pi / segments))] * segments + [1.0] * 2:
        for j in (*range(1, count - 1, 2), *range(2, count - 1, 2)):
            for k, (before, _, after) in enumerate(joints[:, j - 1 : j + 2]):
                walk(k, j, before + shares[k, j - 1] * (after - before), factor)
        walk(0, 0, (pulls * joints[:, 1]).sum(axis=0) / pulls.sum(axis=0), factor)
    return replace(curves, joints=joints, cells=cells)


def straightened(curves: Curves, share: Floats) -> Curves:
    """Move each curve by its `share` of the way to the geodesic between its ends. Collective."""
    growth = curves.to_joints.growth[..., None]
    durations = 1 / np.sqrt(growth[:, 1:] * growth[:, :-1])
    taut, space = _lines(curves, durations), curves.labels.space
    if (rays := curves.legs[0].rays) or not curves.labels.convex:
        found = (
            rays.geodesics(curves.joints, curves.weights, durations)
            if rays
            else _geodesics(curves, durations).joints
        )
        bends = np.moveaxis(found - taut, 2, 0)
        rows = bends.reshape(space.size, math.prod(bends.shape[1:]))
        if not space.cells.is_flat:  # the corners of facets deflect geodesics at random
            rows = space.averaged(space.averaged(rows))
        taut += np.moveaxis(rows.reshape(bends.shape), 0, 2)
    return curves.moved(curves.joints + share[:, None] * (taut - curves.joints))
