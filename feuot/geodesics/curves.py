"""A family of curves, one for each label, and what the source does to the mass on each.

Along a curve that carries the volume V, the continuity equation is d(μ V)/dt = g V. The source g is
f(t) + (a + b μ) Φ, so it adds to the mass μ V, or multiplies it.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np

from feuot.geodesics.labels import Labels
from feuot.geodesics.legs import Leg
from feuot.mesh.cell_maps import interpolate
from feuot.mesh.point_ownership import PointOwnership
from feuot.mesh.walking import Particles
from feuot.runtime.arrays import Floats, Integers
from feuot.runtime.ranks import total


def between(values: Floats, share: float) -> Floats:
    """The linear interpolant, at a share from 0 to 1, of rows that are given at even shares."""
    place = share * (len(values) - 1)
    low = min(int(place), len(values) - 2)
    return np.asarray((low + 1 - place) * values[low] + (place - low) * values[low + 1])


class Change(NamedTuple):
    """A mass m where the legs meet becomes `growth` m + `made` further along."""

    growth: Floats
    made: Floats


@dataclass(frozen=True)
class Curves:
    """Stars of polygons, whose legs share their first joint. All methods are collective.

    Between the labels' nodes, everything is interpolated.

    Attributes:
        labels: The mesh of labels.
        legs: Where the legs lead.
        joints: The points at even times, shape (legs, joints, owned nodes, 3).
        cells: The global number of the domain's cell that holds each joint.
        potentials: Φ at each joint.
    """

    labels: Labels
    legs: list[Leg]
    joints: Floats
    cells: Integers
    potentials: Floats

    @property
    def weights(self) -> Floats:
        """The legs' weights. Not collective."""
        return np.array([leg.weight for leg in self.legs])

    def mean(self, values: Floats) -> Floats:
        """The mean over all legs and times of values at the joints. Not collective."""
        return np.tensordot(self.weights, values.mean(axis=1), 1)

    def motion(self, leg: int, share: float) -> tuple[Floats, Floats]:
        """Where the curves are at a share of one leg, and their velocity there."""
        joints, span = self.joints[leg], self.legs[leg].span
        if rays := self.legs[0].rays:
            low = min(int(place := share * (len(joints) - 1)), len(joints) - 2)
            points, velocity = rays.between(joints[low], joints[low + 1], place - low)
            return points, velocity * (len(joints) - 1) / span
        count = len(joints)
        slopes = np.array(np.gradient(np.eye(count), axis=0, edge_order=2 if count > 2 else 1)) * (
            count - 1
        )
        return between(joints, share), np.tensordot(between(slopes, share), joints, 1) / span

    def moved(self, targets: Floats) -> Self:
        """The same curves with their joints walked towards these targets."""
        joints, cells, boundary = targets.copy(), self.cells.copy(), self.labels.boundary
        walked = list(np.ndindex(cells.shape[:2]))
        if self.labels.convex:  # nothing is in the way, so only the ends keep up their cells
            wall = np.s_[:, :-1, boundary.nodes]
            joints[wall], walked = (
                boundary.nearest(joints[wall]),
                [(k, -1) for k in range(len(cells))],
            )
        for index in walked:
            start = Particles(self.joints[index], self.cells[index])
            joints[index], cells[index] = self.labels.move(start, targets[index])
        return replace(self, joints=joints, cells=cells)

    def with_ends_moved(self, moves: Floats, lasting: Floats) -> Self:
        """Move each leg's end, and with it the other joints of curves that are `lasting`."""
        shares = np.linspace(0, 1, self.cells.shape[1])[:, None, None]
        steps = (1 - shares) * np.tensordot(self.weights, moves, 1) + shares * moves[:, None]
        steps[:, :-1] *= lasting[:, None]
        return self.moved(self.joints + steps)

    def resampled(self, labels: Labels, found: PointOwnership, turns: Floats | float = 0.0) -> Self:
        """The curves at some points among the present labels, as those of new labels.

        Args:
            labels: The new labels.
            found: Where each of their owned nodes lies among the present ones.
            turns: The whole periods by which each of the new curves is to be shifted.
        """
        space = self.labels.space
        values = np.concatenate([self.joints, self.potentials[..., None]], axis=3)
        values = space.with_ghosts(np.moveaxis(values, 2, 0))
        cells = space.with_ghosts(np.moveaxis(self.cells, 2, 0).astype(float))
        values = np.moveaxis(found.values(partial(interpolate, space.basis, values=values)), 0, 2)
        cells = np.moveaxis(found.values(partial(self.labels.nearest_node, cells)), 0, 2)
        joints, potentials = values[..., :3] + turns, values[..., 3].copy()
        near = type(self)(labels, self.legs, joints, cells.astype(np.int64), potentials)
        return near.moved(joints)

    @cached_property
    def volumes(self) -> Floats:
        """The volume at each joint, for a unit of the labels' volume."""
        middle = self.labels.volumes(self.joints[0, 0])
        return np.array([[middle, *map(self.labels.volumes, leg[1:])] for leg in self.joints])

    @cached_property
    def _reaction(self) -> tuple[Floats, Floats]:
        """The source's coefficients a and b, in a shape that broadcasts against the joints'."""
        source, points = self.legs[0].solution.problem.model.source, self.joints.reshape(-1, 3)
        empty, unit = (source.reaction(points, np.full((1, 1), mass)) for mass in (0.0, 1.0))
        shape = (1, 1, 1) if empty.size == 1 else self.cells.shape
        return empty.reshape(shape), (unit - empty).reshape(shape)

    @cached_property
    def _rates(self) -> list[Floats]:
        """What the terms in Φ add in a unit of time to the mass, and to its logarithm."""
        added, relative = self._reaction
        return [added * self.potentials * self.volumes, relative * self.potentials]

    def _change(self, leg: int, plain: Floats, uniform: Floats) -> Change:
        added, relative = (plain @ each[leg] for each in self._rates)
        return Change(np.exp(np.clip(relative, -50, 50)), added + uniform @ self.volumes[leg])

    def change(self, leg: int, share: float) -> Change:
        """What the source does to each curve's mass, up to a share of one leg."""
        return self._change(leg, *self.legs[leg].integration(share))

    @cached_property
    def to_joints(self) -> Change:
        """The `change` up to every joint."""
        changes = [self._change(k, *leg.to_joints) for k, leg in enumerate(self.legs)]
        return Change(*map(np.array, zip(*changes, strict=True)))

    @property
    def to_ends(self) -> Change:
        """The `change` over each whole leg, shape (legs, owned nodes)."""
        return Change(*(each[:, -1] for each in self.to_joints))

    @cached_property
    def turnover(self) -> Floats:
        """The density that the source makes and removes along each curve, whatever it carries."""
        totals = [np.abs(np.diff(leg.to_joints[1].sum(axis=1))).sum() for leg in self.legs]
        uniform = np.divide(totals, [abs(leg.span) for leg in self.legs])
        return self.mean(np.abs(self._reaction[0] * self.potentials)) + self.weights @ uniform

    def reaction(self, masses: Floats) -> Floats:
        """The derivative of the source in Φ at every joint, given the masses there."""
        added, relative = self._reaction
        return np.asarray(added * self.volumes + relative * masses)

    def with_total_source(self, masses: Floats) -> Self:
        """Correct Φ, which is only sampled, such that at all times it makes the solver's source."""
        space, shares = self.labels.space, np.linspace(0, 1, self.cells.shape[1])
        made = self.reaction(masses) * self.potentials
        sums, sizes = total(space.comm, np.array([made, np.abs(made)]) @ space.weights)
        if not sizes.all():
            return self
        means = np.array([leg.solution.source(leg.start + shares * leg.span) for leg in self.legs])
        change = ((means * space.volume - sums) / sizes)[..., None] * np.abs(self.potentials)
        return replace(self, potentials=self.potentials + change)
