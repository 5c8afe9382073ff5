"""A family of curves, one for each node, and the volume that each carries along."""

import math
from functools import cached_property, partial
from itertools import combinations
from typing import NamedTuple

import numpy as np

from feuot.fem.space import NodalSpace
from feuot.mesh.cell_maps import interpolate
from feuot.mesh.locator import Locator
from feuot.mesh.point_ownership import PointOwnership, find_nearest
from feuot.runtime.arrays import Floats, Mask, pad_to_3d
from feuot.runtime.ranks import largest

SQUEEZE = 0.25
"""Below this share of the volume that a straight line keeps, mass is squeezed onto a wall."""


class CurvesThrough(NamedTuple):
    """The curves through some points at one time.

    Attributes:
        start: Where they are at t = 0, shape (n, 3).
        end: Where they are at t = 1.
        velocity: Their velocity.
        lasting: See `Curves`.
        volumes: The coefficients of their volumes in `Curves.volume_basis`.
    """

    start: Floats
    end: Floats
    velocity: Floats
    lasting: Floats
    volumes: Floats


def jacobian_det(gradients: Floats, dimension: int) -> Floats:
    """The factor by which a map with these gradients changes volume; signed on a flat domain."""
    size = gradients.shape[-1]
    if size > dimension:
        gram = gradients.swapaxes(-1, -2) @ gradients
        minors = (gram[..., *np.ix_(rows, rows)] for rows in combinations(range(size), dimension))
        return np.sqrt(np.maximum(sum(jacobian_det(minor, dimension) for minor in minors), 0.0))
    a = np.moveaxis(gradients, (-2, -1), (0, 1))
    if size < 3:
        return a[0, 0] if size == 1 else a[0, 0] * a[1, 1] - a[0, 1] * a[1, 0]
    return (a[0] * np.cross(a[1], a[2], axis=0)).sum(axis=0)


def _hats(times: Floats | float, count: int) -> Floats:
    offsets = np.asarray(times)[..., None] * (count - 1) - np.arange(count)
    return np.maximum(1 - np.abs(offsets), 0.0)


