"""Adaptive refinement: solving on ever finer levels until `cost_error` is below the accuracy.

Each level starts from the solution of the one before, and `adapt/levels.py` chooses it from that
solution's error indicators. `driver/cross_checks.py` holds each estimate against the cost of the
level before, and against proved bounds where those are cheap.
"""

from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from feuot.adapt.cost_error import ErrorIndicators
from feuot.adapt.levels import LEAST_GAIN, RefinementLevel, Refiner
from feuot.data.densities import DensitySpec
from feuot.data.sharp_data import PixelData
from feuot.driver.cross_checks import BoundsCheck, against_coarser
from feuot.driver.discretization import Discretization, require_memory_for_shape
from feuot.driver.level_solve import LevelSolve
from feuot.driver.request import Request
from feuot.fem.discrete_problem import GivenDensity
from feuot.fem.discrete_solution import DiscreteSolution
from feuot.fem.loads import Unresolved
from feuot.io import folders, level_record, result_file
from feuot.io.level_record import LevelRecord
from feuot.mesh import meshes
from feuot.runtime import notes
from feuot.runtime.memory import TooLarge
from feuot.runtime.ranks import total
from feuot.settings import Goal

PATIENCE = 4
"""So many levels in a row without a better estimate end the refinement."""

FIRST_DEGREE = {1: 4, 2: 3, 3: 2}
"""The degree of the first level on a shape, by dimension."""

FIRST_TOL = (5e-5, 1e-3)
"""The range of the first level's `tol`."""

HALVINGS = {1: 3, 2: 3, 3: 1}
"""How often the first h may be halved, by dimension, until the quadrature resolves the data."""

_RAISE = "raise --max-unknowns (max_unknowns)"


class _Reached(NamedTuple):
    """A solved level, and the warnings that are due if it is the one returned."""

    spaces: Discretization
    solution: DiscreteSolution
    errors: ErrorIndicators
    held: list[notes.Held]


def _first_levels(request: Request, goal: Goal) -> list[RefinementLevel]:
    """The level to start on, and finer ones in case the quadrature cannot resolve the data."""
    settings, shape = request.settings, meshes.as_shape(request.mesh)
    if "tol" not in goal.fixed:
        settings = replace(settings, tol=float(np.clip(goal.accuracy / 2, *FIRST_TOL)))
    if shape is None:
        return [RefinementLevel(settings)]
    if "degree" not in goal.fixed:
        settings = replace(settings, degree=FIRST_DEGREE[shape.dimension])
    if request.h is not None:
        return [RefinementLevel(settings, request.h)]
    h = shape.default_h(settings.degree) * (4 / 3 if settings.degree > 1 else 1)
    return [RefinementLevel(settings, h / 2**k) for k in range(HALVINGS[shape.dimension] + 1)]


def _fingerprint(spaces: Discretization, given: list[GivenDensity]) -> list[float]:
    """Moments of the domain, the densities and the metric, by which a run is known."""
    space = spaces.space
    x = space.points / space.volume ** (1 / space.cells.dimension)
    waves = 2 + np.cos(x @ [[0, 3, 7, 19], [0, 5, -2, 23], [0, -4, 11, 29]])
    metric = spaces.model.metric.at_nodes(space).T * space.weights
    moments = np.array([space.weights, *(each.loads for each in given), *metric]) @ waves
    return total(space.comm, moments).ravel().tolist()


