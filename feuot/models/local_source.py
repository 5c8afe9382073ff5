"""The source f(t, x) = α Φ of Lee, Lai, Li and Osher, for p = 2. It costs f² / α.

Its spatial mean is a uniform source, which balances the masses. The rest is a reaction term, which
the fused kernel applies to Φ − offset.
"""

import numpy as np

from feuot.fem.discrete_problem import DiscreteProblem
from feuot.fem.state import State
from feuot.models.node_terms import NodeSums
from feuot.models.source import MassBalance, Source, SourceStep, SourceTerms
from feuot.models.uniform_source import UniformSource
from feuot.models.uniform_steps import PrescribedStep
from feuot.runtime.arrays import Floats


class _MeanStep(PrescribedStep):
    """Adds α times the offset, which is the part of α Φ that the kernel does not see."""

    def __call__(self, state: State, mean: Floats) -> tuple[Floats, float]:
        super().__call__(state, mean)
        alpha = self.problem.model.source.alpha
        state.source = alpha * (self._value @ mean + state.offset)
        return self._tested(np.full_like(state.source, alpha * state.offset)), 0.0


class LocalSource(UniformSource):
    """f = α Φ, so the reaction coefficient is the constant α."""

    reaction_support = "slices"
    node_terms, quadratic_terms = Source.node_terms, Source.quadratic_terms
    background_density = Source.background_density

    def reaction(self, points: Floats, density: Floats) -> Floats:
        """α, whatever the density."""
        return np.full((1, 1), self.alpha)

    def admm_step(self, problem: DiscreteProblem, state: State, relaxation: float) -> SourceStep:
        """A step that keeps the mass balance through the constant in Φ."""
        return _MeanStep(problem, self.reaction(problem.space.points, state.pointwise.density))

    def objective(
        self, problem: DiscreteProblem, state: State, sums: NodeSums, mean: Floats, due: MassBalance
    ) -> SourceTerms:
        """The terms of the mean source, each with α ∫∫ (Φ − Φ̄)² added."""
        uniform = super().objective(problem, state, sums, mean, due)
        squares = problem.space.volume * self.alpha * problem.time.by_path(mean**2)
        varying = problem.time.by_path(sums.source_cost) - squares
        return SourceTerms(*(term + varying for term in uniform[:3]))
