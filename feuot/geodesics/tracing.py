"""From the discrete flow to curves that carry the right mass, for paths and barycenters alike.

The discrete optimum spreads mass on its way and gathers it again, which cancels from end to end. So
curves are traced from each node, their *label*, and only their ends are kept:

1. The discrete velocity carries the labels to the ends.
2. Through empty space the flow means nothing, so those curves are replaced by a smooth extension.
3. A few Newton steps on the Monge-Ampère equation move the ends until they agree on the mass.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from feuot.fem.discrete_solution import DiscreteSolution
from feuot.geodesics.curves import Curves
from feuot.geodesics.flow import Flow
from feuot.geodesics.mass_balance import FINE
from feuot.geodesics.poisson import Poisson
from feuot.mesh.walking import Particles
from feuot.runtime.arrays import Floats, pad_to_3d

NEWTON_STEPS, GAIN = 4, 0.6
"""A step after the first may leave at most this share of the residual, or it only fits noise."""

VACUUM = 5e-3
"""In Newton's steps, empty space counts as having this share of the typical density."""


def _ramp(values: Floats, low: float, high: float) -> Floats:
    return np.clip((values - low) / (high - low), 0.0, 1.0)


def holds_mass(volume: Floats, density: Floats, made: float) -> Floats:
    """0 for a curve whose mass the source uses up before this end, and 1 if it lasts.

    Such a curve ends on a wall, or where two empty fronts meet. Its trace stays there, so that its
    volume collapses. The map itself may compress too, but then into data that outweigh the source.

    Args:
        volume: The curves' volumes at the end.
        density: The data there.
        made: The density that the source makes between the end and the label.
    """
    if made <= 0:
        return np.ones(len(volume))
    outweighs = _ramp(density * np.maximum(volume, 0.02) / made, 0.3, 1.0)
    return np.maximum(_ramp(volume, 0.15, 0.6), outweighs)


class Trial(NamedTuple):
    """Curves, and how well they carry the mass.

    Attributes:
        joints: The points of each label's curves.
        curves: The families of curves through them.
        masses: For each label, the masses that the ends of its curves give it; shape (ends, nodes).
        residual: The L1 distance between those masses, over their mean.
    """

    joints: list[Particles]
    curves: list[Curves]
    masses: Floats
    residual: float


class Tracer(ABC):
    """Traces curves from the nodes to several densities, and makes them agree on the mass.

    A subclass says where the curves lead. All methods are collective.

    Attributes:
        lasting: For each label, 1 if its curves hold mass from end to end, and 0 if not.
    """

    def __init__(self, paths: list[DiscreteSolution], rays: list[tuple[int, float]]) -> None:
        """Prepare the tracing.

        Args:
            paths: The solutions whose flows the curves follow.
            rays: For each joint: the joint at which its curve ends, and the share of the way from
                the label to that end at which it lies.
        """
        self._paths, self._rays, self._space = paths, rays, paths[0].space
        self._flows = [Flow(path, path.velocity) for path in paths]
        self._poisson, self.lasting = Poisson(self._space), np.ones(self._space.size)

    @abstractmethod
    def _follow_flow(self) -> list[Particles]:
        """The joints to which the discrete velocity carries the nodes."""

    @abstractmethod
    def measure(self, joints: list[Particles]) -> Trial:
        """The masses that the curves through these joints carry."""

    @abstractmethod
    def _lasting(self, trial: Trial) -> Floats:
        """Whether the source leaves each label's curves some mass at all their ends: 0 to 1."""

    @abstractmethod
    def _newton_direction(self, trial: Trial) -> Floats:
        """How far a full Newton step moves the joints, shape (joints, nodes, dimension)."""

    def trace(self, density: Floats) -> Trial:
        """The three steps of this module, given the solver's own `density` at the labels."""
        space, trial = self._space, self.measure(self._follow_flow())
        made = max(path.source_part(sign, 0.0, 1.0) for path in self._paths for sign in (1.0, -1.0))
        if made > 0:
            self.lasting = self._lasting(trial)
            trial = self.measure(trial.joints)
        trust = self._trust(density, trial.masses)
        if space.comm.allreduce((trust < 1).any()):
            extended = self.measure(self._extend(trial.joints, trust))
            # If the source makes much mass, the flow means something in thin places too.
            filled = made > VACUUM * self._typical(density)
            trial = trial if filled and trial.residual < extended.residual else extended
        return self._newton(trial)

    def _move(self, joint: Particles, points: Floats) -> Particles:
        """Walk towards the points. A convex domain has no walls, so cells are not kept up."""
        if self._paths[0].convex:
            return Particles(points, joint.cells)
        return self._space.adjacency.walk(joint, points)[0]

    def _typical(self, density: Floats) -> float:
        """The density at which the mass lies, on average."""
        return self._space.integral(density**2) / (self._space.integral(density) or 1.0)

    def _trust(self, density: Floats, by_end: Floats) -> Floats:
        """1 for a label in the bulk of the density, or whose masses agree; 0 in empty space."""
        density, *masses = map(self._space.averaged, (density, *by_end))
        usual = self._typical(density) or 1.0
        high = np.maximum(np.max(masses, axis=0), 1e-9 * usual)
        agreement = _ramp(np.min(masses, axis=0) / high, 0.6, 0.9) * _ramp(density / high, 0.1, 0.5)
        return np.maximum(_ramp(density / usual, 0.2, 0.8), agreement) ** 2

    def _extend(self, joints: list[Particles], trust: Floats) -> list[Particles]:
        """Replace the curves that are not trusted by a harmonic extension of the others."""
        labels, ends = self._space.particles, sorted({end for end, _ in self._rays})
        gdim, extended = self._space.mesh.geometry.dim, []
        moves = np.hstack([(joints[end].points - labels.points)[:, :gdim] for end in ends])
        smooth = np.hsplit(self._poisson.extend(moves, trust), len(ends))
        for (end, share), joint in zip(self._rays, joints, strict=True):
            target = labels.points + share * pad_to_3d(smooth[ends.index(end)])
            if share < 1:
                target += trust[:, None] * (joint.points - target)
            start = Particles(joint.points, np.where(trust > 0.5, joint.cells, labels.cells))
            extended.append(self._move(start, target))
        return extended

    def _relabelling(self, mass: Floats, excess: Floats) -> Floats:
        """The shift ∇χ of an end's labels with −div(`mass` ∇χ) = `excess`, tangent to the walls."""
        space, weight = self._space, np.maximum(mass, 0.0)
        weight = weight + VACUUM * (self._typical(weight) or 1.0)
        rtol = 1e-3 if space.global_size > FINE else 1e-6
        chi = self._poisson.solve(weight, excess * self.lasting * space.weights, rtol)
        return self._flows[0].walls(space.gradient(chi))

    def _newton(self, trial: Trial) -> Trial:
        """Take damped Newton steps on the Monge-Ampère equation, for as long as they pay."""
        for count in range(NEWTON_STEPS):
            before = trial.residual
            steps = list(zip(trial.joints, pad_to_3d(self._newton_direction(trial)), strict=True))
            for length in (1.0, 0.4) if count == 0 else (1.0,):
                moved = self.measure([self._move(j, j.points + length * s) for j, s in steps])
                if moved.residual < (GAIN * before if count else before):
                    trial = moved
                    break
            if trial.residual >= 0.9 * before:
                break
        return trial
