"""`feuot plot`."""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

from feuot.cli import console
from feuot.errors import InputError
from feuot.monge.centre import Centre
from feuot.monge.equations import analyse
from feuot.outputs import charts, folders, pictures
from feuot.outputs.sheets import Sheet
from feuot.pipeline.sequence import trace


def run(arguments: Namespace) -> int:
    """Collective."""
    if arguments.cut and arguments.view:
        raise InputError("--cut and --view both say what to show; choose one")
    ending = (arguments.format or "png").lower().lstrip(".")
    if ending not in folders.PICTURE_FORMATS:
        raise InputError(f"--format is one of {', '.join(folders.PICTURE_FORMATS)}, not {ending!r}")
    look = Sheet.checked(None, arguments.times, arguments.cut or arguments.view, arguments.dpi)
    folder, names = Path(arguments.output or arguments.folder), []

    def sheet(name: str) -> Sheet:
        names.append(f"{name}.{ending}")
        return replace(look, file=folder / names[-1])

    solution = folders.load(Path(arguments.folder), MPI.COMM_WORLD)
    found = trace(solution)
    charts.draw_convergence(solution, sheet("convergence"))
    if isinstance(found, Centre):
        pictures.draw_barycenter(found, sheet("barycenter"))
    else:
        pictures.draw_path(found, sheet("path"))
        charts.draw_source(solution, sheet("source"))
        if solution.inputs.get("map"):
            pictures.draw_map(solution, analyse(found), sheet("map"))
        if ending == "png":
            pictures.draw_animation(found, look, folder / folders.ANIMATION)
            names.append(folders.ANIMATION)
    console.say(f"wrote {', '.join(names)} in {folder}")
    return console.DONE
