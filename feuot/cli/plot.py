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
    source = Path(arguments.folder)
    folder, solution = Path(arguments.output or source), folders.load(source, MPI.COMM_WORLD)
    # Pictures beside their result go when that is replaced, and those elsewhere stay.
    look = replace(look, named=folder.resolve() != source.resolve())
    stems = ["convergence", *(["path", "source"] if solution.centre is None else ["barycenter"])]
    stems += ["map"] if solution.inputs.get("map") else []
    names = [f"{stem}.{ending}" for stem in stems]
    names += [folders.ANIMATION] if "path.png" in names else []
    folders.claim(folder, MPI.COMM_WORLD, names, solution.input_files)
    sheets = {stem: replace(look, file=folder / f"{stem}.{ending}") for stem in stems}
    found = trace(solution)
    charts.draw_convergence(solution, sheets["convergence"])
    if isinstance(found, Centre):
        pictures.draw_barycenter(found, sheets["barycenter"])
    else:
        pictures.draw_path(found, sheets["path"])
        charts.draw_source(solution, sheets["source"])
        if "map" in sheets:
            pictures.draw_map(solution, analyse(found), sheets["map"])
        if folders.ANIMATION in names:
            pictures.draw_animation(found, look, folder / folders.ANIMATION)
    console.say(f"wrote {', '.join(names)} in {folder}")
    return console.DONE
