"""From the discrete flow to the characteristics of the problem itself.

The discrete optimum spreads mass on its way and gathers it again, which cancels from end to end.
So a curve is traced through each node at t = ½, its *label*, and only the two ends are kept. They
are Lipschitz functions of the label, however much the map stretches. Then:

1. Through empty space the flow means nothing, so those curves are replaced by a smooth extension.
2. A few Newton steps on the Monge-Ampère equation move the ends until the masses agree.
3. Between its ends each curve is pulled taut: a line, or a geodesic on a surface or round a wall.
"""

from typing import NamedTuple

import numpy as np

from feuot.discretization.discrete_solution import DiscreteSolution
from feuot.geometry.walking import Walkers
from feuot.monge.balance import FINE, Balance, balance
from feuot.monge.curves import Curves
from feuot.monge.ends import Ends
from feuot.monge.flow import Flow
from feuot.monge.poisson import Poisson
from feuot.runtime.arrays import Floats, in_three_columns

SEGMENTS = 16
"""The straight pieces of a curve on a surface or round an obstacle."""

SWEEPS, OVERRELAXATION = 12, 1.6
"""Of the shortening."""

NEWTON_STEPS, GAIN = 4, 0.6
"""A step after the first may leave at most this share of the residual, or it only fits noise."""

VACUUM = 5e-3
"""In Newton's steps, empty space counts as having this share of the typical density."""


class Characteristics(NamedTuple):
    """The curves, and how well they carry the mass."""

    curves: Curves
    balance: Balance


def _ramp(values: Floats, low: float, high: float) -> Floats:
    return np.clip((values - low) / (high - low), 0.0, 1.0)


