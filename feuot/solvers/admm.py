"""Relaxed ADMM with a preconditioned step in Φ and penalties that follow the solution."""

import numpy as np

from feuot.discretization.discrete_problem import DiscreteProblem
from feuot.discretization.patches import Patches
from feuot.discretization.space import NodalSpace
from feuot.geometry import reference
from feuot.runtime.arrays import Floats
from feuot.runtime.jit import kernel
from feuot.runtime.ranks import total
from feuot.runtime.stopwatch import Stopwatch
from feuot.solvers import anchor, penalties
from feuot.solvers.potential_step import PotentialStep
from feuot.solvers.source_steps import (
    AnchoredSource,
    BalancedSource,
    MeanOfLocalSource,
    NoUniformSource,
)
from feuot.solvers.splitting import Measures, Splitting
from feuot.solvers.state import State

RELAXATION = 1.8

PROBES = frozenset(sorted(penalties.UPDATES)[4::3])
"""The iterations that test the cycle's strength. A test costs about as much as one of them."""

SHEARED = 8.0
"""The cycle is known to be weak on tensor cells whose 1/`squareness`² has a larger mean.

A test shows that only once the errors that the cycle does reduce have gone, after 20 to 50 steps.
"""

SOURCE_PENALTY = 0.5
"""σ, as a share of the harmonic mean of r_t over space, which is what the mean of Φ feels."""


def _is_sheared(space: NodalSpace) -> bool:
    """Collective."""
    if not reference.is_tensor(space.cells.cell):
        return False
    return bool(total(space.comm, np.sum(space.cells.squareness() ** -2 - SHEARED)) > 0)


@kernel
def _add_compliance(weights: Floats, r_t: Floats, sums: Floats) -> None:
    for node in range(len(weights)):
        for n in range(len(sums)):
            sums[n] += weights[node] / r_t[node, n]


@kernel
def _correct(potential: Floats, correction: Floats, residual: Floats) -> float:
    product = 0.0
    for n in range(len(potential)):
        potential[n] += correction[n]
        product += correction[n] * residual[n]
    return product


class Admm:
    """One problem's iteration; `step` may be shared with other problems on the same spaces."""

    def __init__(
        self, problem: DiscreteProblem, patches: Patches, step: PotentialStep, clock: Stopwatch
    ) -> None:
        """Collective."""
        self._problem, self._step, self._clock = problem, step, clock
        self._splitting = Splitting(problem, patches, clock, RELAXATION)
        self._prepared = False

    def advance(self, state: State, flags: tuple[bool, bool]) -> Measures:
        """One iteration. Collective."""
        if not state.history:
            state.weak_cycle = _is_sheared(self._problem.space)
        if state.penalties is None:
            penalties.update(self._problem, state)
        if not self._prepared:
            self._prepare(state)
        if state.residual is None:
            self._splitting(state, 0.0, flags)
        assert state.residual is not None
        correction = self._step(state.residual, state.least_eigenvalue)
        state.least_eigenvalue = self._step.least_eigenvalue(state.least_eigenvalue)
        size = _correct(state.potential.reshape(-1), correction.ravel(), state.residual.ravel())
        if not state.weak_cycle and len(state.history) + 1 in PROBES:
            state.weak_cycle = self._step.is_weak(correction, size)
            self._prepared = not state.weak_cycle
        if state.anchor is not None and self._problem.model.source.is_free:
            anchor.level(self._problem, state)
        self._clock.lap("linear solves")
        # Between the two halves, so that the next residual belongs to the new penalties.
        if len(state.history) >= state.calm and len(state.history) + 1 in penalties.UPDATES:
            penalties.update(self._problem, state)
            self._prepare(state)
        return self._splitting(state, size, flags)

    def _prepare(self, state: State) -> None:
        problem, space = self._problem, self._problem.space
        assert state.penalties is not None
        r_t, r_x = state.penalties
        sigma, law, splitting = np.zeros(problem.time.width), problem.model.source, self._splitting
        ground: Floats | None = None
        if law.is_free and law.is_uniform:
            _add_compliance(space.weights, r_t, sigma)
            sigma = SOURCE_PENALTY * space.volume / total(space.comm, sigma)
        if state.anchor is not None:
            ground = splitting.anchor_penalty = anchor.penalty(problem, state)
            splitting.source_step = NoUniformSource(problem)
            if law.is_free:
                pin = SOURCE_PENALTY * space.volume / space.integral(1 / ground)
                splitting.source_step = AnchoredSource(
                    problem, sigma[: problem.time.steps], pin, RELAXATION
                )
                ground = ground + pin
        elif law.local_rate:
            splitting.source_step, ground = (
                MeanOfLocalSource(problem),
                np.full((1, 1), law.local_rate),
            )
        elif law.growth_rate:
            splitting.source_step, ground = NoUniformSource(problem), law.growth_rate * r_x
        elif law.is_free:
            splitting.source_step = BalancedSource(problem, sigma[: problem.time.steps], RELAXATION)
        self._step.prepare(r_t, sigma, r_x, ground, state.weak_cycle)
        self._prepared = True
        self._clock.lap("penalty updates")
