"""Following the discrete flow from the nodes along all legs.

Curves that the source begins late leave a wall or a seam one after the other, and those round an
obstacle touch it one after the other. At any one time, many of them coincide. So the curves are
labelled anew as they are traced, such that each label keeps a like share of space and time.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from feuot.geodesics.coarse_labels import label_space
from feuot.geodesics.curves import Curves
from feuot.geodesics.flow import Flow
from feuot.geodesics.labels import Labels
from feuot.geodesics.legs import Leg
from feuot.mesh.cell_maps import interpolate
from feuot.mesh.walking import Particles
from feuot.runtime.arrays import Floats, pad_to_3d
from feuot.runtime.ranks import largest

WIDEST = 2.0
"""Curves are labelled anew once one carries this many times its label's volume, on average."""


def _relabelled(curves: Curves, volumes: Floats) -> Curves:
    """Choose new curves among the old, such that these nodal `volumes` are shared out evenly."""
    labels, space = curves.labels, curves.labels.space
    (chi,) = labels.poisson.solve(np.ones(space.size), (1 - volumes)[None], 1e-3)
    shift = pad_to_3d(labels.boundary.tangential(space.gradient(chi)))
    spread = labels.move(space.particles, space.points + shift).points
    found = labels.find(spread, space.points)
    apart = space.points - found.values(
        partial(interpolate, space.basis, values=space.with_ghosts(spread))
    )
    return curves.resampled(labels, found, apart - space.periods.shortest(apart))


def follow_flow(legs: list[Leg]) -> Curves:
    """Carry the nodes of the `label_space` along each leg. Collective."""
    solution, segments = legs[0].solution, legs[0].joints - 1
    space = label_space(legs)
    labels = Labels(space, space, solution.convex)
    flows = [Flow(leg.solution, labels.boundary) for leg in legs]
    points, cells = (np.array([[each]] * len(legs)) for each in space.particles)
    potentials = np.array([[flow.potential(legs[0].start)] for flow in flows])
    curves, volumes = Curves(labels, legs, points, cells, potentials), np.ones(cells.shape)
    for j in range(1, segments + 1):
        tips = []
        for k, (leg, flow) in enumerate(zip(legs, flows, strict=True)):
            tip = Particles(curves.joints[k, -1], curves.cells[k, -1])
            tip, potential = flow.carry(tip, leg.time((j - 1) / segments), leg.time(j / segments))
            tips.append((*labels.move(tip, tip.points), potential))
        points, cells, potentials = (
            np.concatenate([old, np.array(new)[:, None]], axis=1)
            for old, *new in zip(
                (curves.joints, curves.cells, curves.potentials), *tips, strict=True
            )
        )
        curves = replace(curves, joints=points, cells=cells, potentials=potentials)
        if j < segments:
            latest = np.array([[labels.volumes(tip[0])] for tip in tips])
            volumes = np.maximum(np.concatenate([volumes, latest], axis=1), 0.0)
            # The joints that are still to come count like the latest.
            whole = volumes.sum(axis=1) + (segments - j) * volumes[:, -1]
            mean = curves.weights @ whole / (segments + 1)
            if largest(space.comm, mean) > WIDEST:
                curves = _relabelled(curves, mean)
                volumes = curves.volumes
    return curves
