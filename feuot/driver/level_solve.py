"""One problem on one discretization: from wherever it can start, to its solution and its error.

Every solve goes through `LevelSolve`: a single one, each level of adaptive refinement, each entry
of a sweep or a distance matrix, and each step of a loss.
"""

from dataclasses import replace
from functools import partial
from pathlib import Path

from feuot.adapt.cost_error import ErrorIndicators, estimate_error
from feuot.driver.discretization import Discretization
from feuot.driver.request import Request
from feuot.driver.watching import MonitorObserver
from feuot.fem.discrete_problem import GivenDensity
from feuot.fem.discrete_solution import DiscreteSolution
from feuot.fem.state import State
from feuot.io import archive, checkpoint, folders, result_file
from feuot.runtime import signals
from feuot.solvers.coarse_start import coarse_start


class LevelSolve:
    """A request on given spaces. All methods are collective.

    Attributes:
        given: The densities, as they were read on the spaces.
        problem: The discrete problem. It exists from the start, so bad data is refused early.
    """

    def __init__(
        self, spaces: Discretization, request: Request, given: list[GivenDensity] | None = None
    ) -> None:
        self.spaces, self.request = spaces, request
        self.given = given or spaces.read(*request.densities)
        self.problem = spaces.problem(self.given, request.settings)

    def run(self) -> tuple[DiscreteSolution, ErrorIndicators]:
        """The solution with its `cost_error`, and the parts of that."""
        return self.estimate_error(self.iterate(), warm=self.request.initial is not None)

    def iterate(self, start: State | None = None) -> DiscreteSolution:
        """Solve from `start`, or else a checkpoint, the initial solution or a coarser lattice."""
        request, solver, storage = self.request, self.spaces.solver, self.request.storage
        resumed = start if storage.resume is None else self._resume(storage.resume)
        if isinstance(resumed, DiscreteSolution):
            return resumed
        problem, settings, save = self.problem, request.settings, None
        if steps := problem.model.kinetic.time_steps(problem.time.single_path.steps):
            settings = replace(settings, steps=steps)
        if storage.folder is not None:
            if storage.overwrite and storage.resume != storage.folder:
                folders.remove(storage.folder, problem.space.comm, [folders.CHECKPOINT])
            path = storage.folder / folders.CHECKPOINT
            save = partial(checkpoint.write, path, problem, settings, solver.patches, storage.level)
        # A new level is saved at once, or a kill would go back to the first.
        due = storage.level is not None and resumed is None
        observer = MonitorObserver(request.monitor, problem.space.comm, settings.tol, save, due)
        with observer.watching():
            if resumed is None and request.initial is None:
                with signals.stoppable():
                    resumed = coarse_start(solver, problem, settings)
            state = resumed or solver.start(problem, request.initial)
            return solver.solve(problem, settings, state, observer)

    def _resume(self, folder: Path) -> State | DiscreteSolution | None:
        """The state to go on from, or the solution if the run had finished.

        A checkpoint also puts `problem` on its own time axis.
        """
        problem, settings, solver = self.problem, self.request.settings, self.spaces.solver
        comm, say = problem.space.comm, self.request.monitor.say
        if folders.holds(folder, folders.CHECKPOINT, comm):
            path = folder / folders.CHECKPOINT
            self.problem, state = checkpoint.read(path, problem, settings, solver)
            say(comm, f"resuming after iteration {len(state.history)}")
            return state
        if not folders.holds(folder, folders.RESULT, comm):
            say(comm, f"{folder} holds no checkpoint; starting from the beginning")
            return None
        with archive.read(path := folder / folders.RESULT, comm, archive.RESULT) as file:
            checkpoint.require_same_problem(path, file, problem, settings)
        finished = result_file.read(path, comm, problem.space)
        if finished.outcome.converged and finished.settings.tol <= settings.tol:
            say(comm, f"{folder} holds the finished result")
            return replace(finished, problem=replace(finished.problem, sharp=problem.sharp))
        return solver.start(problem, finished)

    def estimate_error(
        self, solution: DiscreteSolution, warm: bool = False
    ) -> tuple[DiscreteSolution, ErrorIndicators]:
        """The solution with its `cost_error`, and its parts; `warm` if it began from another."""
        spaces, densities = self.spaces, self.request.densities
        identical = len({each if isinstance(each, str) else id(each) for each in densities}) == 1
        shape = spaces.true_shape(densities)
        errors = estimate_error(solution, spaces.patches, self.given, shape, identical, warm)
        spaces.clock.lap("estimate")
        is_round = shape is not None and shape.kind == "round" and not shape.hollow
        half_axes = shape.sizes.tolist() if shape and is_round else None
        inputs = solution.inputs | {"half_axes": half_axes}
        solution = replace(solution, inputs=inputs, seconds=dict(spaces.clock.seconds))
        return solution.with_outcome(cost_error=errors.total), errors
