"""Relaxed ADMM with a preconditioned step in Φ and penalties that follow the solution.

An iteration corrects Φ by one multigrid cycle (`potential_step.py`), and then projects and updates
the multipliers (`splitting.py`). `docs/method.md` has the equations.
"""

import numpy as np

from feuot.fem.discrete_problem import DiscreteProblem
from feuot.fem.patches import Patches
from feuot.fem.space import NodalSpace
from feuot.fem.state import State
from feuot.mesh import reference
from feuot.runtime.ranks import total
from feuot.runtime.stopwatch import Stopwatch
from feuot.solvers import penalties
from feuot.solvers.potential_step import PotentialStep
from feuot.solvers.splitting import Measures, Splitting

RELAXATION = 1.8
"""ρ, between 1 and 2. Without it some problems take half as many iterations again."""

PROBES = frozenset(sorted(penalties.UPDATES)[4::3])
"""The iterations that test the cycle's strength. A test costs about as much as one of them."""

SHEARED = 8.0
"""The cycle is known to be weak on tensor cells whose 1/`squareness`² has a larger mean.

A test shows that only once the errors that the cycle does reduce have gone, after 20 to 50 steps.
"""


def _is_sheared(problem: DiscreteProblem) -> bool:
    """Whether the cells or the metric are so skewed that one cycle is weak. Collective."""
    space, shears = problem.space, [problem.model.metric.anisotropy]
    if reference.is_tensor(space.cells.cell):
        whole = total(space.comm, np.sum(space.cells.squareness() ** -2))
        shears.append(float(whole) / space.cell_count)
    return bool(max(shears) > SHEARED)


def _is_well_shaped(space: NodalSpace) -> bool:
    """Whether the cells are tensor cells, and none of them is sheared. Collective.

    A cycle that is weak on those is so from the contrast of the penalties, round empty space.
    Single cycles are then far quicker than conjugate gradients: see `wall` and `specks` in
    `python -m benchmarks adaptive`.
    """
    if space.cells.dimension == 1 or not reference.is_tensor(space.cells.cell):
        return False
    return not space.comm.allreduce((space.cells.squareness() ** -2 > SHEARED).any())


class Admm:
    """One problem's iteration; `step` may be shared with other problems on the same spaces."""

    def __init__(
        self, problem: DiscreteProblem, patches: Patches, step: PotentialStep, clock: Stopwatch
    ) -> None:
        """Allocate the work space. Collective.

        Args:
            problem: The discrete problem.
            patches: The gradient forms of the nodes.
            step: The solver of the step in Φ, which problems on the same spaces may share.
            clock: Collects the time by phase.
        """
        self._problem, self._step, self._clock = problem, step, clock
        self._splitting = Splitting(problem, patches, clock, RELAXATION)
        self._prepared, self._may_be_weak = False, not _is_well_shaped(problem.space)

    def advance(self, state: State, flags: tuple[bool, bool]) -> Measures:
        """One iteration. Collective."""
        if not state.history:
            state.weak_cycle = _is_sheared(self._problem)
        if state.penalties is None:
            penalties.update(self._problem, state)
        if not self._prepared:
            self._prepare(state)
        if state.residual is None:
            self._splitting(state, 0.0, flags)
        assert state.residual is not None
        correction = self._step(state.residual, state.least_eigenvalue)
        state.least_eigenvalue = self._step.least_eigenvalue(state.least_eigenvalue)
        size = float(np.vdot(correction, state.residual))
        state.potential += correction
        if self._may_be_weak and not state.weak_cycle and len(state.history) + 1 in PROBES:
            state.weak_cycle = self._step.is_weak(correction, size)
            self._prepared = not state.weak_cycle
        self._splitting.end_step.after_potential_step(state)
        self._clock.lap("linear solves")
        # Between the two halves, so that the next residual belongs to the new penalties.
        count = len(state.history)
        if count >= state.fixed_penalties and count + 1 in penalties.UPDATES:
            penalties.update(self._problem, state)
            self._prepare(state)
        return self._splitting(state, size, flags)

    def _prepare(self, state: State) -> None:
        """Set up the model's steps and the operator for the state's penalties. Collective."""
        assert state.penalties is not None
        source, ends = self._problem.model.ends.admm_steps(self._problem, state, RELAXATION)
        self._splitting.source_step, self._splitting.end_step = source, ends
        r_t, r_x = state.penalties
        self._step.prepare(r_t, source.mean_penalty, r_x, source.reaction, state.weak_cycle)
        self._prepared = True
        self._clock.lap("penalty updates")
