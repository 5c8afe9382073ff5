"""`feuot solve`."""

import warnings
from argparse import Namespace
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

from feuot import checks, estimation
from feuot.cli import console, options
from feuot.cli.problem_file import read_problem
from feuot.cli.watching import Stopped, Watcher
from feuot.discretization.discrete_problem import DiscreteProblem
from feuot.driver import Driver, describe_failure
from feuot.errors import ConvergenceWarning, FeuotWarning, InputError
from feuot.monge import equations
from feuot.outputs import archive, checkpoint, folders, pictures, result_file
from feuot.parallel import from_root
from feuot.problem import Discretization, describe_inputs, discretize
from feuot.settings import Settings
from feuot.solution import DiscreteSolution
from feuot.solvers.state import State

CHECKPOINT_INTERVAL = 600.0


def _values(arguments: Namespace) -> dict[str, Any]:
    values: dict[str, Any] = dict.fromkeys(options.SOLVE)
    if arguments.problem:
        values |= from_root(MPI.COMM_WORLD, lambda: read_problem(Path(arguments.problem)))
    values |= {name: value for name, value in vars(arguments).items() if value is not None}
    options.require(values, "mesh", "mu0", "mu1")
    if values["output"] is None and (values["resume"] or values["checkpoint_every"] is not None):
        raise InputError("--resume and --checkpoint-every need a folder: add -o DIR")
    if values["resume"] and values["overwrite"]:
        raise InputError("--resume continues a run and --overwrite discards it; choose one")
    interval = values["checkpoint_every"]
    interval = CHECKPOINT_INTERVAL if interval is None else interval
    return values | {"checkpoint_every": checks.number("checkpoint_every", interval, least=0)}


def _resume(
    folder: Path, driver: Driver, problem: DiscreteProblem, settings: Settings
) -> State | DiscreteSolution:
    """Where to go on from; or the solution, if the run had finished."""
    comm = problem.space.comm
    if folders.holds(folder, folders.CHECKPOINT, comm):
        state = checkpoint.read(
            folder / folders.CHECKPOINT, problem, settings, driver.discretization.patches
        )
        console.say(f"resuming after iteration {len(state.history)}")
        return state
    if not folders.holds(folder, folders.RESULT, comm):
        console.say(f"{folder} holds no checkpoint; starting from the beginning")
        return driver.start(problem)
    path = folder / folders.RESULT
    with archive.read(path, comm, result_file.KIND, result_file.VERSION) as file:
        checkpoint.require_same_problem(path, file, problem, settings)
    finished = folders.load(folder, comm)
    if finished.outcome.converged and finished.settings.tol <= settings.tol:
        console.say(f"{folder} holds the finished result")
        return finished
    return driver.start(problem, finished)


def _solve(
    discretization: Discretization, settings: Settings, values: dict[str, Any], folder: Path | None
) -> DiscreteSolution:
    problem = discretization.problem(discretization.loads(values["mu0"], values["mu1"]), settings)
    comm, save = problem.space.comm, None
    with Driver(discretization) as driver:
        start = (
            _resume(folder, driver, problem, settings)
            if folder and values["resume"]
            else driver.start(problem)
        )
        if isinstance(start, DiscreteSolution):
            return start
        if folder is not None:
            if values["overwrite"]:
                folders.remove(folder, comm, folders.CHECKPOINT)
            save = partial(
                checkpoint.write,
                folder / folders.CHECKPOINT,
                problem,
                settings,
                discretization.patches,
            )
        watcher = Watcher(settings.tol, save, values["checkpoint_every"])
        with watcher.watching():
            return driver.solve(problem, settings, start, watcher)


def run(arguments: Namespace) -> int:
    """Collective."""
    values = _values(arguments)
    settings = options.settings_of(values)
    folder = None if values["output"] is None else Path(values["output"])
    if values["map"]:
        equations.require_map(settings.p, flat=True, convex=True)
    if folder is not None:
        folders.claim(folder, MPI.COMM_WORLD, overwrite=values["overwrite"] or values["resume"])
    discretization = discretize(values["mesh"], values["h"], settings)
    if values["map"]:
        equations.require_map(settings.p, discretization.space.cells.is_flat, discretization.convex)
    try:
        solution = _solve(discretization, settings, values, folder)
    except Stopped as stop:
        hint = f"; the checkpoint is in {folder}, continue with --resume" if folder else ""
        console.say(f"feuot: stopped by {stop}{hint}")
        return stop.exit_code
    converged = solution.outcome.converged
    inputs = describe_inputs(
        discretization, *(values[name] for name in ("mesh", "h", "mu0", "mu1"))
    )
    solution = replace(
        solution, inputs=inputs | {name: bool(values[name]) for name in ("map", "estimate_error")}
    )
    if not converged:
        warnings.warn(describe_failure(solution), ConvergenceWarning, stacklevel=1)
    if values["estimate_error"] and solution.outcome.discretization_error is None:
        if folder is not None:  # the finer solve takes longer, and a kill must not cost both
            folders.save(folder, solution, None, console.notes, keep_checkpoint=not converged)
        solution = estimation.with_estimate(
            solution, discretization, (values["mu0"], values["mu1"])
        )
    monge = equations.analyse(solution) if values["map"] else None
    if monge is not None and (doubts := equations.doubts(monge, settings.alpha)):
        warnings.warn(doubts, FeuotWarning, stacklevel=1)
    console.report(folders.report(solution, monge), values["json"])
    if folder is not None:
        folders.save(folder, solution, monge, console.notes, keep_checkpoint=not converged)
        pictures.draw_path(solution, folder / folders.PATH_PICTURE)
        if monge is not None:
            pictures.draw_map(solution, monge, folder / folders.MAP_PICTURE)
        console.say(f"wrote {folder}: see {folders.PATH_PICTURE}, or open path.pvd in ParaView")
    return console.DONE if converged else console.NOT_CONVERGED
