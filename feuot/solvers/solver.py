"""Running a method on a problem, from its first iterate to its solution.

A method is a class with `advance(state, flags) -> Measures`. `Solver` calls that in a loop, applies
the stopping rule, and tells an observer of each iteration.
"""

from dataclasses import replace

import numpy as np
from petsc4py import PETSc

from feuot.fem.discrete_problem import DiscreteProblem
from feuot.fem.discrete_solution import DiscreteSolution, Interpolation, Outcome
from feuot.fem.patches import Patches
from feuot.fem.state import State, cold_start
from feuot.runtime import signals, stack
from feuot.runtime.notes import warn
from feuot.runtime.ranks import total
from feuot.runtime.stopwatch import Stopwatch
from feuot.settings import Settings
from feuot.solvers import warm_start
from feuot.solvers.admm import Admm
from feuot.solvers.chambolle_pock import ChambollePock
from feuot.solvers.potential_step import PotentialStep
from feuot.solvers.stopping import Progress, assess, shortfall


class Observer:
    """Watches a solve. This one does nothing; `driver/watching.py` has the one that does."""

    def flags(self) -> tuple[bool, bool]:
        """Two conditions on this rank. They ride on the iteration's one reduction."""
        return False, False

    def observe(self, state: State, flags: tuple[bool, bool], last: bool) -> bool:
        """Called on every rank after each iteration. Returns whether to stop; all ranks must agree.

        Args:
            state: The iterate, with the new entry in its history.
            flags: Whether the two conditions hold on any rank.
            last: Whether the solve ends anyway.
        """
        return False


class Solver:
    """Solves problems on one space. All methods are collective.

    Attributes:
        patches: The gradient forms. On a periodic space, they and all states are on its unique
            nodes.
        clock: Collects the time by phase.
        keeps_hierarchy: Whether the multigrid hierarchy outlives a solve, until `close` is called.
    """

    def __init__(self, patches: Patches, convex: bool, clock: Stopwatch) -> None:
        self.patches, self._convex, self.clock = patches, convex, clock
        self._step: PotentialStep | None = None
        self.keeps_hierarchy = False

    def close(self) -> None:
        """Free PETSc's objects."""
        if self._step is not None:
            self._step.close()
        self._step = None
        PETSc.garbage_cleanup(self.patches.space.comm)

    def _on_unique_nodes(self, problem: DiscreteProblem) -> DiscreteProblem:
        """The problem on the nodes of `patches`, which merge those on periodic sides."""
        if (nodes := problem.space.periodic) is None:
            return problem
        return replace(problem, space=nodes, loads=nodes.summed(problem.loads.T).T.copy())

    def start(
        self,
        problem: DiscreteProblem,
        previous: DiscreteSolution | None = None,
        interpolation: Interpolation | None = None,
    ) -> State:
        """A first iterate.

        Args:
            problem: The problem to solve.
            previous: A solution on any mesh of the domain. Without one, the start is at rest.
            interpolation: From its nodes to the problem's, if a quicker one than a search is known.
        """
        own, nodes = self._on_unique_nodes(problem), problem.space.periodic
        state = cold_start(own, len(self.patches.neighbours))
        if previous and len(previous.history["cost"]) and not problem.model.is_at_rest(problem):
            onto = interpolation or warm_start.interpolation_to(problem, previous)
            picked = onto if nodes is None else lambda *given: nodes.picked(onto(*given))
            warm_start.carry_over(previous, own, state, picked)
            warm_start.complete(own, self.patches, state)
        return state

    def solve(
        self,
        problem: DiscreteProblem,
        settings: Settings,
        state: State,
        observer: Observer | None = None,
    ) -> DiscreteSolution:
        """Iterate until the stopping rule holds, the limit is reached, or the observer says stop.

        Args:
            problem: The problem to solve.
            settings: The method, the tolerance and the iteration limit.
            state: The first iterate. It is updated in place, and the solution shares its arrays.
            observer: Called after each iteration.
        """
        space = problem.space
        if problem.is_trivial:
            cost, each = problem.least_cost, problem.balance.least_costs.tolist()
            outcome = Outcome(cost, cost, cost, 0.0, True, space.comm.size, each, each)
        else:
            own = self._on_unique_nodes(problem)
            outcome = self._iterate(own, settings, state, observer or Observer())
        columns = np.reshape(state.history, (-1, len(Progress._fields))).T
        potentials = space.from_unique(state.potential)
        self.clock.lap("set-up")
        solution = DiscreteSolution(
            problem,
            settings,
            outcome,
            potentials,
            state.offset,
            space.from_unique(state.pointwise.density[:, : problem.time.steps]),
            state.source,
            total(space.comm, space.weights @ potentials) / space.volume,
            dict(zip(Progress._fields, columns, strict=True)),
            self._convex,
            stack.versions(),
            seconds=dict(self.clock.seconds),
        )
        return problem.model.ends.finish(solution, state)

    def _method(self, problem: DiscreteProblem, settings: Settings) -> Admm | ChambollePock:
        patches = self.patches
        if settings.method == "chambolle-pock":
            return ChambollePock(problem, patches, settings.step_sizes, self.clock)
        reaction, time = problem.model.reaction_support, problem.model.source.operator_time(problem)
        if self._step is not None and (self._step.time, self._step.reaction) != (time, reaction):
            self.close()
        if self._step is None:
            self._step = PotentialStep(patches, time, settings.petsc_options or {}, reaction)
        self._step.follow(time)
        return Admm(problem, patches, self._step, self.clock)

    def _iterate(
        self, problem: DiscreteProblem, settings: Settings, state: State, observer: Observer
    ) -> Outcome:
        """The loop of `solve`. Returns the numbers of its last iteration."""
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
        if not self.keeps_hierarchy:
            self.close()
        # Far from the solution the Lagrangian can be anything, and the primal cost is safer.
        transports, sources, lagrangians, duals = measures.paths
        costs = np.maximum(lagrangians if converged else transports + sources, 0.0)
        cost = max(problem.weighted(costs), problem.least_cost)
        if max(cost, costs.max()) < problem.cost_resolution:
            warn("the densities nearly coincide, and rounding limits the digits of the distance")
        mean_cost = problem.time.shares @ costs
        scale = problem.model.kinetic.violation_scale(problem.mean_mass, mean_cost)
        excess = float(scale * warm_start.violation(problem, self.patches, state))
        # Far from the solution these overflow, and JSON has no infinity.
        dual, excess = max(problem.weighted(duals), -1e100), min(excess, 1e100)
        source_cost, ranks = min(problem.weighted(sources), cost), problem.space.comm.size
        by_path = costs.tolist(), sources.tolist()
        return Outcome(cost, source_cost, dual, excess, converged, ranks, *by_path)
