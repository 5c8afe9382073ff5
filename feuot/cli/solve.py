"""`feuot solve`."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from mpi4py import MPI

from feuot.cli import console, options
from feuot.cli.problem_file import read_problem
from feuot.errors import InputError
from feuot.outputs import digits, paraview
from feuot.pipeline import sequence
from feuot.pipeline.request import Request, Storage
from feuot.pipeline.watching import CHECKPOINT_INTERVAL, Stopped, Watch
from feuot.runtime import checks
from feuot.runtime.ranks import from_root
from feuot.settings import from_options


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


def _show(folder: Path, answer: sequence.Answer) -> None:
    from feuot.outputs import pictures
    from feuot.outputs.sheets import Sheet

    paraview.write(folder, answer.path, answer.monge)
    pictures.draw_path(answer.path, Sheet(folder / "path.png"))
    if answer.monge is not None:
        pictures.draw_map(answer.path.solution, answer.monge, Sheet(folder / "map.png"))
    console.say(f"wrote {folder}: see path.png, or open path.pvd in ParaView")


def run(arguments: Namespace) -> int:
    """Collective."""
    values = _values(arguments)
    folder = None if values["output"] is None else Path(values["output"])
    settings, goal = from_options(values)
    request = Request(
        values["mesh"],
        (values["mu0"], values["mu1"]),
        settings,
        values["h"],
        goal=goal,
        estimate_error=bool(values["estimate_error"]),
        trace=folder is not None,
        map=bool(values["map"]),
        watch=Watch(progress=True, signals=True, interval=values["checkpoint_every"]),
        storage=Storage(folder, folder if values["resume"] else None, bool(values["overwrite"])),
    )
    try:
        answer = sequence.run(request)
    except Stopped as stop:
        hint = f"; the checkpoint is in {folder}, continue with --resume" if folder else ""
        console.say(f"feuot: stopped by {stop}{hint}")
        return stop.exit_code
    numbers = answer.path.solution.summary() | answer.traced
    console.report(
        numbers if values["json"] else digits.supported(numbers, settings.p), values["json"]
    )
    if folder is not None:
        _show(folder, answer)
    return console.DONE if answer.path.solution.outcome.is_final else console.NOT_CONVERGED
