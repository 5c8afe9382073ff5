"""The paper's source f(t), which is the same at every point and costs |f|^p / α.

Its dual term is p |α Φ̄|^q / (q α), where Φ̄ is the spatial mean of Φ. The proximal steps are in
`uniform_steps.py`.
"""

from collections.abc import Callable
from math import exp, log
from typing import ClassVar

import numpy as np

from feuot.fem.discrete_problem import DiscreteProblem
from feuot.fem.discrete_solution import DiscreteSolution
from feuot.fem.state import State
from feuot.fem.time_axis import ReactionSupport
from feuot.mesh import reference
from feuot.models.node_terms import NodeSums, NodeTerms
from feuot.models.source import MassBalance, Source, SourceStep, SourceTerms
from feuot.models.uniform_steps import BalancedStep, ExplicitStep, PrescribedStep, mean_penalty
from feuot.runtime.arrays import Floats
from feuot.runtime.jit import kernel


@kernel
def _proximal(z: Floats, penalty: float, alpha: float, p: float) -> Floats:
    """Solve sign(f) |f|^(p−1) / α + f / `penalty` = z for f, at each entry of z.

    In log |f| the equation is convex, so Newton's method descends from an upper bound.
    """
    source = np.zeros_like(z)
    for n in range(len(z)):
        if z[n] == 0.0:
            continue
        target = log(abs(z[n]))
        u = min(target + log(penalty), (target + log(alpha)) / (p - 1.0))
        for _ in range(100):
            first, second = exp((p - 1.0) * u - target) / alpha, exp(u - target) / penalty
            step = log(first + second) * (first + second) / ((p - 1.0) * first + second)
            u -= step
            if abs(step) < 1e-10:
                break
        source[n] = exp(u) if z[n] > 0.0 else -exp(u)
    return source


class PrescribedSource(Source):
    """A constant f that the two masses fix: zero for α = 0, and their difference for p = 1."""

    reaction_support: ClassVar[ReactionSupport] = None

    def potential(self, rate: Floats) -> Floats:
        """The Φ̄ that drives the source f: sign(f) |f|^(p−1) / α."""
        return np.sign(rate) * np.abs(rate) ** (self.p - 1) / self.alpha

    def dual_term(self, potential: Floats) -> Floats:
        """What Kantorovich's value loses for a unit of volume and time, given Φ̄; here nothing."""
        return 0 * potential

    def free_steps(self, steps: int) -> int:
        """None of them."""
        return 0

    def node_terms(self, problem: DiscreteProblem) -> NodeTerms:
        """No term, because the kernel does not apply a uniform source."""
        return NodeTerms(np.zeros(0), np.zeros((1, problem.time.width)))

    def mass_balance(self, first: float, lasts: Floats, volume: float) -> MassBalance:
        """The constant f that makes up each difference in mass, its potential and its cost."""
        equal = np.abs(lasts - first) <= 1e-13 * (first + lasts)
        rates = np.where(equal | (self.alpha == 0), 0.0, (lasts - first) / volume)
        offsets = self.potential(rates) if rates.any() else rates
        return MassBalance(rates, offsets, volume * self.cost(rates))

    def carry_over(
        self, previous: DiscreteSolution, problem: DiscreteProblem, state: State
    ) -> None:
        """Remove the constant from Φ. Nothing in the operator fixes it, so it is kept apart."""
        state.potential -= previous.means.mean()

    def admm_step(self, problem: DiscreteProblem, state: State, relaxation: float) -> SourceStep:
        """A step that leaves f as it is."""
        return PrescribedStep(problem)

    def explicit_step(self, problem: DiscreteProblem, size: float) -> SourceStep:
        """A step that leaves f as it is."""
        return PrescribedStep(problem)

    def objective(
        self, problem: DiscreteProblem, state: State, sums: NodeSums, mean: Floats, due: MassBalance
    ) -> SourceTerms:
        """The terms of f(t). The offsets are large for a small α, so they stay apart here too."""
        time, volume, f = problem.time, problem.space.volume, state.source
        rates, offsets = (np.repeat(each, time.single_path.steps) for each in due[:2])
        work = time.by_path(f * mean) + due.offsets * time.by_path(f - rates)
        dual = time.by_path(self.dual_term(mean + offsets)) - self.p * due.offsets * due.rates
        return SourceTerms(volume * time.by_path(self.cost(f)), volume * work, volume * dual)

    def quadratic_terms(
        self, points: Floats, potential: Floats, density: Floats
    ) -> list[tuple[Floats, Floats | float]]:
        """No term, because the mean of Φ is integrated exactly."""
        return []

    def mean_rate(self, solution: DiscreteSolution) -> Callable[[Floats], Floats]:
        """The constant f."""
        rate = solution.problem.mean_source
        return lambda times: np.full(np.shape(times), rate)


