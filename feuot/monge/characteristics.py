"""From the discrete flow to the characteristics of the problem itself.

The discrete optimum spreads mass on its way and gathers it again, which cancels from end to end.
So a curve is traced through each node at t = ½, its *label*, and only the two ends are kept. They
are Lipschitz functions of the label, however much the map stretches. Then:

1. Through empty space the flow means nothing, so those curves are replaced by a smooth extension.
2. A few Newton steps on the Monge-Ampère equation move the ends until the masses agree.
3. Between its ends each curve is pulled taut: a line, or a geodesic on a surface or round a wall.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from feuot.discretization.discrete_solution import DiscreteSolution
from feuot.geometry.walking import Walkers
from feuot.monge.balance import Balance, balance
from feuot.monge.curves import Curves
from feuot.monge.ends import Ends
from feuot.monge.flow import Flow
from feuot.monge.labels import held, is_filled, newton, relabelling, trusted
from feuot.monge.poisson import Poisson
from feuot.runtime.arrays import Floats, in_three_columns

SEGMENTS = 16
"""The straight pieces of a curve on a surface or round an obstacle."""

SWEEPS, OVERRELAXATION = 12, 1.6
"""Of the shortening."""


class Characteristics(NamedTuple):
    """The curves, and how well they carry the mass."""

    curves: Curves
    balance: Balance


type _Trial = tuple[list[Walkers], Characteristics]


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

    def lasting(self, curves: Curves) -> Floats:
        """Whether each curve holds mass at both of its ends."""
        size, made = self._space.size, self._solution.source_part
        first, last = self._ends.at(curves.joints[0, :size], curves.joints[-1, :size], sharp=False)
        return np.minimum(
            held(curves.volumes[:size, 0], first, made(1.0, 0.0, 0.5)),
            held(curves.volumes[:size, -1], last, made(-1.0, 0.5, 1.0)),
        )

    def start(self) -> _Trial:
        """The traced curves, extended through empty space, if there is any."""
        joints, solution = self.traced(), self._solution
        traced = self.judged(joints)
        if solution.problem.model.source.is_free:
            self._lasting = self.lasting(traced.curves)
            traced = self.judged(joints)
        density = solution.multiplier(0.5)
        trust = trusted(self._space, density, list(traced.balance[:2]))
        if not self._space.comm.allreduce((trust < 1).any()):
            return joints, traced
        extended = self.judged(smooth := self.extended(joints, trust))
        made = max(solution.source_part(sign, 0.0, 1.0) for sign in (1.0, -1.0))
        filled = is_filled(self._space, density, made)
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

    def newton_step(self, state: _Trial) -> Callable[[float], _Trial]:
        """The two ends are relabelled in opposite senses, each by half."""
        joints, (curves, (forward, backward, _)) = state
        excess = (backward - forward) * curves.lasting
        shift = self._flow.walls(
            relabelling(self._space, self._poisson, (forward + backward) / 2, excess)
        )
        steps = in_three_columns(
            np.einsum("j,jngh,nh->jng", self._times - 0.5, curves.gradients, shift)
        )

        def moved(length: float) -> _Trial:
            trial = [
                self._moved(j, j.points + length * s) for j, s in zip(joints, steps, strict=True)
            ]
            return trial, self.judged(trial)

        return moved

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
    joints, result = newton(
        builder.start(), lambda state: state[1].balance.residual, builder.newton_step
    )
    if not result.curves.straight:
        result = builder.judged(builder.pulled_taut(joints))
    mass = space.with_ghosts(
        (result.balance.forward + result.balance.backward) * result.curves.lasting
    )
    result.curves.priority = mass[space.cell_nodes].mean(axis=1)
    return result
