"""`feuot solve` and `feuot barycenter`: one run, its printed numbers, and its folder."""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

from mpi4py import MPI

from feuot.cli import console, flags
from feuot.cli.problem_file import read_problem
from feuot.driver import sequence
from feuot.driver.request import Request
from feuot.driver.showing import show, shown_files
from feuot.errors import InputError
from feuot.io import folders, paraview
from feuot.runtime import digits, signals
from feuot.runtime.ranks import from_root
from feuot.settings import weights_for


def _request(values: dict[str, Any], densities: tuple[Any, ...]) -> Request:
    folder = values["output"]
    if folder is None and (values["resume"] or values["checkpoint_every"] is not None):
        raise InputError("--resume and --checkpoint-every need a folder: add -o DIR")
    if values["resume"] and values["overwrite"]:
        raise InputError("--resume continues a run and --overwrite discards it; choose one")
    request = Request.from_options(values["mesh"], densities, values | {"checkpoint": folder})
    monitor = replace(request.monitor, progress=True, signals=True)
    return replace(request, monitor=monitor, trace=folder is not None, outputs=shown_files(request))


def run_and_report(values: dict[str, Any], densities: tuple[Any, ...]) -> int:
    """The exit code of a run with these options. Its numbers are printed first. Collective."""
    request = _request(values, densities)
    folder, as_json = request.storage.folder, values["json"]
    try:
        with signals.scope():
            answer = sequence.run(request)
            numbers = answer.solution.summary() | answer.numbers
            shown = numbers if as_json else digits.supported(numbers, request.settings.p)
            console.report(shown, as_json)
            if folder is not None:
                folders.store(folder, answer.solution, answer.numbers)
            with signals.stoppable(lambda: "result" if folder else None):
                if folder is not None:
                    picture, series = show(folder, answer).name, paraview.INDEX
                    console.say(f"wrote {folder}: see {picture}, or open {series} in ParaView")
                signals.safe_point(MPI.COMM_WORLD)
    except signals.Stopped as stop:
        hint = f"; the {stop.kept} is in {folder}, continue with --resume" if stop.kept else ""
        console.say(f"feuot: stopped by {stop}{hint}")
        return stop.exit_code
    return console.DONE if answer.solution.outcome.is_final else console.NOT_CONVERGED


def solve(arguments: Namespace) -> int:
    """Run `feuot solve`, and return its exit code. Flags win over a problem file. Collective."""
    values: dict[str, Any] = dict.fromkeys(flags.SOLVE)
    if arguments.problem:
        values |= from_root(MPI.COMM_WORLD, lambda: read_problem(Path(arguments.problem)))
    values |= {name: value for name, value in vars(arguments).items() if value is not None}
    flags.require(values, "mesh", "mu0", "mu1")
    return run_and_report(values, (values["mu0"], values["mu1"]))


def barycenter(arguments: Namespace) -> int:
    """Run `feuot barycenter`, and return its exit code. Collective."""
    values, densities = vars(arguments), tuple(arguments.densities)
    flags.require(values, "mesh")
    weights = weights_for(len(densities), arguments.weights)
    return run_and_report(values | {"weights": weights}, densities)
