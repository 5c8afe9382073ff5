"""Running a solver on a problem, from its start to its solution."""

from collections.abc import Callable
from typing import Protocol, Self

import numpy as np
from petsc4py import PETSc

from feuot.discretization.discrete_problem import DiscreteProblem
from feuot.discretization.discrete_solution import DiscreteSolution, Outcome
from feuot.discretization.patches import Patches
from feuot.errors import InputError
from feuot.runtime import job, stack
from feuot.runtime.arrays import Floats
from feuot.runtime.notes import warn
from feuot.runtime.ranks import total
from feuot.runtime.stopwatch import Stopwatch
from feuot.settings import Settings
from feuot.solvers import restart
from feuot.solvers.admm import Admm
from feuot.solvers.chambolle_pock import ChambollePock
from feuot.solvers.potential_step import PotentialStep
from feuot.solvers.splitting import Measures
from feuot.solvers.state import State, cold_start
from feuot.solvers.stopping import Progress, assess, shortfall

type Carrier = Callable[[Floats, Floats], Floats]
"""Takes nodal values by time to the nodes of another space, and multiplies them by a matrix."""


class Method(Protocol):
    """A solver: it takes a state one iteration further."""

    def advance(self, state: State, flags: tuple[bool, bool]) -> Measures:
        """Collective."""


class Observer:
    """Watches a solve; this one does nothing."""

    def flags(self) -> tuple[bool, bool]:
        """Two conditions on this rank; `observe` learns whether they hold on any."""
        return False, False

    def observe(self, state: State, flags: tuple[bool, bool], last: bool) -> bool:
        """Called on every rank after each iteration; all must agree on whether to stop."""
        return False


class Driver:
    """Solves problems on one space, with one multigrid hierarchy. All methods are collective."""

    def __init__(self, patches: Patches, convex: bool, clock: Stopwatch) -> None:
        self.patches, self._convex, self.clock = patches, convex, clock
        self._step: PotentialStep | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is None:  # after an exception on one rank alone, the others would not join in
            if self._step is not None:
                self._step.close()
            self._step = None
            PETSc.garbage_cleanup(self.patches.space.comm)

    def start(
        self,
        problem: DiscreteProblem,
        previous: DiscreteSolution | None = None,
        carrier: Carrier | None = None,
    ) -> State:
        """A first iterate: at rest, or carried over from a solution on any mesh of the domain."""
        patches = self.patches
        state = cold_start(problem, len(patches.neighbours))
        if previous is not None and len(previous.history["cost"]) and not problem.is_trivial:
            _carry_over(previous, problem, state, carrier or _carrier(previous, problem))
            restart.complete(problem, patches, state)
        return state

    def solve(
        self,
        problem: DiscreteProblem,
        settings: Settings,
        state: State | None = None,
        observer: Observer | None = None,
    ) -> DiscreteSolution:
        """Iterate from `state`, which is used up."""
        space, time = problem.space, problem.time
        state = state or self.start(problem)
        if problem.is_trivial:
            cost = problem.least_cost
            outcome = Outcome(cost, cost, cost, 0.0, True, space.comm.size)
        else:
            with job.single_threaded():
                outcome = self._iterate(problem, settings, state, observer or Observer())
        columns = np.reshape(state.history, (-1, len(Progress._fields))).T
        self.clock.lap("set-up")
        return DiscreteSolution(
            problem,
            settings,
            outcome,
            state.potential,
            state.offset,
            state.pointwise.density[:, : time.steps],
            state.source,
            total(space.comm, space.weights @ state.potential) / space.volume,
            dict(zip(Progress._fields, columns, strict=True)),
            self._convex,
            stack.versions(),
            seconds=dict(self.clock.seconds),
        )

    def _method(self, problem: DiscreteProblem, settings: Settings) -> Method:
        patches = self.patches
        if settings.method == "chambolle-pock":
            return ChambollePock(problem, patches, settings.step_sizes, self.clock)
        if self._step is not None and self._step.time != problem.time:
            self._step.close()
            self._step = None
        if self._step is None:
            self._step = PotentialStep(patches, problem.time, settings.petsc_options or {})
        return Admm(problem, patches, self._step, self.clock)

    def _iterate(
        self, problem: DiscreteProblem, settings: Settings, state: State, observer: Observer
    ) -> Outcome:
        method = self._method(problem, settings)
        self.clock.lap("set-up")
        last = False
        while not last:
            with np.errstate(over="ignore", invalid="ignore"):  # `assess` reports divergence
                measures = method.advance(state, observer.flags())
            state.history.append(assess(problem, measures))
            converged = shortfall(state.history, settings.tol) <= 1
            last = converged or len(state.history) >= settings.iteration_limit
            last = observer.observe(state, measures.flags, last) or last
            self.clock.lap("output")
        del method
        # Far from the solution the Lagrangian can be anything, and the primal cost is safer.
        cost = measures.lagrangian if converged else measures.transport + measures.source
        cost = max(cost, problem.least_cost)
        if cost < problem.cost_resolution:
            message = (
                "the densities nearly coincide, and rounding limits the digits of the distance"
            )
            warn(message)
        excess = restart.violation(problem, self.patches, state)
        if not problem.model.is_steady:
            excess *= problem.model.p * sum(problem.masses) / 2 / (cost or 1.0)
        # Far from the solution these overflow, and JSON has no infinity.
        dual, excess = max(measures.dual, -1e100), min(excess, 1e100)
        source_cost = min(measures.source, cost)
        return Outcome(cost, source_cost, dual, excess, converged, problem.space.comm.size)


def _carrier(previous: DiscreteSolution, problem: DiscreteProblem) -> Carrier:
    old, new = previous.space, problem.space
    if (
        not previous.problem.model.moves_like(problem.model)
        or old.cells.points.shape[1] != new.cells.points.shape[1]
    ):
        raise InputError("initial must be a solution for the same p, in the same dimension")
    if old.comm.size != new.comm.size:
        raise InputError("initial must be a solution on the same ranks")
    same = old.mesh is new.mesh and old.degree == new.degree
    found = None if same else old.find_nearest(new.points)
    return lambda values, in_time: (
        (values if found is None else found.values(old.evaluation(values))) @ in_time
    )


def _carry_over(
    previous: DiscreteSolution, problem: DiscreteProblem, state: State, carried: Carrier
) -> None:
    old, time, mean = previous.problem, problem.time, float(previous.means.mean())
    to_nodes = np.array([old.time.from_nodes(t) for t in time.nodes]).T
    state.potential[:] = carried(previous.potentials - mean, to_nodes)
    densities, to_slices = previous.densities, np.ones((1, 1))
    if not old.model.is_steady:
        densities = np.column_stack([old.ends[0], densities, old.ends[1]])
        to_slices = np.array([old.time.from_slices(t) for t in time.slices]).T
    np.maximum(carried(densities, to_slices), 0.0, out=state.pointwise.density[:, : time.steps])
    if problem.model.source.is_free:
        source = previous.source(time.slices)
        state.source = source - time.integral(source) + problem.mean_source
        state.offset += previous.offset + mean - previous.problem.offset
