"""Climbing a ladder of resolutions until the estimated error is below the accuracy asked for."""

from contextlib import nullcontext
from dataclasses import dataclass, replace

import numpy as np

from feuot.discretization.discrete_problem import GivenDensity
from feuot.discretization.discrete_solution import DiscreteSolution
from feuot.discretization.loads import Unresolved
from feuot.estimates.budget import Budget
from feuot.geometry.distribution import whole_arrays
from feuot.inputs import meshes
from feuot.inputs.densities import DensitySpec
from feuot.inputs.sharp_data import PixelData
from feuot.outputs import climb_record, folders, result_file
from feuot.pipeline.request import Request
from feuot.pipeline.rungs import Ladder, Rung
from feuot.pipeline.solving import judged, solve_on
from feuot.pipeline.spaces import Spaces, discretize, require_room
from feuot.runtime import notes
from feuot.runtime.memory import TooLarge
from feuot.runtime.ranks import total
from feuot.settings import Goal

_RAISE = "raise --max-unknowns (max_unknowns)"

PATIENCE = 4
"""So many rungs in a row without a better estimate end a climb."""


@dataclass(frozen=True)
class _Reached:
    """A solved rung, and the warnings that are due if it is the one returned."""

    spaces: Spaces
    solution: DiscreteSolution
    held: list[notes.Held]

    @property
    def error(self) -> float:
        return self.solution.outcome.cost_error or 0.0


def _first_rungs(request: Request, goal: Goal) -> list[Rung]:
    """Where to start, and where else if the quadrature cannot resolve the data there."""
    settings, shape = request.settings, meshes.as_shape(request.mesh)
    if "tol" not in goal.fixed:
        settings = replace(settings, tol=min(max(goal.accuracy / 2, 5e-5), 1e-3))
    if shape is None:
        return [Rung(settings)]
    if "degree" not in goal.fixed:
        settings = replace(settings, degree={1: 4, 2: 3, 3: 2}[shape.dimension])
    if request.h is not None:
        return [Rung(settings, request.h)]
    h = shape.default_h(settings.degree) * (4 / 3 if settings.degree > 1 else 1)
    return [
        Rung(settings, h / k) for k in (1, 2, 4, 8)[: 5 - shape.dimension + (shape.dimension == 2)]
    ]


def _start(
    request: Request, goal: Goal
) -> tuple[Rung, Spaces, list[GivenDensity], list[notes.Held]]:
    rungs = _first_rungs(request, goal)
    for rung in rungs:
        with notes.holding() if rung is not rungs[0] else nullcontext():
            spaces = discretize(request.mesh, rung.h or request.h, rung.settings, request.comm)
        try:
            with notes.holding() as held:
                given = spaces.read(*request.densities)
                spaces.problem(given, rung.settings)
        except Unresolved:
            if rung is rungs[-1]:
                raise
        else:
            break
    return rung, spaces, given, held


def _fingerprint(spaces: Spaces, given: list[GivenDensity]) -> list[float]:
    """Moments of the domain and the densities, by which a resumed climb knows its problem."""
    space = spaces.space
    x = space.points / space.volume ** (1 / space.cells.dimension)
    waves = 2 + np.cos(x @ [[0, 3, 7, 19], [0, 5, -2, 23], [0, -4, 11, 29]])
    return (
        total(space.comm, np.array([space.weights, *(each.loads for each in given)]) @ waves)
        .ravel()
        .tolist()
    )


def _calibration(cost: float, error: float, before: list[tuple[float, float]]) -> float:
    """A factor on an estimate, from how far the cost has moved since earlier (cost, estimate)s.

    One rung may agree by accident, so it can lower the estimate less than two can.
    """
    if not before or cost == 0:
        return 1.0
    if (change := abs(before[-1][0] / cost - 1)) > before[-1][1] + error > 0:
        return min(change / (before[-1][1] + error), 10.0)
    shares = [abs(old / cost - 1) / (was - error) for old, was in before if 2 * error < was < 0.2]
    if len(shares) < 2:
        return min(max(3 * shares[0], 0.4), 1.0) if shares else 1.0
    return min(max(2.5 * shares[-1], 1.5 * shares[-2], 0.1), 1.0)


