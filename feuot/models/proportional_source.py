"""The source g = α μ Φ, at the cost g² / (α μ), for p = 2: Wasserstein-Fisher-Rao.

It adds α Φ²/2 to the Hamilton-Jacobi constraint. So √α Φ is one more component of the velocity, and
the projection of the kinetic cost serves. That component is split about the potential Φ₀(t) of
`even_growth.py`; `solvers/node_pass.py` has the algebra.
"""

import numpy as np

from feuot.fem.discrete_problem import NO_IMBALANCE, DiscreteProblem
from feuot.fem.state import State
from feuot.fem.time_axis import TimeAxis
from feuot.geodesics.path import MassPath
from feuot.models.even_growth import EvenGrowth, even_growth
from feuot.models.node_terms import NodeSums, NodeTerms
from feuot.models.source import MassBalance, Source, SourceTerms
from feuot.runtime.arrays import Floats, aligned_zeros
from feuot.runtime.ranks import total

GROWTH_AS_MOTION = 1e-3
"""This share of the cost of even growth counts as motion when the penalties are chosen.

Where nothing else moves, it keeps the steps in Φ well above the rounding of Φ itself.
"""


class ProportionalSource(Source):
    """g = α μ Φ, so the reaction coefficient is α μ. No part of it is uniform."""

    def _even(self, problem: DiscreteProblem) -> EvenGrowth:
        return even_growth(problem.time, problem.masses[0], problem.masses[1], self.alpha)

    def _even_potential(self, problem: DiscreteProblem) -> Floats:
        """Φ₀ at the padded slices."""
        return problem.time.value @ self._even(problem).potential

    def reaction(self, points: Floats, density: Floats) -> Floats:
        """α μ."""
        return self.alpha * density

    def node_terms(self, problem: DiscreteProblem) -> NodeTerms:
        """Φ₀ and α."""
        return NodeTerms(np.zeros(0), self._even_potential(problem)[None], self.alpha)

    def mass_balance(self, first: float, lasts: Floats, volume: float) -> MassBalance:
        """No uniform rate, and a bound a little below the cost 4 (√last − √first)² / α of growth.

        Errors are measured against the rest of the cost, which must not vanish if one density is a
        multiple of the other.
        """
        least = 0.999 * 4 * (lasts**0.5 - first**0.5) ** 2 / self.alpha
        return MassBalance(0 * lasts, 0 * lasts, least)

    def suffices_alone(self, problem: DiscreteProblem) -> bool:
        """Whether one density is a multiple of the other. Collective."""
        (first, last), (before, after) = problem.loads, problem.masses
        apart = total(problem.space.comm, np.abs(after * first - before * last).sum())
        return bool(apart <= NO_IMBALANCE * before * after)

    def cold_start(self, problem: DiscreteProblem, state: State) -> None:
        """Let the blend grow evenly, and allocate the split variable that stands for Φ."""
        time, even, potential = problem.time, self._even(problem), self._even_potential(problem)
        level = aligned_zeros(problem.space.size, time.width)
        state.pointwise = state.pointwise._replace(level=level)
        if potential.any():
            masses = np.interp(time.slices, [0, 1], problem.masses)
            state.pointwise.density[:, : time.steps] *= even.masses / masses
            state.potential[:], state.pointwise.level[:] = even.potential, potential
            state.pointwise.rate[:] = -self.alpha * potential**2 / 2

    def complete(self, problem: DiscreteProblem, state: State, potential: Floats) -> None:
        """Set the split variable to Φ, and take the even growth out of the squared speed."""
        even, power = self._even_potential(problem), state.pointwise.speed_power
        state.pointwise.level[:] = potential
        np.maximum(power + self.alpha * even * (even - 2 * potential), 0.0, out=power)

    def state_fields(self, state: State) -> dict[str, Floats]:
        """The split variable that stands for Φ."""
        return {"level": state.pointwise.level}

    def operator_time(self, problem: DiscreteProblem) -> TimeAxis:
        """The axis whose derivative is ∂tΦ + α Φ₀ Φ."""
        return problem.time.following(self.alpha * self._even_potential(problem))

    def least_action(self, problem: DiscreteProblem) -> float:
        """A small share of the cost of even growth."""
        return GROWTH_AS_MOTION * self._even(problem).cost

    def constraint_term(self, potential: Floats) -> Floats | float:
        """α Φ²."""
        return self.alpha * potential**2

    def objective(
        self, problem: DiscreteProblem, state: State, sums: NodeSums, mean: Floats, due: MassBalance
    ) -> SourceTerms:
        """The cost, which the kernel counts as kinetic, with what the time axis misses of it."""
        cost = super().objective(problem, state, sums, mean, due).cost
        deficit = np.full_like(cost, self._even(problem).deficit)
        return SourceTerms(cost + deficit, 0 * cost, -deficit, in_action=cost)

    def _product(self, path: MassPath, t: float, points: Floats | None = None) -> Floats:
        """α μ Φ, with the path's density in place of the multiplier. Collective."""
        potential = path.solution.potential(t)
        if points is None:
            return self.alpha * path.at_nodes(t).density * potential
        potential = path.solution.space.interpolant(potential)(points)
        return self.alpha * path.at(points, t).density * potential
