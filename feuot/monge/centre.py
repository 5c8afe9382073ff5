"""A barycenter's density, from the characteristics of its paths.

The solver's own density is as blurred as that in the middle of a path, and the remedy is the same
(`characteristics.py`). From each node a curve is traced to every input. Their ends are relabelled
until all inputs give the label the same mass, and that mass is put at the ends' weighted mean.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import compress

import numpy as np

from feuot.discretization.discrete_solution import DiscreteSolution
from feuot.monge.balance import balance
from feuot.monge.curves import Curves
from feuot.monge.ends import Ends
from feuot.monge.flow import Flow
from feuot.monge.labels import held, is_filled, newton, relabelling, trusted
from feuot.monge.path_error import ON_THE_MESH, TRUSTED, multiplier_error
from feuot.monge.poisson import Poisson
from feuot.runtime.arrays import Floats, in_three_columns
from feuot.runtime.notes import recording, warn

DISAGREEMENT = 2.0
"""The density's error over the inputs' mean distance from the mass that they agree on."""


@dataclass(frozen=True)
class _Star:
    """The curves to each input, and the masses that they carry back.

    Attributes:
        tips: The curves' ends, shape (inputs, owned nodes, 3).
        residual: The masses' weighted L1 distance from their mean, over its integral.
    """

    tips: Floats
    curves: list[Curves]
    masses: Floats
    residual: float


class _Tracer:
    """All methods are collective."""

    def __init__(self, legs: list[DiscreteSolution], weights: Floats, ends: list[Ends]) -> None:
        self._legs, self._weights, self._ends, self._space = legs, weights, ends, legs[0].space
        self._flows, self._poisson = [Flow(leg) for leg in legs], Poisson(self._space)
        self._lasting = np.ones(self._space.size)

    def judged(self, tips: Floats, sharp: bool = False) -> _Star:
        space, weights, mean = self._space, self._weights, np.tensordot(self._weights, tips, 1)
        curves = [Curves(space, np.array([mean, tip]), self._lasting) for tip in tips]
        parts = zip(self._legs, self._ends, curves, strict=True)
        masses = np.array([balance(*each, sharp, t=0.0).backward for each in parts])
        apart = self._lasting * (weights @ np.abs(masses - weights @ masses))
        whole = space.integral(np.maximum(weights @ masses, 0.0))
        return _Star(tips, curves, masses, space.integral(apart) / (whole or 1.0))

    def start(self) -> _Star:
        space, legs, size = self._space, self._legs, self._space.size
        tips = np.array([flow.carry(space.walkers, 0.0, 1.0).points for flow in self._flows])
        traced, density = self.judged(tips), legs[0].problem.ends[0]
        if legs[0].problem.model.source.is_free:
            for leg, ends, curves in zip(legs, self._ends, traced.curves, strict=True):
                last = ends.at(curves.joints[0, :size], curves.joints[1, :size], sharp=False)[1]
                lasts = held(curves.volumes[:size, -1], last, leg.source_part(-1.0, 0.0, 1.0))
                self._lasting = np.minimum(self._lasting, lasts)
            traced = self.judged(tips)
        trust, gdim = trusted(space, density, list(traced.masses)), space.mesh.geometry.dim
        if not space.comm.allreduce((trust < 1).any()):
            return traced
        moves = self._poisson.extend(np.hstack(list((tips - space.points)[..., :gdim])), trust)
        extended = self.judged(
            space.points + in_three_columns(np.array(np.hsplit(moves, len(legs))))
        )
        made = max(leg.source_part(sign, 0.0, 1.0) for leg in legs for sign in (1.0, -1.0))
        better = is_filled(space, density, made) and traced.residual < extended.residual
        return traced if better else extended

    def newton_step(self, star: _Star) -> Callable[[float], _Star]:
        mean, steps = self._weights @ star.masses, []
        for flow, curves, own in zip(self._flows, star.curves, star.masses, strict=True):
            shift = relabelling(self._space, self._poisson, mean, (own - mean) * self._lasting)
            steps.append(np.einsum("ngh,nh->ng", curves.gradients[-1], flow.walls(shift)))
        return lambda length: self.judged(star.tips + length * in_three_columns(np.array(steps)))


class Centre:
    """All methods are collective.

    Attributes:
        error: An estimate of the density's L1 error over its mass.
    """

    def __init__(self, solution: DiscreteSolution) -> None:
        """Traces at once. Where curves are not lines, the solver's own density stands in."""
        assert solution.centre is not None
        self.solution, self._space, problem = solution, solution.space, solution.problem
        weights, space = np.array(problem.weights), solution.space
        self._weights, self._curves = weights[weights > 0], list[Curves]()
        self._inputs = [Ends(leg.problem) for leg in solution.legs]
        self._legs = list(compress(solution.legs, weights))
        self._ends = list(compress(self._inputs, weights))
        self._own = space.evaluation(space.smoothed(solution.centre))
        self._is_blend = problem.is_trivial or (
            len(self._legs) == 1 and not problem.model.congestion
        )
        if self._is_blend:
            self.error = 0.0
        elif problem.model.unlike_the_paper or not solution.convex:
            self.error = multiplier_error(solution, [solution.centre])
        else:
            self.error = self._trace()

    def _trace(self) -> float:
        space, tracer = self._space, _Tracer(self._legs, self._weights, self._ends)
        star = newton(tracer.start(), lambda star: star.residual, tracer.newton_step)
        self._curves, mass = star.curves, np.maximum(self._weights @ star.masses, 0.0)
        lasting = star.curves[0].lasting
        for curves in star.curves:
            curves.priority = space.with_ghosts(mass * lasting)[space.cell_nodes].mean(axis=1)
        short = space.integral(mass * (1 - lasting)) / (space.integral(mass) or 1.0)
        residual = max(star.residual, tracer.judged(star.tips, sharp=True).residual)
        return min(DISAGREEMENT * residual + ON_THE_MESH * short, 1.0)

    def check(self) -> None:
        """Warn if the density is poor."""
        if self.error > TRUSTED:
            cure = (
                "use a smaller h" if self.solution.outcome.converged else "let the solve converge"
            )
            with recording(self.solution.notes):
                warn(f"the barycenter may be off by {self.error:.0%} (density_error); {cure}")

    def input(self, which: int, points: Floats) -> Floats:
        """One of the given densities, at points as for `at`."""
        return self._inputs[which].at(points, points, sharp=True)[1]

    def at_nodes(self) -> Floats:
        """At the owned nodes, with the right mass."""
        problem, space = self.solution.problem, self._space
        if self._is_blend:
            return problem.origin / space.weights
        density = self.at(space.points, sharp=False)
        return density * (self.solution.outcome.mass or 0.0) / (space.integral(density) or 1.0)

    def at(self, points: Floats, sharp: bool = True) -> Floats:
        """At each rank's own points in the domain, of shape (n, 3)."""
        if self._is_blend:
            return self._weights @ [ends.at(points, points, sharp)[1] for ends in self._ends]
        own = np.maximum(self._space.find_nearest(points).values(self._own), 0.0)
        if not self._curves:
            return own
        densities, tops = [], []
        for leg, ends, curves in zip(self._legs, self._ends, self._curves, strict=True):
            passing = curves.through(points, 0.0)
            volumes, last = passing.volumes, ends.at(passing.start, passing.end, sharp)[1]
            made = volumes @ leg.source_moments(curves.volume_basis, 0.0, 1.0)
            densities.append((last * volumes[:, -1] - made) / volumes[:, 0])
            tops.append(last + leg.source_part(-1.0, 0.0, 1.0))
        # As along a path, only the source lifts the density above all of its ends.
        traced = np.clip(self._weights @ densities, 0.0, np.max(tops, axis=0))
        return own + passing.lasting * (traced - own)