class _Climb:
    """All methods are collective."""

    def __init__(self, request: Request, goal: Goal) -> None:
        self.request, self.goal = request, goal
        self.rung, self.spaces, self.given, self.held = _start(request, goal)
        self.comm, mesh = self.spaces.space.comm, self.spaces.domain.given
        self.mark = _fingerprint(self.spaces, self.given)
        if (folder := request.storage.folder) is not None:
            with notes.holding():
                first = self.spaces.problem(self.given, self.rung.settings)
            folders.require_room(folder, first, frames=request.trace)
        shape = self.spaces.true_shape(request.densities)
        own = meshes.as_shape(request.mesh) is None
        self.ladder = Ladder(
            goal,
            self.comm,
            shape,
            mesh if own else None,
            whole_arrays(mesh) if own else None,
            self.spaces.convex,
        )
        self._first = self.spaces, self.given
        self._densities: list[DensitySpec] | None = None
        self.before: list[tuple[float, float]] = []

    def enter(self, rung: Rung) -> None:
        """Make the spaces of a rung, and read the densities on them."""
        old = self.rung
        if (rung.h, rung.settings.degree) != (
            old.h,
            old.settings.degree,
        ) or rung.cells is not old.cells:
            if self._densities is None:
                self._densities = self._first[0].portable(self.request.densities, self._first[1])
            if self.ladder.shape is not None and rung.h is not None:
                require_room(self.comm, self.ladder.shape, rung.h, rung.settings)
            with notes.holding() as held:
                spaces = Spaces(self.ladder.mesh(rung), rung.settings, self.spaces.clock)
                self._require_unknowns(spaces, rung)
                self.spaces, self.given, self.held = spaces, spaces.read(*self._densities), held
        else:
            self._require_unknowns(self.spaces, rung)
        self.rung = rung

    def _require_unknowns(self, spaces: Spaces, rung: Rung) -> None:
        times = 1 if rung.settings.model.is_steady else (rung.settings.steps or 0) + 1
        times *= len(rung.settings.weights or [1])
        if (unknowns := spaces.space.global_size * times) > self.goal.max_unknowns:
            raise TooLarge(f"the next rung has {unknowns:,} unknowns; {_RAISE}")

    def solve(self, initial: DiscreteSolution | None, resume: bool) -> tuple[_Reached, Budget]:
        rung, request = self.rung, self.request
        again = (
            initial is not None
            and initial.space is self.spaces.space
            and initial.settings.steps == rung.settings.steps
        )
        record = climb_record.Record(rung.settings, rung.h, rung.cells, self.mark, self.before)
        storage = replace(
            request.storage, resume=request.storage.resume if resume else None, climb=record
        )
        with notes.holding() as held, self.spaces.driver() as driver:
            problem = self.spaces.problem(self.given, rung.settings)
            solution = solve_on(
                driver,
                problem,
                rung.settings,
                replace(request.watch, iterations=False),
                initial,
                storage,
            )
        solution, budget = judged(
            solution,
            self.spaces,
            self.given,
            request.densities,
            warm=initial is not None or bool(self.before),
        )
        if again:  # only the tolerance has changed
            self.before = self.before[:-1]
        factor = _calibration(solution.outcome.cost, budget.total, self.before)
        self.before = [*self.before, (solution.outcome.cost, budget.total)]
        scaled = {
            name: part * (1.0 if name == "iteration" else factor)
            for name, part in budget.parts.items()
        }
        budget = replace(budget, parts=scaled)
        error = budget.total
        outcome = replace(solution.outcome, cost_error=error)
        request.watch.say(
            self.comm,
            f"rung: degree {rung.settings.degree}, {problem.space.global_size:,} nodes, "
            f"{problem.time.leg.steps} steps: cost {outcome.cost:.10g}, cost_error {error:.1e}",
        )
        return _Reached(self.spaces, replace(solution, outcome=outcome), self.held + held), budget

    @property
    def is_rough(self) -> bool:
        """Whether the data has jumps, or paths bend round walls."""
        bent = self.spaces.space.cells.is_flat and not self.spaces.convex
        return bent or bool(
            self.comm.allreduce(
                any(
                    isinstance(each.sharp, PixelData) or each.integrals.has_edges
                    for each in self.given
                )
            )
        )

    def to_the_top(self, resume: bool) -> tuple[_Reached, str | None]:
        """The best rung, and why it falls short, if it does."""
        reached, budget = self.solve(self.request.initial, resume)
        best, idle = reached, 0
        while reached.solution.outcome.converged and reached.error > self.goal.accuracy:
            if idle >= PATIENCE:
                return best, "finer rungs no longer lower the error"
            solution = reached.solution
            room = self.goal.max_unknowns / solution.problem.unknowns
            rung = self.ladder.after(self.rung, solution, budget, self.is_rough, 0.8 * room)
            if rung is None:
                given = ", ".join(sorted(self.goal.fixed))
                return best, _RAISE if room < 2.5 else f"what was given ({given}) allows no more"
            try:
                self.enter(rung)
                reached, budget = self.solve(solution, resume=False)
            except TooLarge as limit:
                return best, str(limit)
            idle = 0 if reached.error < 0.9 * best.error or reached.error > 0.3 else idle + 1
            best = reached if reached.error <= best.error else best
        return (
            (reached, None)
            if reached.solution.outcome.converged or best is reached
            else (best, reached.solution.failure())
        )


def climb(request: Request, goal: Goal) -> tuple[Spaces, DiscreteSolution]:
    """The spaces and the solution of the best rung. Collective."""
    climber, folder, resume = _Climb(request, goal), request.storage.resume, False
    comm = climber.comm
    if folder is not None and folders.holds(folder, folders.CHECKPOINT, comm):
        record = climb_record.read(
            folder / folders.CHECKPOINT, comm, request.settings, goal, climber.mark
        )
        settings = replace(record.settings, max_iterations=request.settings.max_iterations)
        climber.enter(Rung(settings, record.h, record.cells))
        climber.before, resume = record.before, True
    elif folder is not None and folders.holds(folder, folders.RESULT, comm):
        finished = result_file.read(folder / folders.RESULT, comm)
        climb_record.require_same(
            folder / folders.RESULT,
            finished.settings,
            finished.inputs.get("fingerprint"),
            request.settings,
            goal,
            climber.mark,
        )
        if finished.outcome.converged and (finished.outcome.cost_error or 0.0) <= goal.accuracy:
            request.watch.say(comm, f"{folder} holds the finished result")
            return climber.spaces, replace(
                finished, outcome=replace(finished.outcome, shortfall=None)
            )
    best, reason = climber.to_the_top(resume)
    notes.release(best.held)
    shortfall = (
        reason
        and f"the accuracy {goal.accuracy:g} was not reached, only {best.error:.2g}: {reason}"
    )
    outcome = replace(best.solution.outcome, shortfall=shortfall)
    return best.spaces, replace(
        best.solution, outcome=outcome, inputs={"fingerprint": climber.mark}
    )
