"""`feuot demo`.

A demo is a script with `main(folder, quick)`, which draws `NAME.png`. It names any further pictures
in `MORE_PICTURES`, and the subfolder for a saved result in `RESULT`.
"""

import ast
import runpy
import shutil
import sys
import tempfile
from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

from mpi4py import MPI

from feuot.cli import console
from feuot.errors import InputError
from feuot.io import atomic, folders, paraview
from feuot.runtime.ranks import only_on_root


def scripts() -> dict[str, Path]:
    """The demos by name. A wheel has them inside the package, and a checkout beside it."""
    package = Path(__file__).parent.parent
    folder = package / "demos" if (package / "demos").is_dir() else package.parent / "demos"
    return {path.stem.replace("_", "-"): path for path in sorted(folder.glob("*.py"))}


def _copy_pictures(source: Path, folder: Path) -> None:
    for picture in source.glob("*.png"):
        path = folder / picture.name
        with atomic.creating(path, named=True) as staged, atomic.writing(path):
            shutil.copyfile(picture, staged)


def _loaded(path: Path) -> dict[str, Any]:
    try:
        return runpy.run_path(str(path))
    except ModuleNotFoundError as error:
        raise InputError(
            f"the demo {path.stem} needs a package: pip install {error.name}"
        ) from error


def run_script(file: str) -> NoReturn:
    """Run a demo's script, or a copy of one, as `feuot demo` would, with the program's flags."""
    from feuot.cli.main import main  # which imports this module

    sys.exit(main(["demo", file, *sys.argv[1:]]))


def demo(arguments: Namespace) -> int:
    """Run or list the demos, and return the exit code. Collective."""
    known = scripts()
    if arguments.list:
        texts = {name: ast.get_docstring(ast.parse(p.read_bytes())) for name, p in known.items()}
        console.report({name: str(text).splitlines()[0] for name, text in texts.items()}, False)
        return console.DONE
    names = arguments.names or ["disk"]
    known |= {name: Path(name) for name in names if name.endswith(".py") and Path(name).is_file()}
    names = [name if name in known else name.replace("_", "-") for name in names]
    if unknown := [name for name in names if name not in known]:
        raise InputError(f"there is no demo {unknown[0]!r}; the demos are {', '.join(known)}")
    folder, quick = Path(arguments.output or "feuot-demo"), bool(arguments.quick)
    demos = {known[name].stem: _loaded(known[name]) for name in names}
    for stem, script in demos.items():
        folders.claim(folder, MPI.COMM_WORLD, [f"{stem}.png", *script.get("MORE_PICTURES", ())])
        if "RESULT" in script:
            result = folder / script["RESULT"]
            folders.claim_result(result, MPI.COMM_WORLD, paraview.FILES, (), overwrite=True)
    for stem, script in demos.items():
        console.say(f"running the demo {stem}; the first run also compiles for a while")
        with tempfile.TemporaryDirectory() as scratch:
            # One that saves a result draws with `plot` alone, which guards the folder itself.
            numbers = script["main"](folder if "RESULT" in script else Path(scratch), quick)
            console.report(numbers, False)
            only_on_root(MPI.COMM_WORLD, partial(_copy_pictures, Path(scratch), folder))
        console.say(f"see {folder / stem}.png")
    return console.DONE
