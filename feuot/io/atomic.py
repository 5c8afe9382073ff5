"""Writing a file so that it appears whole or not at all, and replaces nothing of the user's.

Every file that feuot writes goes through `creating`. It is written under its own name in a hidden
staging folder beside its place, entered in the records of `ownership`, and then renamed.
"""

import os
import shutil
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from feuot.errors import InputError, first_line
from feuot.io import ownership
from feuot.runtime import signals
from feuot.runtime.ranks import Comm, fail_together, from_root, only_on_root

_MARKER = ".feuot-staging"
"""The file by which a staging folder that a killed run left behind is known."""


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn the system's refusals, such as a full disk, into a message."""
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else first_line(error)
        raise InputError(f"cannot write {path}: {cause}") from error


def clear_staging(path: Path) -> Path:
    """Remove what a killed run staged for this file. Returns a free name for a staging folder."""
    names = (path.with_name(f".{path.name}.partial{n or ''}") for n in count())
    while os.path.lexists(staging := next(names)):
        if (staging / _MARKER).is_file() and not staging.is_symlink():
            shutil.rmtree(staging)
            break
    return staging


def _sync(path: Path) -> None:
    """Bring what this machine has written of a file to the disk."""
    with path.open("rb") as file:
        os.fsync(file.fileno())


@contextmanager
def creating(
    path: Path,
    comm: Comm = MPI.COMM_SELF,
    *,
    folder: Path | None = None,
    inputs: Collection[Path] = (),
    named: bool = False,
    durable: bool = False,
) -> Iterator[Path]:
    """Yield where to write a file that takes the place of `path` when the block ends. Collective.

    Further files that the block writes beside it, such as XDMF's data, move with it. If the block
    fails, nothing is left. Signals wait for its end.

    Args:
        path: The file.
        comm: The ranks that write it.
        folder: The folder that keeps its record, if that is not its own.
        inputs: Files that must not be replaced.
        named: Whether the user chose its name, so that no later result makes it obsolete.
        durable: Whether it must be on the disk before it replaces the old file.
    """
    home, made = folder or path.parent, list[Path]()

    def begin() -> Path:
        with writing(path):
            ownership.require_free(home, [path.relative_to(home).as_posix()], inputs, named)
            path.parent.mkdir(parents=True, exist_ok=True)
            (staging := clear_staging(path)).mkdir()
            made.append(staging)
            (staging / _MARKER).touch()
        return staging / path.name

    def finish() -> None:
        with writing(path):
            files = sorted(set(staged.parent.iterdir()) - {staged.with_name(_MARKER)})
            names = [path.with_name(file.name).relative_to(home).as_posix() for file in files]
            ownership.require_free(home, names, inputs, named)
            for file, name in zip(files, names, strict=True):
                ownership.enter(home, name, file, named)
            for file, name in zip(files, names, strict=True):
                file.replace(home / name)

    with signals.postponed():
        try:
            yield (staged := from_root(comm, begin))
            if durable:
                with fail_together(comm), writing(path):
                    _sync(staged)
            only_on_root(comm, finish)
        finally:
            for staging in made:
                shutil.rmtree(staging, ignore_errors=True)


@contextmanager
def patching(staged: Path, path: Path) -> Iterator[Callable[[int, NDArray[Any]], None]]:
    """Write arrays at byte offsets into the staged form of `path`, as other ranks may too."""
    with writing(path), staged.open("r+b") as file:

        def put(offset: int, array: NDArray[Any]) -> None:
            file.seek(offset)
            file.write(np.ascontiguousarray(array).data)

        yield put


def write_text(path: Path, text: str, encoding: str = "utf-8") -> None:
    """Create a text file, with its line ends as they are."""
    with creating(path, durable=True) as staged, writing(path):
        staged.write_text(text, encoding, errors="backslashreplace", newline="")