class UniformSource(PrescribedSource):
    """A free f(t) = sign(Φ̄) |α Φ̄|^(q−1), for α > 0 and p > 1."""

    free_steps = Source.free_steps

    def driven(self, potential: Floats) -> Floats:
        """The f that the mean potential Φ̄ drives; the inverse of `potential`."""
        return np.sign(potential) * np.abs(self.alpha * potential) ** (1 / (self.p - 1))

    def dual_term(self, potential: Floats) -> Floats:
        """p |α Φ̄|^q / (q α)."""
        with np.errstate(over="ignore"):
            return (self.p - 1) * self.cost(self.driven(potential))

    def proximal(self, z: Floats, penalty: float) -> Floats:
        """The f that solves `potential`(f) + f / `penalty` = z."""
        return _proximal(z, penalty, self.alpha, self.p)

    def background_density(self, flux: float) -> float:
        """About the μ that minimises |m|^p / μ^(p−1) plus the cost of making and removing it."""
        power = 1 / (2 * self.p - 1)
        return float(self.alpha**power * (flux / 3) ** (self.p * power))

    def carry_over(
        self, previous: DiscreteSolution, problem: DiscreteProblem, state: State
    ) -> None:
        """Take the earlier f(t) and offset, shifted to balance the new masses."""
        super().carry_over(previous, problem, state)
        state.source = previous.source(problem.time.slices)
        state.source += problem.mean_source - problem.time.integral(state.source)
        state.offset += previous.offset + float(previous.means.mean()) - previous.problem.offset

    def admm_step(self, problem: DiscreteProblem, state: State, relaxation: float) -> SourceStep:
        """A step with a split variable for Φ̄. Collective."""
        return BalancedStep(problem, self, mean_penalty(problem, state), relaxation)

    def explicit_step(self, problem: DiscreteProblem, size: float) -> SourceStep:
        """The paper's proximal step in f."""
        return ExplicitStep(problem, self, size)

    def end_layers(self, solution: DiscreteSolution) -> float:
        """The cost of the source over the times at which it takes mass from where there is none.

        No slice sees that near the ends of time. The true source must wait until mass has spread
        into empty space, and make up for that later, which costs as much as the wait would have.
        """
        (first, last), wait = solution.problem.ends, solution.problem.time.slices[0]
        rates = np.maximum(solution.source(np.array([wait, 1 - wait])) * [-1, 1], 0.0)
        lacking = np.maximum(wait - np.array([first, last]) / (rates[:, None] + 1e-100), 0.0)
        return max(self.p - 1, 1.0) * solution.space.integral(self.cost(rates) @ lacking)

    def volume_derivative(self, solution: DiscreteSolution) -> Floats | float:
        """−p ∫ (Φ − Φ̄) f dt − (p − 1) ∫ |f|^p / α dt."""
        time, f = solution.problem.time, solution.sources
        varying = (solution.potentials - solution.means) @ time.value[: time.steps].T
        work = varying @ (f * time.weights[: time.steps])
        return -self.p * work - (self.p - 1) * time.integral(self.cost(f))

    def mean_rate(self, solution: DiscreteSolution) -> Callable[[Floats], Floats]:
        """The f that Φ̄(t) drives, shifted so that its integral balances the masses.

        Unless p = 2, that power of a polynomial misses the balance between the slices.
        """
        time, lengths = solution.problem.time, np.diff(solution.problem.time.breaks)
        means, offset = solution.means, solution.offset  # the solution keeps the result: no cycle

        def driven(t: Floats) -> Floats:
            return self.driven(time.from_nodes(t) @ means + offset)

        points, weights = reference.composite_rule("interval", 15, 2)
        made = lengths @ driven(time.breaks[:-1, None] + np.outer(lengths, points)) @ weights
        shift = solution.problem.mean_source - made if solution.outcome.converged else 0.0
        return lambda t: driven(t) + shift
