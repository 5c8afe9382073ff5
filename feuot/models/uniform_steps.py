"""Proximal steps in the uniform source f(t), which answers to the spatial mean Φ̄ of Φ.

All work on arrays with one entry for each slice or time node, which every rank holds alike.
"""

from typing import TYPE_CHECKING

import numpy as np

from feuot.fem.discrete_problem import DiscreteProblem
from feuot.fem.state import State
from feuot.models.source import SourceStep
from feuot.runtime.arrays import Floats
from feuot.runtime.jit import kernel
from feuot.runtime.ranks import total

if TYPE_CHECKING:
    from feuot.models.uniform_source import UniformSource

MEAN_PENALTY = 0.5
"""σ, as a share of the harmonic mean of r_t over space, which is what the mean of Φ feels."""


@kernel
def _add_compliance(weights: Floats, r_t: Floats, sums: Floats) -> None:
    for node in range(len(weights)):
        for n in range(len(sums)):
            sums[n] += weights[node] / r_t[node, n]


def mean_penalty(problem: DiscreteProblem, state: State) -> Floats:
    """The penalty σ on the time derivative of Φ̄, at the padded slices. Collective."""
    assert state.penalties is not None
    space, compliance = problem.space, np.zeros(problem.time.width)
    _add_compliance(space.weights, state.penalties.in_time, compliance)
    return MEAN_PENALTY * space.volume / total(space.comm, compliance)


class PrescribedStep(SourceStep):
    """The step for an f that the masses fix. It only chooses the constant in Φ."""

    def __call__(self, state: State, mean: Floats) -> tuple[Floats, float]:
        """Shift Φ so that its mean over space and time drives the prescribed f."""
        state.offset = self.problem.offset - float(self._weights @ self._value @ mean)
        return self._tested(state.source), 0.0


class ExplicitStep(SourceStep):
    """The paper's step: f ← prox(f + τ1 Φ̄), followed by extrapolation."""

    def __init__(self, problem: DiscreteProblem, law: "UniformSource", size: float) -> None:
        super().__init__(problem)
        self._law, self._size = law, size

    def __call__(self, state: State, mean: Floats) -> tuple[Floats, float]:
        """Take the proximal step, and return the extrapolated f and its squared change."""
        before, size = state.source, self._size
        state.source = self._law.proximal(self._value @ mean + state.offset + before / size, size)
        change = state.source - before
        return self._tested(state.source + change), float(self._weights @ change**2) / size


class BalancedStep(SourceStep):
    """ADMM's step, with the penalty Σ = Dᵀ τ σ D on the mean of Φ.

    A penalty on the time derivative of the mean is bounded by the same one at every node. So the
    step in Φ needs no dense term: it adds σ to r_t. Constants carry no penalty; instead f keeps
    its mean exactly, and the multiplier of that constraint is the state's `offset`.
    """

    def __init__(
        self, problem: DiscreteProblem, law: "UniformSource", sigma: Floats, relaxation: float
    ) -> None:
        super().__init__(problem)
        self._law, self.mean_penalty, self._relaxation = law, sigma, relaxation
        steps, tau = problem.time.steps, self._weights
        derivative, sigma = problem.time.derivative[:steps], sigma[:steps]
        self._penalty = derivative.T @ ((tau * sigma)[:, None] * derivative)
        # Σ⁻¹ Eᵀ τ, for potentials whose mean over time is zero.
        integral = np.vstack([np.zeros(steps), np.linalg.inv(derivative[:, 1:])])
        integral -= tau @ self._value @ integral
        self._response = integral / (tau * sigma) @ (self._value @ integral).T * tau
        self._coupling = self._value @ self._response
        self._compliance = float(tau @ np.diag(self._coupling))
        if law.p == 2:  # f is proportional to Φ̄, and the step is one linear solve
            ones = np.ones(steps)
            self._inverse = np.linalg.inv(self._jacobian(ones, law.potential(ones)))

    def __call__(self, state: State, mean: Floats) -> tuple[Floats, float]:
        """Relax Φ̄, and solve for the new f, its split variable and the offset."""
        problem = self.problem
        average = problem.mean_source
        # A step may add any constant to Φ. Relaxed, it would reach `offset` an iteration late.
        lag = state.source_potential - mean
        z = mean + (1 - self._relaxation) * (lag - self._weights @ self._value @ lag)
        z += self._response @ (state.source - average)
        if self._law.p == 2:
            solution = self._inverse[:, :-1] @ (self._value @ z)
            state.source, state.offset = average + solution[:-1], problem.offset + solution[-1]
        else:
            self._newton(state, self._value @ z)
        state.source_potential = z - self._response @ (state.source - average)
        mismatch = mean - state.source_potential
        mismatch -= mismatch.mean()
        pull = self._penalty @ mismatch
        return self._tested(state.source) + pull, float(mismatch @ pull)

    def _jacobian(self, source_slope: Floats, potential_slope: Floats) -> Floats:
        steps = len(source_slope)
        matrix = np.zeros((steps + 1, steps + 1))
        matrix[:-1, :-1] = self._coupling * source_slope + np.eye(steps) * potential_slope
        matrix[:-1, -1], matrix[-1, :-1] = -1.0, self._weights * source_slope
        return matrix

    def _newton(self, state: State, target: Floats) -> None:
        """Solve c(f) + coupling (f − f̄) = target + offset, with ∫ f = f̄ and c = f^(p−1)/α.

        The unknown is u = c + f/κ, of which both c and f are Lipschitz functions for every p.
        """
        from scipy.optimize import brentq  # slow to import

        problem, tau = self.problem, self._weights
        law, average = self._law, problem.mean_source
        kappa = 1.0 / self._compliance

        def balanced(u: Floats) -> tuple[Floats, Floats]:
            """Shift u until f has the right mean."""

            def excess(shift: float) -> float:
                return float(tau @ law.proximal(u + shift, kappa)) - average

            centre = problem.offset + average / kappa
            margin = 1e-9 * (np.abs(u).max() + abs(centre)) + 1e-300
            low, high = centre - u.max() - margin, centre - u.min() + margin
            u = u + brentq(excess, low, high, xtol=1e-7 * margin, disp=False)
            return u, law.proximal(u, kappa)

        def miss(u: Floats, source: Floats) -> tuple[Floats, float]:
            error = u - source / kappa + self._coupling @ (source - average) - target
            return error - tau @ error, float(tau @ error)

        potential = state.offset + self._value @ state.source_potential
        u, source = balanced(potential + state.source / kappa)
        error, offset = miss(u, source)
        small = 1e-11 * np.ptp(target) + 1e-15 * abs(offset)
        for _ in range(20):
            if np.abs(error).max() <= small:
                break
            stiff = (law.p - 1) * np.abs(law.potential(source))  # |f| c'(f), finite at f = 0
            share = np.clip(np.abs(source) / (np.abs(source) + kappa * stiff + 1e-300), 1e-12, 1.0)
            jacobian = self._jacobian(kappa * share, 1 - share)
            step = np.linalg.solve(jacobian, np.append(-error, 0.0))[:-1]
            for length in 0.5 ** np.arange(12):
                trial = balanced(u + length * step)
                trial_error, trial_offset = miss(*trial)
                if tau @ trial_error**2 < tau @ error**2:
                    break
            else:
                break
            (u, source), error, offset = trial, trial_error, trial_offset
        state.source, state.offset = source, offset
