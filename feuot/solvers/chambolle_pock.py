"""The paper's primal-dual algorithm, on the same discretization.

    (μ, m, f) ← prox of τ1 · cost at (μ, m, f) + τ1 (∂tΦ, ∇Φ, Φ̄)
    Φ ← Φ + τ2 · continuity residual of 2 (μ, m, f) − their previous values

By Moreau's identity the first line is ADMM's projection with both penalties τ1 and no relaxation.
The step sizes refer to the domain scaled to unit volume, as the paper's domains have.
"""

import numpy as np

from feuot.errors import SolverError
from feuot.fem.discrete_problem import DiscreteProblem
from feuot.fem.patches import Patches
from feuot.fem.state import Penalties, State
from feuot.runtime.notes import warn
from feuot.runtime.stopwatch import Stopwatch
from feuot.solvers.splitting import Measures, Splitting
from feuot.solvers.stopping import cost_scale

STEP_MARGIN = 0.95
"""The default steps are this share of the largest for which convergence is proved."""


def _largest_laplace_eigenvalue(patches: Patches) -> float:
    """The discrete Laplacian's norm, by power iteration from a start that no partition changes."""
    space, couplings = patches.space, patches.couplings(patches.stiffness_terms())
    vector, image = couplings.createVecs()
    sums = couplings.getRowSum()
    vector.array[:] = np.sin(1.0 + space.node_order.numbers.astype(np.float64) ** 2)
    for _ in range(200):
        vector.normalize()
        couplings.mult(vector, image)
        vector.array[:] = (image.array_r - sums.array_r * vector.array_r) / space.weights
    return float(vector.norm())


class ChambollePock:
    """One problem's iteration."""

    def __init__(
        self,
        problem: DiscreteProblem,
        patches: Patches,
        step_sizes: tuple[float, float] | None,
        clock: Stopwatch,
    ) -> None:
        """Choose or check the step sizes, and allocate the work space. Collective.

        Args:
            problem: The discrete problem.
            patches: The gradient forms of the nodes.
            step_sizes: The caller's (τ1, τ2), or None for safe ones.
            clock: Collects the time by phase.
        """
        space, time, p = problem.space, problem.time, problem.model.p
        length, lumped = problem.length, time.weights @ time.value
        in_space = _largest_laplace_eigenvalue(patches) * length**2 + 1
        gram = time.derivative.T * time.weights @ time.derivative
        gram += in_space * time.value.T * time.weights @ time.value
        norm = float(np.linalg.eigvalsh(gram / np.sqrt(np.outer(lumped, lumped)))[-1]) ** 0.5
        balance = problem.mean_density * problem.model.kinetic.step_balance
        primal, dual = step_sizes or STEP_MARGIN / norm * np.array([balance, 1 / balance])
        if primal * dual * norm**2 > 1:
            warn(
                f"the step sizes are too large to ensure convergence: their product is "
                f"{primal * dual:.3g}, and must be below {norm**-2:.3g} on this mesh"
            )
        self._problem, self._clock = problem, clock
        self._primal, self._dual = primal, dual
        self._steps = dual * length**p / np.outer(space.weights, lumped)
        self._correction = np.zeros_like(self._steps)
        self._splitting = Splitting(problem, patches, clock, 1.0)
        source = problem.model.source
        self._splitting.source_step = source.explicit_step(problem, primal / length**p)

    def advance(self, state: State, flags: tuple[bool, bool]) -> Measures:
        """One iteration. Collective."""
        problem, length = self._problem, self._problem.length
        if state.penalties is None:
            sizes = (self._primal / length ** (problem.model.p - k) for k in (0, 2))
            state.penalties = Penalties(*(np.full_like(state.pointwise.density, s) for s in sizes))
        if state.residual is None:
            self._splitting(state, 0.0, flags)
        assert state.residual is not None
        np.multiply(self._steps, state.residual, out=self._correction)
        size = float(np.vdot(self._correction, state.residual))
        state.potential += self._correction
        self._clock.lap("linear solves")
        measures = self._splitting(state, size, flags)
        # Small steps make small changes, so the residuals are freed of the step sizes: the first
        # becomes that of the continuity equation relative to the mass that must move.
        density, volume = problem.mean_density, problem.space.volume
        square = measures.continuity / (self._dual * length**problem.model.p * density**2 * volume)
        if square > 1e24:
            raise SolverError("the iteration diverged; use smaller step sizes")
        continuity = square / (10 * problem.imbalance) ** 2 * cost_scale(problem, measures)
        split = measures.split * density / self._primal
        return measures._replace(continuity=continuity, split=split)
