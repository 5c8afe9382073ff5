"""A family of curves, one for each node, and the volume that each carries along."""

import math
from functools import cached_property, partial
from itertools import combinations
from typing import NamedTuple

import numpy as np

from feuot.discretization.space import NodalSpace
from feuot.geometry.cell_maps import interpolate
from feuot.geometry.finder import find_nearest
from feuot.runtime.arrays import Floats


class Passing(NamedTuple):
    """The curves through some points at one time.

    Attributes:
        start: Where they are at t = 0, shape (n, 3).
        end: Where they are at t = 1.
        velocity: Their velocity.
        volumes: The coefficients of their volumes in `Curves.volume_basis`.
    """

    start: Floats
    end: Floats
    velocity: Floats
    volumes: Floats


def stretch(gradients: Floats, dimension: int) -> Floats:
    """The factor by which a map with these gradients changes volume; signed on a flat domain."""
    size = gradients.shape[-1]
    if size > dimension:
        gram = gradients.swapaxes(-1, -2) @ gradients
        minors = (
            gram[..., rows, :][..., rows]
            for rows in map(list, combinations(range(size), dimension))
        )
        return np.sqrt(np.maximum(sum(stretch(minor, dimension) for minor in minors), 0.0))
    a = np.moveaxis(gradients, (-2, -1), (0, 1))
    if size < 3:
        return a[0, 0] if size == 1 else a[0, 0] * a[1, 1] - a[0, 1] * a[1, 0]
    return (a[0] * np.cross(a[1], a[2], axis=0)).sum(axis=0)


def _hats(times: Floats | float, count: int) -> Floats:
    return np.maximum(
        1 - np.abs(np.asarray(times)[..., None] * (count - 1) - np.arange(count)), 0.0
    )


class Curves:
    """Polygons through `joints` at even times, and between the nodes their interpolants.

    Attributes:
        joints: Shape (times, local nodes, 3). Straight lines have two.
        sample_times: Volumes at these times determine those at all others.
        priority: For each cell, its right to a point where curves cross.
    """

    def __init__(self, space: NodalSpace, joints: Floats) -> None:
        """`joints` holds the owned nodes. Collective."""
        self.space, self.straight = space, len(joints) == 2
        self.joints = np.array([space.with_ghosts(joint) for joint in joints])
        self.sample_times = np.linspace(
            0, 1, space.cells.dimension + 1 if self.straight else len(joints)
        )
        self.priority = np.zeros(len(space.cell_nodes))

    def volume_basis(self, times: Floats) -> Floats:
        """Bernstein's polynomials along lines, else hat functions; shape (times, coefficients)."""
        if not self.straight:
            return _hats(times, len(self.joints))
        d, t = self.space.cells.dimension, times[..., None]
        j = np.arange(d + 1)
        return [math.comb(d, k) for k in j] * t**j * (1 - t) ** (d - j)

    def coefficients(self, volumes: list[Floats]) -> Floats:
        """In a new last axis, from the volumes at `sample_times`."""
        return np.stack(volumes, axis=-1) @ np.linalg.inv(self.volume_basis(self.sample_times)).T

    def positions(self, t: float) -> Floats:
        """The local nodes' curves at a time."""
        return np.tensordot(_hats(t, len(self.joints)), self.joints, 1)

    @cached_property
    def gradients(self) -> Floats:
        """Of the joints, at the owned nodes. Collective at first."""
        space = self.space
        return np.array(
            [
                space.gradient(joint[: space.size, : space.mesh.geometry.dim])
                for joint in self.joints
            ]
        )

    @cached_property
    def volumes(self) -> Floats:
        """The coefficients at the local nodes. Collective at first."""
        between = (
            np.tensordot(_hats(t, len(self.joints)), self.gradients, 1) for t in self.sample_times
        )
        stretches = [stretch(gradients, self.space.cells.dimension) for gradients in between]
        return self.space.with_ghosts(self.coefficients(stretches))

    def sound(self, volumes: Floats) -> Floats:
        """The nearest coefficients that an optimal map can have.

        Along lines they are mixed volumes, which are positive and log-concave.
        """
        volumes = np.maximum(volumes, 1e-3)
        if self.straight and volumes.shape[1] > 2:
            share = np.linspace(0, 1, volumes.shape[1])[1:-1]
            least = volumes[:, :1] * (volumes[:, -1:] / volumes[:, :1]) ** share
            volumes[:, 1:-1] = np.maximum(volumes[:, 1:-1], least)
        return volumes

    def interpolated(self, points: Floats, t: float, values: Floats) -> Floats:
        """What the curves through these points carry, given it for the local nodes. Collective."""
        space = self.space
        locator = space.locator.moved(space.basis, self.positions(t))
        locator.priority = self.priority
        thickness = 0.0 if space.cells.is_flat else 0.25 * space.cell_size
        found = find_nearest(space.comm, locator, points, space.cell_size, thickness)
        return found.values(partial(interpolate, space.basis, values=values))

    def through(self, points: Floats, t: float) -> Passing:
        """At points of shape (n, 3). Where no curve passes, the nearest is shifted. Collective."""
        count, here = len(self.joints), self.positions(t)
        slopes = np.gradient(
            np.eye(count), 1 / (count - 1), axis=0, edge_order=1 if self.straight else 2
        )
        velocities = np.tensordot(_hats(t, count) @ slopes, self.joints, 1)
        columns = np.hstack(
            [self.joints[0] - here, self.joints[-1] - here, velocities, self.volumes]
        )
        back, ahead, velocity, volumes = np.split(
            self.interpolated(points, t, columns), [3, 6, 9], axis=1
        )
        return Passing(points + back, points + ahead, velocity, self.sound(volumes))

    def follow(self, points: Floats, times: Floats) -> Floats:
        """Where the curves that start at these points are; shape (times, n, 3). Collective."""
        moves = self.interpolated(points, 0.0, (self.joints - self.joints[0]).swapaxes(0, 1))
        return points + np.einsum("tj,njx->tnx", _hats(times, len(self.joints)), moves)
