"""The sequence of a solve, from a request to its answer.

`run` checks what it can before any work, opens the mesh, solves at one resolution or refines
adaptively, records the inputs and warnings, and then builds the path and the map.
"""

import os
from dataclasses import replace
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

from feuot.adapt.cost_error import NOTABLE
from feuot.driver import estimation, format1
from feuot.driver.adaptive import refine
from feuot.driver.bounding import with_bounds
from feuot.driver.discretization import Discretization
from feuot.driver.level_solve import LevelSolve
from feuot.driver.request import Request
from feuot.duality.enclosure import Enclosure, require_bounds
from feuot.errors import ConvergenceWarning, InputError
from feuot.fem.discrete_solution import DiscreteSolution
from feuot.geodesics.geodesic import Geodesic
from feuot.geodesics.monge import MongeFields, analyse, require_map
from feuot.geodesics.path import MassPath
from feuot.io import folders
from feuot.runtime import signals
from feuot.runtime.notes import recording, warn, warn_at_once
from feuot.runtime.stopwatch import Stopwatch


class Answer(NamedTuple):
    """What `run` gives.

    Attributes:
        solution: The discrete solution.
        geodesic: Its path, or its barycenter's density.
        monge: The Monge map, if it was asked for.
        numbers: The errors of those two, as far as they are known, by their public names.
        clock: The time by phase so far.
    """

    solution: DiscreteSolution
    geodesic: Geodesic
    monge: MongeFields | None
    numbers: dict[str, Any]
    clock: Stopwatch


def _refuse_early(request: Request) -> None:
    """Refuse, before any work, what cannot exist and files that cannot be written."""
    storage, names = request.storage, [folders.CHECKPOINT, *request.outputs]
    if request.map:
        require_map(request.settings.model)
    if request.bounds:
        require_bounds(request.settings.model, request.settings.periodic)
    if request.estimate_error:
        names.append(f"{folders.ESTIMATE}/{folders.CHECKPOINT}")
    if storage.folder is not None:
        overwrite = storage.overwrite or storage.resume == storage.folder
        inputs = request.input_files()
        folders.claim_result(storage.folder, request.comm, names, inputs, overwrite=overwrite)


def _at_one_resolution(request: Request) -> tuple[Discretization, DiscreteSolution]:
    spaces = request.discretize()
    domain = spaces.space.cells.is_flat, spaces.facts.convex
    if request.map:
        require_map(spaces.model, *domain)
    if request.bounds:
        require_bounds(spaces.model, request.settings.periodic, *domain)
    solve = format1.resumed_solve(spaces, request) or LevelSolve(spaces, request)
    readings = request.report(spaces, solve.given)
    if request.storage.folder is not None:
        folders.require_room(request.storage.folder, solve.problem, frames=request.trace)
    solution, errors = solve.run()
    if solution.outcome.converged and errors.total > NOTABLE:
        warn(errors.warning())
    return solve.spaces, replace(solution, inputs=solution.inputs | {"readings": readings})


def with_record(
    solution: DiscreteSolution, request: Request, spaces: Discretization, notes: list[str]
) -> DiscreteSolution:
    """The solution with its warnings and inputs: texts and numbers as given, the rest by type."""

    def text(value: object) -> str:
        corners = value is request.mesh and isinstance(value, list | tuple)
        plain = corners or isinstance(value, str | os.PathLike | Real)
        return str(value) if plain else f"<{type(value).__name__}>"

    inputs = {"mesh": text(request.mesh), "h": spaces.facts.h or (request.h and float(request.h))}
    inputs |= {f"mu{n}": text(each) for n, each in enumerate(request.densities)}
    inputs |= {} if request.metric is None else {"metric": text(request.metric)}
    inputs |= {"map": request.map, "estimate_error": request.estimate_error}
    inputs |= {name: solution.inputs[name] for name in solution.inputs.keys() & folders.INTERNAL}
    if request.goal is not None:
        inputs["accuracy"] = request.goal.accuracy
    return replace(solution, inputs=inputs, notes=notes, input_files=request.input_files())


def store_if_possible(
    folder: Path | None,
    solution: DiscreteSolution,
    traced: dict[str, object] | None = None,
    keep_estimate: bool = False,
) -> str | None:
    """Store a result if there is a folder for it; a failure only warns. Collective.

    Args:
        folder: The result's folder.
        solution: The discrete solution.
        traced: The numbers of the path and the map, for the summary.
        keep_estimate: Whether the checkpoint of the error estimate's finer solve stays.

    Returns:
        "result" if it was stored, as `Stopped.kept` has it.
    """
    if folder is None:
        return None
    try:
        folders.store(folder, solution, traced, keep_estimate=keep_estimate)
    except InputError as error:
        warn_at_once(f"the result was not saved ({error})")
        return None
    return "result"


def run(given: Request) -> Answer:
    """Carry out a request; the caller then stores the answer in its folder. Collective."""
    folder, goal, comm = given.storage.folder, given.goal, given.comm
    with recording([]) as notes:
        _refuse_early(given)
        request = given.resolve()
        spaces, solution = _at_one_resolution(request) if goal is None else refine(request, goal)
        for note in solution.notes:  # those of a finished result that was reused
            if note not in notes:
                warn(note)
        solution = with_record(solution, given, spaces, notes)
        if not solution.outcome.is_final:
            warn(solution.failure(), ConvergenceWarning)
        if request.estimate_error and solution.outcome.discretization_error is None:
            # The finer solve takes longer, and a kill must not cost both.
            kept = store_if_possible(folder, solution, None, request.storage.resume == folder)
            with signals.stoppable(lambda: kept):
                signals.safe_point(comm)
            solution = estimation.with_discretization_error(solution, spaces, request)
        with signals.stoppable(partial(store_if_possible, folder, solution)):
            signals.safe_point(comm)
            if request.bounds:
                solution = with_bounds(
                    solution, goal.accuracy if goal else None, partial(Enclosure, solution)
                )
            spaces.clock.lap("estimate")
            geodesic = solution.geodesic()
            if request.trace or request.map:
                geodesic.check()
            spaces.clock.lap("tracing")
            monge = analyse(geodesic) if request.map and isinstance(geodesic, MassPath) else None
            numbers = geodesic.numbers() | ({"map": monge.summary()} if monge else {})
            spaces.clock.lap("map")
            return Answer(solution, geodesic, monge, numbers, spaces.clock)
