"""Writing files so that a kill at any moment leaves the old one or the new one."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from feuot.errors import InputError, first_line


def partial_name(path: Path) -> Path:
    """Where `path` is written before it is complete."""
    return path.with_name(f".{path.name}.partial")


def sync(path: Path) -> None:
    """Bring what this machine has written of the partial file to the disk."""
    with partial_name(path).open("rb") as file:
        os.fsync(file.fileno())


def commit(path: Path) -> None:
    """Put the finished partial file in its place, with its data on disk first."""
    sync(path)
    partial_name(path).replace(path)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn the system's refusals, such as a full disk, into a message."""
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else first_line(error)
        raise InputError(f"cannot write {path}: {cause}") from error


@contextmanager
def patching(path: Path) -> Iterator[Callable[[int, NDArray[Any]], None]]:
    """Write arrays at byte offsets into a file that exists, beside other ranks that do so."""
    with writing(path), path.open("r+b") as file:

        def put(offset: int, array: NDArray[Any]) -> None:
            file.seek(offset)
            file.write(np.ascontiguousarray(array).data)

        yield put


def write_text(path: Path, text: str, encoding: str = "utf-8") -> None:
    """Atomically."""
    with writing(path):
        partial_name(path).write_text(text, encoding, errors="backslashreplace", newline="")
        commit(path)
