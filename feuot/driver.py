"""Running a solver on a problem, from its start to its solution."""

import warnings
from typing import Protocol, Self

import numpy as np
from petsc4py import PETSc

from feuot.arrays import Floats
from feuot.discretization.discrete_problem import DiscreteProblem
from feuot.errors import FeuotWarning, InputError
from feuot.parallel import total
from feuot.problem import Discretization
from feuot.runtime import job, stack
from feuot.settings import Settings
from feuot.solution import DiscreteSolution, Outcome
from feuot.solvers import restart
from feuot.solvers.admm import Admm
from feuot.solvers.chambolle_pock import ChambollePock
from feuot.solvers.potential_step import PotentialStep
from feuot.solvers.splitting import Measures
from feuot.solvers.state import State, cold_start
from feuot.solvers.stopping import Progress, assess, shortfall
from feuot.stopwatch import Stopwatch


class Method(Protocol):
    """A solver: it takes a state one iteration further."""

    def advance(self, state: State, flags: tuple[bool, bool]) -> Measures:
        """Collective."""


class Observer:
    """Watches a solve; this one does nothing."""

    def flags(self) -> tuple[bool, bool]:
        """Two conditions on this rank; `observe` learns whether they hold on any."""
        return False, False

    def observe(self, state: State, flags: tuple[bool, bool], last: bool) -> None:
        """Called on every rank after each iteration."""


def describe_failure(solution: DiscreteSolution) -> str:
    """Why an unconverged solution is not to be trusted."""
    last = Progress(*(solution.history[name][-1] for name in Progress._fields))
    return (
        f"not converged: stopped at the limit of {len(solution.history['cost'])} iterations, with "
        f"a gap of {last.gap:.1e} and a residual of {max(last[2:]):.1e} for tol = "
        f"{solution.settings.tol:g}; raise max_iterations"
    )


class Driver:
    """Solves problems on one discretization, with one multigrid hierarchy. All collective."""

    def __init__(self, discretization: Discretization, clock: Stopwatch | None = None) -> None:
        self.discretization, self._clock = discretization, clock or Stopwatch()
        self._step: PotentialStep | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is None:  # after an exception on one rank alone, the others would not join in
            if self._step is not None:
                self._step.close()
            self._step = None
            PETSc.garbage_cleanup(self.discretization.space.comm)

    def start(self, problem: DiscreteProblem, previous: DiscreteSolution | None = None) -> State:
        """A first iterate: at rest, or carried over from a solution on any mesh of the domain."""
        patches = self.discretization.patches
        state = cold_start(problem, len(patches.neighbours))
        if previous is not None and len(previous.history["cost"]) and not problem.is_trivial:
            _carry_over(previous, problem, state)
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
        self._clock.lap("set-up")
        return DiscreteSolution(
            problem,
            settings,
            outcome,
            state.potential,
            state.level,
            state.pointwise.density[:, : time.steps],
            state.source,
            total(space.comm, space.weights @ state.potential) / space.volume,
            dict(zip(Progress._fields, columns, strict=True)),
            self.discretization.convex,
            stack.versions(),
            seconds=dict(self._clock.seconds),
        )

    def _method(self, problem: DiscreteProblem, settings: Settings) -> Method:
        patches = self.discretization.patches
        if settings.method == "chambolle-pock":
            return ChambollePock(problem, patches, settings.step_sizes, self._clock)
        if self._step is None:
            self._step = PotentialStep(patches, problem.time, settings.petsc_options or {})
        return Admm(problem, patches, self._step, self._clock)

    def _iterate(
        self, problem: DiscreteProblem, settings: Settings, state: State, observer: Observer
    ) -> Outcome:
        method = self._method(problem, settings)
        self._clock.lap("set-up")
        last = False
        while not last:
            with np.errstate(over="ignore", invalid="ignore"):  # `assess` reports divergence
                measures = method.advance(state, observer.flags())
            state.history.append(assess(problem, measures))
            converged = shortfall(state.history, settings.tol) <= 1
            last = converged or len(state.history) >= settings.iteration_limit
            observer.observe(state, measures.flags, last)
            self._clock.lap("output")
        del method
        # Far from the solution the Lagrangian can be anything, and the primal cost is safer.
        cost = measures.lagrangian if converged else measures.transport + measures.source
        cost = max(cost, problem.least_cost)
        if cost < problem.cost_resolution:
            message = (
                "the densities nearly coincide, and rounding limits the digits of the distance"
            )
            warnings.warn(message, FeuotWarning, stacklevel=4)
        excess = restart.violation(problem, self.discretization.patches, state)
        if problem.p > 1:
            excess *= problem.p * sum(problem.masses) / 2 / (cost or 1.0)
        # Far from the solution these overflow, and JSON has no infinity.
        dual, excess = max(measures.dual, -1e100), min(excess, 1e100)
        source_cost = min(measures.source, cost)
        return Outcome(cost, source_cost, dual, excess, converged, problem.space.comm.size)


def _carry_over(previous: DiscreteSolution, problem: DiscreteProblem, state: State) -> None:
    old, new, time = previous.space, problem.space, problem.time
    if previous.problem.p != problem.p or old.cells.points.shape[1] != new.cells.points.shape[1]:
        raise InputError("initial must be a solution for the same p, in the same dimension")
    if old.comm.size != new.comm.size:
        raise InputError("initial must be a solution on the same ranks")
    same = old.mesh is new.mesh and old.degree == new.degree
    found = None if same else old.whole.locate(new.whole.points[new.rows])

    def moved(values: Floats) -> Floats:
        if found is None:
            return values
        return found.values(old.element, old.whole.cell_nodes, old.replicate(values))

    mean = float(previous.means.mean())
    for node, t in enumerate(time.nodes):
        state.potential[:, node] = moved(previous.varying_potential(t) - mean)
    for n, t in enumerate(time.slices):
        density = previous.densities[:, 0] if problem.p == 1 else previous.density(t, smooth=False)
        state.pointwise.density[:, n] = np.maximum(moved(density), 0.0)
    if problem.alpha > 0 and problem.p > 1:
        source = np.array([previous.source(t) for t in time.slices])
        state.source = source - time.weights[: time.steps] @ source + problem.mean_source
        state.level += previous.level + mean - previous.problem.level