class _Builder:
    """All methods are collective. In a convex domain, the joints' cells are not kept up."""

    def __init__(self, solution: DiscreteSolution, ends: Ends) -> None:
        self._solution, self._flow, self._ends = solution, Flow(solution), ends
        self._space, self._poisson = solution.space, Poisson(solution.space)
        self._times = np.linspace(0, 1, 2 if solution.convex else SEGMENTS + 1)
        self._lasting = np.ones(solution.space.size)
        self._gdim = solution.space.mesh.geometry.dim

    def judged(self, joints: list[Walkers]) -> Characteristics:
        curves = Curves(self._space, np.array([joint.points for joint in joints]), self._lasting)
        return Characteristics(curves, balance(self._solution, self._ends, curves))

    def _moved(self, joint: Walkers, points: Floats) -> Walkers:
        if self._solution.convex:
            return Walkers(points, joint.cells)
        return self._space.terrain.go(joint, points)[0]

    def traced(self) -> list[Walkers]:
        labels = self._space.walkers
        joints = [labels] * len(self._times)
        for end in (0.0, 1.0):
            ahead = [j for j, t in enumerate(self._times) if (t - 0.5) * (end - 0.5) > 0]
            for now, walkers in self._flow.trace(labels, 0.5, end):
                for j in ahead:
                    joints[j] = walkers
                ahead = [j for j in ahead if abs(self._times[j] - 0.5) > abs(now - 0.5)]
        return joints

    def _typical(self, density: Floats) -> float:
        """The density at which the mass lies, on average."""
        return self._space.integral(density**2) / (self._space.integral(density) or 1.0)

    def trust(self, masses: Balance) -> Floats:
        """1 for a label in the bulk of the mass, or whose masses agree; 0 in empty space."""
        density, forward, backward = map(
            self._space.averaged, (self._solution.multiplier(0.5), *masses[:2])
        )
        typical = self._typical(density) or 1.0
        high = np.maximum(np.maximum(forward, backward), 1e-9 * typical)
        agreement = _ramp(np.minimum(forward, backward) / high, 0.6, 0.9) * _ramp(
            density / high, 0.1, 0.5
        )
        return np.maximum(_ramp(density / typical, 0.2, 0.8), agreement) ** 2

    def lasting(self, curves: Curves) -> Floats:
        """0 for a curve whose mass the source uses up before t = 1, or begins to make after t = 0.

        Such a curve ends on a wall, or where two empty fronts meet. Its trace stays there, so that
        its volume collapses, and its two ends do not lie on the characteristic.
        """
        space, solution = self._space, self._solution
        volumes, result = np.maximum(curves.volumes[: space.size], 0.0), np.ones(space.size)
        first, last = (joint[: space.size] for joint in curves.joints[[0, -1]])
        densities = self._ends.at(first, last, sharp=False)
        for which, sign, span in ((0, 1.0, (0.0, 0.5)), (-1, -1.0, (0.5, 1.0))):
            made = solution.source_part(sign, *span)
            if made > 0:
                volume = volumes[:, which]
                # The map itself may compress, but then into data that outweigh the source.
                held = np.maximum(
                    _ramp(volume, 0.15, 0.6),
                    _ramp(
                        densities[which] * np.maximum(volume, 0.02) / made,
                        0.3,
                        1.0,
                    ),
                )
                result = np.minimum(result, held)
        return result

    def start(self) -> tuple[list[Walkers], Characteristics]:
        """The traced curves, extended through empty space, if there is any."""
        joints, solution = self.traced(), self._solution
        traced = self.judged(joints)
        if solution.problem.model.source.is_free:
            self._lasting = self.lasting(traced.curves)
            traced = self.judged(joints)
        trust = self.trust(traced.balance)
        if not self._space.comm.allreduce((trust < 1).any()):
            return joints, traced
        extended = self.judged(smooth := self.extended(joints, trust))
        # Where the source makes much mass, thin places still have a flow that means something.
        made = max(solution.source_part(sign, 0.0, 1.0) for sign in (1.0, -1.0))
        filled = made > 5e-3 * self._typical(solution.multiplier(0.5))
        if filled and traced.balance.residual < extended.balance.residual:
            return joints, traced
        return smooth, extended

    def extended(self, joints: list[Walkers], trust: Floats) -> list[Walkers]:
        labels = self._space.walkers
        moves = np.hstack([(joints[j].points - labels.points)[:, : self._gdim] for j in (0, -1)])
        back, ahead = map(in_three_columns, np.hsplit(self._poisson.extend(moves, trust), 2))
        result = []
        for t, joint in zip(self._times, joints, strict=True):
            target = labels.points + abs(2 * t - 1) * (back if t < 0.5 else ahead)
            if 0 < t < 1:
                target += trust[:, None] * (joint.points - target)
            start = Walkers(joint.points, np.where(trust > 0.5, joint.cells, labels.cells))
            result.append(self._moved(start, target))
        return result

    def newton_step(self, curves: Curves, masses: Balance) -> Floats:
        """To relabel the ends by ∓∇χ/2 changes backward − forward by div(mass ∇χ)."""
        space, (forward, backward, _) = self._space, masses
        weight = np.maximum(forward + backward, 0.0) / 2
        weight += VACUUM * (self._typical(weight) or 1.0)
        chi = self._poisson.solve(
            weight,
            (backward - forward) * curves.lasting * space.weights,
            1e-3 if space.global_size > FINE else 1e-6,
        )
        shift = self._flow.walls(space.gradient(chi))
        return in_three_columns(
            np.einsum("j,jngh,nh->jng", self._times - 0.5, curves.gradients, shift)
        )

    def corrected(
        self, joints: list[Walkers], best: Characteristics
    ) -> tuple[list[Walkers], Characteristics]:
        for count in range(NEWTON_STEPS):
            step, before = self.newton_step(*best), best.balance.residual
            needed = GAIN * before if count else before
            for length in (1.0, 0.4) if count == 0 else (1.0,):
                trial = [
                    self._moved(j, j.points + length * s) for j, s in zip(joints, step, strict=True)
                ]
                if (judged := self.judged(trial)).balance.residual < needed:
                    joints, best = trial, judged
                    break
            if best.balance.residual >= 0.9 * before:
                break
        return joints, best

    def pulled_taut(self, joints: list[Walkers]) -> list[Walkers]:
        """Birkhoff's shortening: each joint walks towards the middle of its neighbours."""
        for sweep in range(SWEEPS):
            factor = OVERRELAXATION if sweep < SWEEPS - 2 else 1.0
            for j in (*range(1, SEGMENTS, 2), *range(2, SEGMENTS, 2)):
                before, here, after = (joint.points for joint in joints[j - 1 : j + 2])
                joints[j] = self._moved(joints[j], here + factor * ((before + after) / 2 - here))
        return joints


def characteristics(solution: DiscreteSolution, ends: Ends) -> Characteristics:
    """Collective."""
    space, builder = solution.space, _Builder(solution, ends)
    joints, result = builder.corrected(*builder.start())
    if not result.curves.straight:
        result = builder.judged(builder.pulled_taut(joints))
    mass = space.with_ghosts(
        (result.balance.forward + result.balance.backward) * result.curves.lasting
    )
    result.curves.priority = mass[space.cell_nodes].mean(axis=1)
    return result
