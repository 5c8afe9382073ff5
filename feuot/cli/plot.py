"""`feuot plot`: opens a saved result, and draws all of its pictures."""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

from mpi4py import MPI

from feuot.cli import console
from feuot.errors import InputError
from feuot.geodesics.monge import analyse
from feuot.io import folders
from feuot.plotting import charts, pictures
from feuot.plotting.figure_options import FigureOptions


def plot(arguments: Namespace) -> int:
    """Write the pictures, and return the exit code. Collective."""
    if arguments.cut and arguments.view:
        raise InputError("--cut and --view both say what to show; choose one")
    ending = (arguments.format or "png").lower().lstrip(".")
    if ending not in folders.PICTURE_FORMATS:
        raise InputError(f"--format is one of {', '.join(folders.PICTURE_FORMATS)}, not {ending!r}")
    viewpoint = arguments.cut or arguments.view
    options = FigureOptions.checked(None, arguments.times, viewpoint, arguments.dpi)
    source = Path(arguments.folder)
    folder, solution = Path(arguments.output or source), folders.load(source, MPI.COMM_WORLD)
    # Pictures beside their result go when that is replaced, and those elsewhere stay.
    options = replace(options, named=folder.resolve() != source.resolve())
    stems = ["convergence", *solution.problem.model.ends.figures]
    stems += ["map"] if solution.inputs.get("map") else []
    names = [f"{stem}.{ending}" for stem in stems]
    names += [folders.ANIMATION] if "path.png" in names else []
    folders.claim(folder, MPI.COMM_WORLD, names, solution.input_files)
    figures = {stem: replace(options, file=folder / f"{stem}.{ending}") for stem in stems}
    geodesic: Any = solution.geodesic()
    charts.draw_convergence(solution, figures["convergence"])
    pictures.draw(geodesic, figures[stems[1]])
    if "source" in figures:
        charts.draw_source(solution, figures["source"])
    if "map" in figures:
        pictures.draw_map(solution, analyse(geodesic), figures["map"])
    if folders.ANIMATION in names:
        pictures.draw_animation(geodesic, options, folder / folders.ANIMATION)
    console.say(f"wrote {', '.join(names)} in {folder}")
    return console.DONE
