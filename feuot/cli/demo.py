"""`feuot demo`."""

import ast
import runpy
from argparse import Namespace
from pathlib import Path

from mpi4py import MPI

from feuot.cli import console
from feuot.errors import InputError
from feuot.outputs import folders


def scripts() -> dict[str, Path]:
    """The demos by name. A wheel has them inside the package, and a checkout beside it."""
    package = Path(__file__).parent.parent
    folder = package / "demos" if (package / "demos").is_dir() else package.parent / "demos"
    return {path.stem.replace("_", "-"): path for path in sorted(folder.glob("*.py"))}


def run(arguments: Namespace) -> int:
    """Collective."""
    known = scripts()
    if arguments.list:
        texts = {
            name: ast.get_docstring(ast.parse(path.read_text("utf-8")))
            for name, path in known.items()
        }
        console.report({name: str(text).splitlines()[0] for name, text in texts.items()}, False)
        return console.DONE
    names = [name.replace("_", "-") for name in arguments.names or ["disk"]]
    if unknown := [name for name in names if name not in known]:
        raise InputError(f"there is no demo {unknown[0]!r}; the demos are {', '.join(known)}")
    folder = Path(arguments.output or "feuot-demo")
    folders.claim(folder, MPI.COMM_WORLD, overwrite=True)
    for name in names:
        console.say(f"running the demo {name}; the first run also compiles for a while")
        numbers = runpy.run_path(str(known[name]))["main"](folder, bool(arguments.quick))
        console.report(numbers, False)
        console.say(f"see {folder / known[name].stem}.png")
    return console.DONE
