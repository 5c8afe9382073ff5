"""`feuot plot`."""

import re
from argparse import Namespace
from pathlib import Path

from mpi4py import MPI

from feuot.cli import console
from feuot.errors import InputError
from feuot.monge.equations import analyse
from feuot.monge.path import MassPath
from feuot.outputs import folders, pictures


def _cut(text: str | None) -> pictures.CutPlane:
    if text is None:
        return None
    if match := re.fullmatch(
        r"([xyz])=([+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,2})?)", text.replace(" ", "")
    ):
        return "xyz".index(match[1]), float(match[2])
    raise InputError(f"--cut takes an axis and a value, such as z=0.5, not {text!r}")


def run(arguments: Namespace) -> int:
    """Collective."""
    cut, folder = _cut(arguments.cut), Path(arguments.output or arguments.folder)
    solution = folders.load(Path(arguments.folder), MPI.COMM_WORLD)
    path = MassPath(solution)
    names = [
        folders.PATH_PICTURE,
        folders.SOURCE_PICTURE,
        folders.CONVERGENCE_PICTURE,
        folders.ANIMATION,
    ]
    pictures.draw_path(path, folder / folders.PATH_PICTURE, cut)
    pictures.draw_source(solution, folder / folders.SOURCE_PICTURE)
    pictures.draw_convergence(solution, folder / folders.CONVERGENCE_PICTURE)
    pictures.draw_animation(path, folder / folders.ANIMATION, cut)
    if solution.inputs.get("map"):
        pictures.draw_map(solution, analyse(path), folder / folders.MAP_PICTURE, cut)
        names.append(folders.MAP_PICTURE)
    console.say(f"wrote {', '.join(names)} in {folder}")
    return console.DONE