class _Refinement:
    """The state of one adaptive refinement. All methods are collective.

    Attributes:
        record: The current level, and the history that a checkpoint stores.
        first: The solve of the first level, on whose mesh the caller's data is given.
    """

    def __init__(self, request: Request, goal: Goal) -> None:
        self._request, self._goal, levels = request, goal, _first_levels(request, goal)
        for level in levels:
            own = replace(request, settings=level.settings, h=level.h or request.h)
            with notes.holding() if level is not levels[0] else nullcontext():
                spaces = own.discretize()
            with suppress(*[Unresolved] * (level is not levels[-1])), notes.holding() as self._held:
                self.first = LevelSolve(spaces, own)
                break
        self._spaces, self._given = spaces, self.first.given
        self.record = LevelRecord(level, _fingerprint(spaces, self._given), [])
        shape = spaces.true_shape(request.densities)
        is_own = shape is None or meshes.as_shape(request.mesh) is None
        self._refiner = Refiner(goal, spaces.domain.given, shape, is_own)
        self._oracle = BoundsCheck(goal)

    @cached_property
    def _densities(self) -> list[DensitySpec]:
        return self.first.spaces.portable(self._request.densities, self.first.given)

    def enter(self, level: RefinementLevel) -> None:
        """Make the spaces of a level and read the densities on them, unless it is too large."""
        spaces, settings, held = self._spaces, level.settings, self._held
        if not level.has_space_of(self.record.level):
            densities = self._densities
            if self._refiner.shape is not None and level.h is not None:
                require_memory_for_shape(self._request.comm, self._refiner.shape, level.h, settings)
            with notes.holding() as held:
                spaces = self.first.spaces.refined(
                    self._refiner.mesh(level), settings, spaces.clock
                )
        unknowns = spaces.space.global_size * settings.model.unknowns_per_node(settings.steps or 0)
        if unknowns > self._goal.max_unknowns:
            raise TooLarge(f"the next level has {unknowns:,} unknowns; {_RAISE}")
        if spaces is not self._spaces:
            with notes.holding() as reading:
                self._given, self._spaces = spaces.read(*densities), spaces
            self._held = held + reading
        self.record = self.record._replace(level=level)

    def _solve(self, initial: DiscreteSolution | None, resume: Path | None = None) -> _Reached:
        """Solve the current level, and check its estimate."""
        settings, before = self.record.level.settings, self.record.before
        storage = replace(self._request.storage, resume=resume, level=self.record)
        request = self._request.quiet(settings=settings, initial=initial, storage=storage)
        with notes.holding() as held:
            solve = LevelSolve(self._spaces, request, self._given)
            solution, errors = solve.estimate_error(solve.iterate(), bool(initial or before))
        if initial and initial.space is solution.space and initial.settings.steps == settings.steps:
            before = before[:-1]  # only the tolerance has changed
        cost, time = solution.outcome.cost, solution.problem.time.single_path
        self.record = self.record._replace(before=[*before, (cost, errors.total)])
        errors = against_coarser(errors, cost, before[-1]) if before else errors
        solution, errors = self._oracle(solution, errors, self._is_rough())
        size = f"degree {settings.degree}, {solution.space.global_size:,} nodes, {time.steps} steps"
        message = f"level: {size}: cost {solution.outcome.cost:.10g}, cost_error {errors.total:.1e}"
        request.monitor.say(request.comm, message)
        solution = solution.with_outcome(cost_error=errors.total)
        return _Reached(self._spaces, solution, errors, self._held + held)

    def _is_rough(self) -> bool:
        """Whether the data or the metric has jumps, or paths bend round walls."""
        bent = self._spaces.space.cells.is_flat and not self._spaces.facts.convex
        edges = (g.integrals.has_edges or isinstance(g.sharp, PixelData) for g in self._given)
        bent |= self._spaces.given_metric is not None and self._spaces.given_metric.has_edges
        return bent or bool(self._request.comm.allreduce(any(edges)))

    def run(self, resume: Path | None) -> tuple[_Reached, str | None]:
        """Refine from the current level on. Returns the best, and any reason why it falls short."""
        best = last = self._solve(self._request.initial, resume)
        goal, idle = self._goal, 0
        while last.solution.outcome.converged and last.errors.total > goal.accuracy:
            if idle >= PATIENCE:
                return best, "finer levels no longer lower the error"
            room = goal.max_unknowns / last.solution.problem.unknowns
            solved = self.record.level, last.solution, last.errors
            level = self._refiner.after(*solved, self._is_rough(), 0.8 * room)
            if level is None:
                given = ", ".join(sorted(goal.fixed))
                fixed = f"what was given ({given}) allows no more"
                return best, _RAISE if room < LEAST_GAIN else fixed
            try:
                self.enter(level)
                last = self._solve(last.solution)
            except TooLarge as limit:
                return best, str(limit)
            error = last.errors.total
            idle = 0 if error < 0.9 * best.errors.total or error > 0.3 else idle + 1
            change = abs(best.solution.outcome.cost / (last.solution.outcome.cost or 1.0) - 1)
            refuted = change > best.errors.total and last.solution.outcome.converged
            best = last if refuted or error <= best.errors.total else best
        if last.solution.outcome.converged or best is last:
            return last, None
        return best, last.solution.failure()


def refine(request: Request, goal: Goal) -> tuple[Discretization, DiscreteSolution]:
    """Refine until the goal is met, or cannot be. Returns the best level's spaces and solution.

    It goes on from the level of a checkpoint, and returns a stored result that is good enough.
    Collective.
    """
    refinement, folder, comm = _Refinement(request, goal), request.storage.resume, request.comm
    readings = request.report(refinement.first.spaces, refinement.first.given)
    if request.storage.folder is not None:
        folders.require_room(request.storage.folder, refinement.first.problem, frames=request.trace)
    resumes = folder is not None and folders.holds(folder, folders.CHECKPOINT, comm)
    if folder is not None and resumes:
        record = level_record.read(folder / folders.CHECKPOINT, comm, refinement.record, goal)
        refinement.enter(record.level)
        refinement.record = record
    elif folder is not None and folders.holds(folder, folders.RESULT, comm):
        finished = result_file.read(path := folder / folders.RESULT, comm)
        marks = finished.inputs.get("fingerprint")
        level_record.require_same(path, finished.settings, marks, refinement.record, goal)
        if finished.outcome.converged and (finished.outcome.cost_error or 0.0) <= goal.accuracy:
            request.monitor.say(comm, f"{folder} holds the finished result")
            return refinement.first.spaces, finished.with_outcome(shortfall=None)
    best, reason = refinement.run(folder if resumes else None)
    notes.release(best.held)
    missed = f"the accuracy {goal.accuracy:g} was not reached, only {best.errors.total:.2g}"
    solution = best.solution.with_outcome(shortfall=reason and f"{missed}: {reason}")
    inputs = solution.inputs | {"fingerprint": refinement.record.fingerprint, "readings": readings}
    return best.spaces, replace(solution, inputs=inputs)
