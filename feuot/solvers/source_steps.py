"""Proximal steps in the source f(t), which answers to the spatial mean of Φ.

Each step takes that mean at the time nodes, updates the state, and returns what the next
residual subtracts at each time node, for a unit of volume.
"""

import numpy as np
from scipy.optimize import brentq

from feuot.arrays import Floats
from feuot.discretization.discrete_problem import DiscreteProblem
from feuot.runtime.kernels import kernel
from feuot.solvers.projections import source_root
from feuot.solvers.state import State


@kernel
def _roots(z: Floats, penalty: float, alpha: float, p: float) -> Floats:
    source = np.empty_like(z)
    for n in range(len(z)):
        source[n] = source_root(z[n], penalty, alpha, p)
    return source


class FixedSource:
    """For α = 0 and for p = 1, where the masses fix f."""

    def __init__(self, problem: DiscreteProblem) -> None:
        self._problem = problem
        time = problem.time
        self._value, self._weights = time.value[: time.steps], time.weights[: time.steps]

    def __call__(self, state: State, mean: Floats) -> tuple[Floats, float]:
        """The residual's term, and the squared distance of the mean from its split variable."""
        state.level = self._problem.level - float(self._weights @ self._value @ mean)
        return self._tested(state.source), 0.0

    def _tested(self, source: Floats) -> Floats:
        return (self._weights * source) @ self._value


class ExplicitSource(FixedSource):
    """The paper's step: f ← prox(f + τ1 Φ̄), followed by extrapolation."""

    def __init__(self, problem: DiscreteProblem, step: float) -> None:
        super().__init__(problem)
        self._step = step

    def __call__(self, state: State, mean: Floats) -> tuple[Floats, float]:
        """See `FixedSource`."""
        problem, before = self._problem, state.source
        z = self._value @ mean + state.level + before / self._step
        state.source = _roots(z, self._step, problem.alpha, problem.p)
        change = state.source - before
        return self._tested(state.source + change), float(self._weights @ change**2) / self._step


class BalancedSource(FixedSource):
    """ADMM's step, with the penalty Σ = Dᵀ τ σ D on the mean of Φ.

    A penalty on the time derivative of the mean is bounded by the same one at every node. So the
    step in Φ needs no dense term: it adds σ to r_t. Constants carry no penalty; instead f keeps
    its mean exactly, and the multiplier of that constraint is the state's `level`.
    """

    def __init__(self, problem: DiscreteProblem, sigma: Floats, relaxation: float) -> None:
        super().__init__(problem)
        self._relaxation = relaxation
        steps, tau = problem.time.steps, self._weights
        derivative = problem.time.derivative[:steps]
        self._penalty = derivative.T @ ((tau * sigma)[:, None] * derivative)
        # Σ⁻¹ Eᵀ τ, for potentials that vanish at t = 0.
        integral = np.vstack([np.zeros(steps), np.linalg.inv(derivative[:, 1:])])
        self._response = integral / (tau * sigma) @ (self._value @ integral).T * tau
        self._coupling = self._value @ self._response
        self._compliance = float(tau @ np.diag(self._coupling))
        if problem.p == 2:
            self._inverse = np.linalg.inv(self._jacobian(np.ones(steps), 1 / problem.alpha))

    def __call__(self, state: State, mean: Floats) -> tuple[Floats, float]:
        """See `FixedSource`."""
        problem = self._problem
        average = problem.mean_source
        z = self._relaxation * mean + (1 - self._relaxation) * state.source_potential
        z += self._response @ (state.source - average)
        if problem.p == 2:
            solution = self._inverse[:, :-1] @ (self._value @ z)
            state.source, state.level = average + solution[:-1], problem.level + solution[-1]
        else:
            self._newton(state, self._value @ z)
        state.source_potential = z - self._response @ (state.source - average)
        mismatch = mean - state.source_potential
        mismatch -= mismatch.mean()
        pull = self._penalty @ mismatch
        return self._tested(state.source) + pull, float(mismatch @ pull)

    def _jacobian(self, source_slope: Floats, potential_slope: Floats | float) -> Floats:
        steps = len(source_slope)
        matrix = np.zeros((steps + 1, steps + 1))
        matrix[:-1, :-1] = self._coupling * source_slope + np.eye(steps) * potential_slope
        matrix[:-1, -1], matrix[-1, :-1] = -1.0, self._weights * source_slope
        return matrix

    def _newton(self, state: State, target: Floats) -> None:
        """Solve c(f) + coupling (f − f̄) = target + level, with ∫ f = f̄ and c = f^(p−1)/α.

        The unknown is u = c + f/κ, of which both c and f are Lipschitz functions for every p.
        """
        problem, tau = self._problem, self._weights
        alpha, p, average = problem.alpha, problem.p, problem.mean_source
        kappa = 1.0 / self._compliance

        def potential(source: Floats) -> Floats:
            return np.sign(source) * np.abs(source) ** (p - 1) / alpha

        def balanced(u: Floats) -> tuple[Floats, Floats]:
            """Shift u until f has the right mean."""

            def excess(shift: float) -> float:
                return float(tau @ _roots(u + shift, kappa, alpha, p)) - average

            centre = problem.level + average / kappa
            margin = 1e-9 * (np.abs(u).max() + abs(centre)) + 1e-300
            low, high = centre - u.max() - margin, centre - u.min() + margin
            u = u + brentq(excess, low, high, xtol=1e-7 * margin, disp=False)
            return u, _roots(u, kappa, alpha, p)

        def miss(u: Floats, source: Floats) -> tuple[Floats, float]:
            error = u - source / kappa + self._coupling @ (source - average) - target
            return error - tau @ error, float(tau @ error)

        u, source = balanced(
            state.level + self._value @ state.source_potential + state.source / kappa
        )
        error, level = miss(u, source)
        small = 1e-11 * np.ptp(target) + 1e-15 * abs(level)
        for _ in range(20):
            if np.abs(error).max() <= small:
                break
            stiff = (p - 1) * np.abs(potential(source))
            share = np.clip(np.abs(source) / (np.abs(source) + kappa * stiff + 1e-300), 1e-12, 1.0)
            jacobian = self._jacobian(kappa * share, 1 - share)
            step = np.linalg.solve(jacobian, np.append(-error, 0.0))[:-1]
            for length in 0.5 ** np.arange(12):
                trial = balanced(u + length * step)
                trial_error, trial_level = miss(*trial)
                if tau @ trial_error**2 < tau @ error**2:
                    break
            else:
                break
            (u, source), error, level = trial, trial_error, trial_level
        state.source, state.level = source, level