class Curves:
    """Polygons through `joints` at even times, and between the nodes their interpolants.

    Attributes:
        joints: Shape (times, local nodes, 3). Straight lines have two.
        lasting: For each owned node, 1 if its curve holds mass from t = 0 to 1, and 0 if not.
        sample_times: Volumes at these times determine those at all others.
        priority: For each cell, its right to a point where curves cross.
    """

    def __init__(self, space: NodalSpace, joints: Floats, lasting: Floats) -> None:
        """Take the `joints` and `lasting` of the owned nodes, and add the ghosts'. Collective."""
        self.space, self.straight, self.lasting = space, len(joints) == 2, lasting
        self.joints = np.array([space.with_ghosts(joint) for joint in joints])
        count = space.cells.dimension + 1 if self.straight else len(joints)
        self.sample_times = np.linspace(0, 1, count)
        self._lasting = space.with_ghosts(lasting)[:, None]
        self.priority = np.zeros(len(space.cell_nodes))

    def volume_basis(self, times: Floats) -> Floats:
        """Bernstein's polynomials along lines, else hat functions; shape (times, coefficients)."""
        if not self.straight:
            return _hats(times, len(self.joints))
        d, t = self.space.cells.dimension, times[..., None]
        j = np.arange(d + 1)
        return [math.comb(d, k) for k in j] * t**j * (1 - t) ** (d - j)

    def coefficients(self, volumes: list[Floats]) -> Floats:
        """The coefficients of volumes, in a new last axis, from their values at `sample_times`."""
        return np.stack(volumes, axis=-1) @ np.linalg.inv(self.volume_basis(self.sample_times)).T

    def positions(self, t: float) -> Floats:
        """The local nodes' curves at a time."""
        return np.tensordot(_hats(t, len(self.joints)), self.joints, 1)

    @cached_property
    def gradients(self) -> Floats:
        """The joints' Jacobians, shape (times, owned nodes, d, d). Collective at first."""
        owned = self.joints[:, : self.space.size, : self.space.mesh.geometry.dim]
        return np.array([self.space.gradient(joint) for joint in owned])

    @cached_property
    def raw_volumes(self) -> Floats:
        """The coefficients of the volume along each local node's curve. Collective at first."""
        hats, d = _hats(self.sample_times, len(self.joints)), self.space.cells.dimension
        volumes = [jacobian_det(np.tensordot(row, self.gradients, 1), d) for row in hats]
        return self.space.with_ghosts(self.coefficients(volumes))

    @cached_property
    def volumes(self) -> Floats:
        """The volumes, smoothed on a surface, where geodesics focus and part at facets' corners."""
        space, raw = self.space, self.raw_volumes
        if space.cells.is_flat:
            return raw
        even = raw[: space.size, [0, -1]] @ [1 - self.sample_times, self.sample_times] + 1e-3
        return space.with_ghosts(even * space.averaged(space.averaged(raw[: space.size] / even)))

    def sound(self, volumes: Floats) -> Floats:
        """The nearest coefficients that an optimal map can have.

        Along lines they are mixed volumes, which are positive and log-concave. Bent curves may keep
        less volume, but below `SQUEEZE` of that, the mass is no density that a mesh can show.
        """
        volumes, share = np.maximum(volumes, 1e-3), np.linspace(0, 1, volumes.shape[1])[1:-1]
        least = volumes[:, :1] * (volumes[:, -1:] / volumes[:, :1]) ** share
        volumes[:, 1:-1] = np.maximum(volumes[:, 1:-1], least * (1.0 if self.straight else SQUEEZE))
        return volumes

    def interpolated(self, points: Floats, t: float, values: Floats) -> Floats:
        """What the curves through these points carry, given it for the local nodes. Collective."""
        space = self.space
        locator = Locator(space.basis, self.positions(t), space.locator.rounding, space.locator)
        locator.priority, locator.sure = self.priority, self._unrivalled(t)
        thickness = 0.0 if space.cells.is_flat else 0.25 * space.cell_size
        if space.periodic is not None:  # the curves fill one period, but not the box
            points = space.periods.wrapped(pad_to_3d(points))
            images, best = points.copy(), np.full(len(points), np.inf)
            for shift in space.periods.shifts:
                rows = np.flatnonzero(best > 0)
                shifted, reach = points[rows] + shift, space.cell_size
                distance = PointOwnership(space.comm, locator, shifted, reach, thickness).distance
                rows, distance = rows[distance < best[rows]], distance[distance < best[rows]]
                best[rows], images[rows] = distance, points[rows] + shift
            points = images
        found = find_nearest(space.comm, locator, points, space.cell_size, thickness)
        return found.values(partial(interpolate, space.basis, values=values))

    def _unrivalled(self, t: float) -> Mask:
        """The cells that outrank all those near a fold, where curves cross. Collective."""
        inverted = self.raw_volumes @ self.volume_basis(np.array(t)) <= 0.1
        inverted |= not self.space.cells.is_flat  # on a surface, volumes have no sign
        rivals = self.priority[inverted[self.space.cell_nodes].any(axis=1)]
        return self.priority > 2 * largest(self.space.comm, rivals, -np.inf)

    @cached_property
    def _carried(self) -> Floats:
        return np.hstack([self.joints[0], self.joints[-1], self._lasting, self.volumes])

    def _bent(self, t: float) -> Floats:
        """What `_carried` holds, and then each curve's position and velocity at the time `t`."""
        count = len(self.joints)
        slopes = np.gradient(np.eye(count), 1 / (count - 1), axis=0, edge_order=2)
        velocities = np.tensordot(_hats(t, count) @ slopes, self.joints, 1)
        return np.hstack([self._carried, self.positions(t), velocities])

    def through(self, points: Floats, t: float) -> CurvesThrough:
        """The curves through points of shape (n, 3) at the time `t`, or the nearest. Collective."""
        count = len(self.joints)
        values = self.interpolated(points, t, self._carried if self.straight else self._bent(t))
        start, end, lasting, volumes = np.hsplit(values[:, : self._carried.shape[1]], [3, 6, 7])
        if self.straight:
            velocity, here = end - start, start + t * (end - start)
        else:
            here, velocity = np.hsplit(values[:, -6:], 2)
        # A bent curve cannot be shifted, except close to the end that it belongs to.
        first, last = (1.0, 1.0) if self.straight else _hats(t, count)[[0, -1]]
        gap = self.space.periods.shortest(points - here)
        lasts = np.clip(lasting[:, 0], 0.0, 1.0)
        start, end = start + first * gap, end + last * gap
        return CurvesThrough(start, end, velocity, lasts, self.sound(volumes))

    def follow(self, points: Floats, times: Floats) -> tuple[Floats, Floats]:
        """The curves that start at these points, shape (times, n, 3), and `lasting`. Collective."""
        moves = (self.joints - self.joints[0]).swapaxes(0, 1).reshape(-1, 3 * len(self.joints))
        found = self.interpolated(points, 0.0, np.hstack([moves, self._lasting]))
        moves = found[:, :-1].reshape(-1, len(self.joints), 3)
        moves = np.einsum("tj,njx->tnx", _hats(times, len(self.joints)), moves)
        return points + moves, found[:, -1]
