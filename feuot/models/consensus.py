"""ADMM's steps for the consensus constraint Σ λ_k Φ_k(0) ≤ 0, whose multiplier is a barycenter ν.

A split variable s_k stands for Φ_k(0). With the penalty r at each node and the relaxation ρ:

    z_k = ρ Φ_k(0) + (1 − ρ) s_k + ν/r,    ν = r max(Σ λ_k z_k, 0),    s_k = z_k − ν/r.

`State.consensus` holds ν in its first column, and the s_k in the others.
"""

import numpy as np

from feuot.fem.discrete_problem import DiscreteProblem
from feuot.fem.state import State
from feuot.models.fixed_ends import EndStep
from feuot.models.source import MassBalance, SourceStep
from feuot.models.uniform_steps import MEAN_PENALTY, mean_penalty
from feuot.runtime.arrays import Floats

WAVE_NUMBER = 7.5
"""r is r_x times the square of this, over the domain's length: it holds back no shorter wave."""


class ConsensusStep(EndStep):
    """The projection onto the consensus constraint.

    Attributes:
        penalty: r at the owned nodes.
    """

    def __init__(self, problem: DiscreteProblem, state: State, relaxation: float) -> None:
        super().__init__(problem)
        assert state.penalties is not None
        time, self._relaxation = problem.time, relaxation
        firsts = state.penalties.in_space[:, : time.steps : time.single_path.steps]
        self.penalty = np.exp(np.log(firsts) @ time.shares) * (WAVE_NUMBER / problem.length) ** 2

    def after_potential_step(self, state: State) -> None:
        """Add the constants to the paths' Φ by which all their sources ask the same mass of ν.

        No constraint feels them, but r would slow them down, and the more so the smaller α is.
        """
        time, alpha = self.problem.time, self.problem.model.source.alpha
        if alpha == 0:
            return
        means = time.by_path(time.value @ state.source_potential)
        shifts = self.problem.weighted(means) - means
        state.consensus[:, 1:] += shifts
        state.source += alpha * np.repeat(shifts, time.single_path.steps)
        for values in (state.potential, state.source_potential):
            values += np.repeat(shifts, len(time.single_path.nodes))

    def __call__(self, state: State) -> tuple[Floats, Floats, float]:
        """Project, and return the loads of ν, their augmented form, and the squared residual."""
        problem, r, rho, consensus = self.problem, self.penalty, self._relaxation, state.consensus
        weights, first = problem.space.weights, state.potential[:, problem.time.starts]
        z = rho * first + (1 - rho) * consensus[:, 1:] + (consensus[:, 0] / r)[:, None]
        excess = np.maximum(z @ np.array(problem.model.ends.weights), 0.0)
        consensus[:, 0], consensus[:, 1:] = r * excess, z - excess[:, None]
        miss, loads = first - consensus[:, 1:], weights * consensus[:, 0]
        pull = (weights * r)[:, None] * miss
        apart = float(np.einsum("ik,ik->k", pull, miss) @ problem.time.shares)
        return loads, loads[:, None] + pull, apart

    def mass_balance(self, state: State, mass: float) -> MassBalance:
        """The rates that take the current mass of ν to those of the inputs."""
        problem, volume = self.problem, self.problem.space.volume
        rates = (np.array(problem.masses) - mass) / volume
        least_costs = volume * problem.model.source.cost(rates)
        return MassBalance(rates, problem.balance.offsets, least_costs)


class FreeMassStep(SourceStep):
    """The step in the uniform sources of paths that start from a density of unknown mass.

    It is `BalancedStep` with a further penalty on Φ̄(0)², so that constants carry one too.
    """

    def __init__(
        self, problem: DiscreteProblem, state: State, r: Floats, relaxation: float
    ) -> None:
        space, time, self._relaxation = problem.space, problem.time, relaxation
        pin = MEAN_PENALTY * space.volume / space.integral(1 / r)
        super().__init__(problem, r + pin)
        self.mean_penalty, self._alpha = mean_penalty(problem, state), problem.model.source.alpha
        derivative, sigma = time.derivative[: time.steps], self.mean_penalty[: time.steps]
        self._penalty = derivative.T @ ((self._weights * sigma)[:, None] * derivative)
        self._penalty[time.starts, time.starts] += pin * time.shares
        cost = self._alpha * self._value.T * self._weights @ self._value
        self._inverse = np.linalg.inv(self._penalty + cost)
        self._base = np.repeat(problem.balance.rates, time.single_path.steps)

    def __call__(self, state: State, mean: Floats) -> tuple[Floats, float]:
        """Relax Φ̄, and solve the linear equations for its split variable and for f."""
        z = self._relaxation * mean + (1 - self._relaxation) * state.source_potential
        right = self._penalty @ z + self._tested(state.source - self._base)
        state.source_potential = self._inverse @ right
        state.source = self._base + self._alpha * self._value @ state.source_potential
        mismatch = mean - state.source_potential
        pull = self._penalty @ mismatch
        return self._tested(state.source) + pull, float(mismatch @ pull)
