"""Running a solver on a problem, from its start to its solution."""

from dataclasses import replace
from typing import Protocol, Self

import numpy as np
from petsc4py import PETSc

from feuot.discretization.discrete_problem import DiscreteProblem
from feuot.discretization.discrete_solution import DiscreteSolution, Outcome
from feuot.discretization.patches import Patches
from feuot.runtime import job, signals, stack
from feuot.runtime.notes import warn
from feuot.runtime.ranks import total
from feuot.runtime.stopwatch import Stopwatch
from feuot.settings import Settings
from feuot.solvers import restart
from feuot.solvers.admm import Admm
from feuot.solvers.chambolle_pock import ChambollePock
from feuot.solvers.multigrid.level import Ground
from feuot.solvers.potential_step import PotentialStep
from feuot.solvers.splitting import Measures
from feuot.solvers.state import State, cold_start
from feuot.solvers.stopping import Progress, assess, shortfall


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
    """Solves problems on one space, with one multigrid hierarchy. All methods are collective.

    On a periodic space, `patches` and all states are those of its folded nodes.
    """

    def __init__(self, patches: Patches, convex: bool, clock: Stopwatch) -> None:
        self.patches, self._convex, self.clock = patches, convex, clock
        self._step: PotentialStep | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is None:  # after an exception on one rank alone, the others would not join in
            self.close()

    def close(self) -> None:
        """Free PETSc's objects."""
        if self._step is not None:
            self._step.close()
        self._step = None
        PETSc.garbage_cleanup(self.patches.space.comm)

    def folded(self, problem: DiscreteProblem) -> DiscreteProblem:
        """The problem on the nodes of `patches`."""
        if (nodes := problem.space.folded) is None:
            return problem
        return replace(problem, space=nodes, loads=nodes.summed(problem.loads.T).T.copy())

    def start(
        self,
        problem: DiscreteProblem,
        previous: DiscreteSolution | None = None,
        carrier: restart.Carrier | None = None,
    ) -> State:
        """A first iterate: at rest, or carried over from a solution on any mesh of the domain."""
        own, nodes = self.folded(problem), problem.space.folded
        state = cold_start(own, len(self.patches.neighbours))
        if previous is not None and len(previous.history["cost"]) and not problem.is_at_rest:
            carried = carrier or restart.carrier_to(problem.space, problem, previous)
            picked = carried if nodes is None else lambda *given: nodes.picked(carried(*given))
            restart.carry_over(previous, own, state, picked)
            restart.complete(own, self.patches, state)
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
            cost, each = problem.least_cost, problem.least_costs.tolist()
            outcome = Outcome(
                cost, cost, cost, 0.0, True, space.comm.size, costs=each, source_costs=each
            )
        else:
            with job.single_threaded():
                outcome = self._iterate(
                    self.folded(problem), settings, state, observer or Observer()
                )
        columns = np.reshape(state.history, (-1, len(Progress._fields))).T
        copied = (lambda values: values) if space.folded is None else space.folded.copied
        potentials, centre = copied(state.potential), None
        if state.anchor is None:
            outcome = replace(outcome, costs=(), source_costs=())
        else:
            centre = copied(state.anchor[:, 0].copy())
            outcome = replace(outcome, mass=space.integral(centre))
        self.clock.lap("set-up")
        return DiscreteSolution(
            problem,
            settings,
            outcome,
            potentials,
            state.offset,
            copied(state.pointwise.density[:, : time.steps]),
            state.source,
            total(space.comm, space.weights @ potentials) / space.volume,
            dict(zip(Progress._fields, columns, strict=True)),
            self._convex,
            stack.versions(),
            seconds=dict(self.clock.seconds),
            centre=centre,
        )

    def _method(self, problem: DiscreteProblem, settings: Settings) -> Method:
        patches = self.patches
        if settings.method == "chambolle-pock":
            return ChambollePock(problem, patches, settings.step_sizes, self.clock)
        ground: Ground = "starts" if problem.weights is not None else None
        if problem.model.source.local_rate or problem.model.source.growth_rate:
            ground = "slices"
        time = problem.solver_time
        if self._step is not None and (self._step.time, self._step.ground) != (time, ground):
            self._step.close()
            self._step = None
        if self._step is None:
            self._step = PotentialStep(patches, time, settings.petsc_options or {}, ground)
        self._step.follow(time)
        return Admm(problem, patches, self._step, self.clock)

    def _iterate(
        self, problem: DiscreteProblem, settings: Settings, state: State, observer: Observer
    ) -> Outcome:
        method = self._method(problem, settings)
        self.clock.lap("set-up")
        last, advice = False, "its numbers span too many digits, as on cells flatter than 1:100,000"
        if settings.step_sizes or settings.petsc_options:
            advice = f"leave out {'step_sizes' if settings.step_sizes else 'petsc_options'}"
        while not last:
            with np.errstate(over="ignore", invalid="ignore"):  # `assess` reports divergence
                measures = method.advance(state, observer.flags())
            state.history.append(assess(problem, measures, advice))
            converged = shortfall(state.history, settings.tol) <= 1
            last = converged or len(state.history) >= settings.iteration_limit
            last = observer.observe(state, measures.flags, last) or last
            signals.safe_point(problem.space.comm)
            self.clock.lap("output")
        del method
        # Far from the solution the Lagrangian can be anything, and the primal cost is safer.
        transports, sources, lagrangians, duals = measures.paths
        costs = np.maximum(lagrangians if converged else transports + sources, 0.0)
        cost = max(problem.weighted(costs), problem.least_cost)
        if max(cost, costs.max()) < problem.cost_resolution:
            message = (
                "the densities nearly coincide, and rounding limits the digits of the distance"
            )
            warn(message)
        excess = restart.violation(problem, self.patches, state)
        if not problem.model.is_steady:
            excess *= (
                problem.model.p * problem.mean_mass / (float(problem.time.shares @ costs) or 1.0)
            )
        # Far from the solution these overflow, and JSON has no infinity.
        dual, excess = max(problem.weighted(duals), -1e100), min(excess, 1e100)
        source_cost, ranks = min(problem.weighted(sources), cost), problem.space.comm.size
        return Outcome(
            cost,
            source_cost,
            dual,
            excess,
            converged,
            ranks,
            costs=costs.tolist(),
            source_costs=sources.tolist(),
        )
