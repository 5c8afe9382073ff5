"""Proximal steps in the source f(t), which answers to the spatial mean of Φ.

Each step takes that mean at the time nodes, updates the state, and returns what the next
residual subtracts at each time node, for a unit of volume.
"""

import numpy as np

from feuot.discretization.discrete_problem import DiscreteProblem
from feuot.runtime.arrays import Floats
from feuot.solvers.state import State


class FixedSource:
    """For α = 0 and for p = 1, where the masses fix f."""

    def __init__(self, problem: DiscreteProblem) -> None:
        self._problem = problem
        time = problem.time
        self._value, self._weights = time.value[: time.steps], time.weights[: time.steps]

    def __call__(self, state: State, mean: Floats) -> tuple[Floats, float]:
        """The residual's term, and the squared distance of the mean from its split variable."""
        state.offset = self._problem.offset - float(self._weights @ self._value @ mean)
        return self._tested(state.source), 0.0

    def _tested(self, source: Floats) -> Floats:
        return (self._weights * source) @ self._value


class NoUniformSource(FixedSource):
    """For a proportional source, and a barycenter at α = 0. Both fix the constant in Φ."""

    def __call__(self, state: State, mean: Floats) -> tuple[Floats, float]:
        """See `FixedSource`."""
        return 0 * mean, 0.0


class MeanOfLocalSource(FixedSource):
    """The pass over the nodes applies α Φ; this adds the constant that keeps the mass balance."""

    def __call__(self, state: State, mean: Floats) -> tuple[Floats, float]:
        """See `FixedSource`."""
        super().__call__(state, mean)
        rate = self._problem.model.source.local_rate
        state.source = rate * (self._value @ mean + state.offset)
        return self._tested(np.full_like(state.source, rate * state.offset)), 0.0


class AnchoredSource(FixedSource):
    """`BalancedSource` for a barycenter, whose mass is free.

    The penalty on the mean of Φ also has the term `pin` Φ̄(0)², so constants carry one too.
    """

    def __init__(
        self, problem: DiscreteProblem, sigma: Floats, pin: float, relaxation: float
    ) -> None:
        super().__init__(problem)
        time, self._relaxation = problem.time, relaxation
        derivative = time.derivative[: time.steps]
        self._penalty = derivative.T @ ((self._weights * sigma)[:, None] * derivative)
        self._penalty[time.starts, time.starts] += pin * time.shares
        cost = problem.model.alpha * self._value.T * self._weights @ self._value
        self._inverse = np.linalg.inv(self._penalty + cost)
        self._base = np.repeat(problem.mean_sources, time.leg.steps)

    def __call__(self, state: State, mean: Floats) -> tuple[Floats, float]:
        """See `FixedSource`."""
        z = self._relaxation * mean + (1 - self._relaxation) * state.source_potential
        state.source_potential = self._inverse @ (
            self._penalty @ z + self._tested(state.source - self._base)
        )
        state.source = self._base + self._problem.model.alpha * self._value @ state.source_potential
        mismatch = mean - state.source_potential
        pull = self._penalty @ mismatch
        return self._tested(state.source) + pull, float(mismatch @ pull)


class ExplicitSource(FixedSource):
    """The paper's step: f ← prox(f + τ1 Φ̄), followed by extrapolation."""

    def __init__(self, problem: DiscreteProblem, step: float) -> None:
        super().__init__(problem)
        self._step = step

    def __call__(self, state: State, mean: Floats) -> tuple[Floats, float]:
        """See `FixedSource`."""
        problem, before = self._problem, state.source
        z = self._value @ mean + state.offset + before / self._step
        state.source = problem.model.source.proximal(z, self._step)
        change = state.source - before
        return self._tested(state.source + change), float(self._weights @ change**2) / self._step


class BalancedSource(FixedSource):
    """ADMM's step, with the penalty Σ = Dᵀ τ σ D on the mean of Φ.

    A penalty on the time derivative of the mean is bounded by the same one at every node. So the
    step in Φ needs no dense term: it adds σ to r_t. Constants carry no penalty; instead f keeps
    its mean exactly, and the multiplier of that constraint is the state's `offset`.
    """

    def __init__(self, problem: DiscreteProblem, sigma: Floats, relaxation: float) -> None:
        super().__init__(problem)
        self._relaxation = relaxation
        steps, tau = problem.time.steps, self._weights
        derivative = problem.time.derivative[:steps]
        self._penalty = derivative.T @ ((tau * sigma)[:, None] * derivative)
        # Σ⁻¹ Eᵀ τ, for potentials whose mean over time is zero.
        integral = np.vstack([np.zeros(steps), np.linalg.inv(derivative[:, 1:])])
        integral -= tau @ self._value @ integral
        self._response = integral / (tau * sigma) @ (self._value @ integral).T * tau
        self._coupling = self._value @ self._response
        self._compliance = float(tau @ np.diag(self._coupling))
        if problem.model.source.is_linear:
            ones = np.ones(steps)
            self._inverse = np.linalg.inv(
                self._jacobian(ones, problem.model.source.potential(ones))
            )

    def __call__(self, state: State, mean: Floats) -> tuple[Floats, float]:
        """See `FixedSource`."""
        problem = self._problem
        average = problem.mean_source
        # A step may add any constant to Φ. Relaxed, it would reach `offset` an iteration late.
        lag = state.source_potential - mean
        z = mean + (1 - self._relaxation) * (lag - self._weights @ self._value @ lag)
        z += self._response @ (state.source - average)
        if problem.model.source.is_linear:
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

        problem, tau = self._problem, self._weights
        law, average = problem.model.source, problem.mean_source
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

        u, source = balanced(
            state.offset + self._value @ state.source_potential + state.source / kappa
        )
        error, offset = miss(u, source)
        small = 1e-11 * np.ptp(target) + 1e-15 * abs(offset)
        for _ in range(20):
            if np.abs(error).max() <= small:
                break
            stiff = law.stiffness(source)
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
