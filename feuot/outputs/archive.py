"""Versioned HDF5 files that rank 0 writes and reads one time row at a time.

So no rank ever holds a whole space-time field, and h5py needs no MPI. All methods are collective.
"""

import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from feuot.errors import InputError, first_line
from feuot.outputs import atomic
from feuot.runtime.arrays import Floats
from feuot.runtime.hdf5 import h5py
from feuot.runtime.layout import Layout
from feuot.runtime.ranks import Comm, from_root, only_on_root

RESULT, CHECKPOINT = "feuot result", "feuot checkpoint"
VERSION = 2
"""Of both formats."""


def another_problem(path: Path, difference: str) -> InputError:
    """The refusal to resume from a file."""
    return InputError(
        f"{path} belongs to another problem ({difference}); use another folder, or "
        "--overwrite (overwrite=True)"
    )


class Writer:
    """Adds arrays to a file."""

    def __init__(self, path: Path, comm: Comm) -> None:
        self._path, self.comm = path, comm
        self._file: Any = None

    def on_root(self, task: Callable[[], object]) -> None:
        """Run a step of the writing."""

        def guarded() -> None:
            with atomic.writing(self._path):
                task()

        only_on_root(self.comm, guarded)

    def open(self, attributes: Mapping[str, object]) -> None:
        """Create the partial file."""

        def create() -> None:
            self._file = h5py.File(atomic.partial_name(self._path), "w", locking=False)

        self.on_root(create)
        self.attributes(attributes)

    def attributes(self, attributes: Mapping[str, object]) -> None:
        """Those that are mappings are stored as JSON."""
        plain = {
            name: json.dumps(value, default=str) if isinstance(value, Mapping) else value
            for name, value in attributes.items()
        }
        self.on_root(lambda: self._file.attrs.update(plain))

    def arrays(self, arrays: Mapping[str, Any]) -> None:
        """Store arrays that rank 0 holds whole."""
        self.on_root(lambda: self._file.update(arrays))

    def field(self, name: str, layout: Layout, values: Floats) -> None:
        """Store distributed values of shape (local rows, times) as (times, all rows)."""
        shape = (values.shape[1], layout.size)
        checked = {"chunks": (1, min(shape[1], 2**20)), "fletcher32": True} if layout.size else {}
        self.on_root(lambda: self._file.create_dataset(name, shape, "f8", **checked))
        for time, column in enumerate(values.T):
            self.on_root(partial(self._put, name, time, layout.gather(column)))

    def _put(self, name: str, time: int, row: Floats) -> None:
        self._file[name][time] = row

    def close(self) -> None:
        """Close the partial file."""
        if self._file is not None:
            self._file.close()


@contextmanager
def create(path: Path, comm: Comm, attributes: Mapping[str, object]) -> Iterator[Writer]:
    """A writer whose file appears, complete, when the block ends."""
    writer = Writer(path, comm)
    writer.open(attributes)
    yield writer
    writer.on_root(writer.close)
    writer.on_root(lambda: atomic.commit(path))


class Reader:
    """Takes arrays from a file."""

    def __init__(self, path: Path, comm: Comm) -> None:
        self._path, self.comm = path, comm
        self._file: Any = only_on_root(
            comm, self._guarded(lambda: h5py.File(path, "r", locking=False))
        )

    def _guarded[T](self, task: Callable[[], T]) -> Callable[[], T]:
        def run() -> T:
            try:
                return task()
            except (OSError, KeyError, ValueError, RuntimeError, IndexError) as error:
                raise InputError(
                    f"{self._path} is truncated or damaged: {first_line(error)}"
                ) from error

        return run

    def has(self, name: str) -> bool:
        """Whether there is such an attribute."""
        return from_root(self.comm, self._guarded(lambda: name in self._file.attrs))

    def loads_version(self) -> int:
        """See `DiscreteProblem.loads_version`."""
        return int(self.attribute("loads_version")) if self.has("loads_version") else 1

    def attribute(self, name: str) -> Any:
        """An attribute, on every rank."""
        return from_root(self.comm, self._guarded(lambda: self._file.attrs[name]))

    def record(self, name: str) -> dict[str, Any]:
        """A JSON attribute, on every rank."""
        return from_root(self.comm, self._guarded(lambda: dict(json.loads(self._file.attrs[name]))))

    def array(self, name: str) -> Any:
        """A whole array, on every rank."""
        return from_root(self.comm, self._guarded(lambda: np.asarray(self._file[name])))

    def field(self, name: str, layout: Layout, values: Floats) -> None:
        """The inverse of `Writer.field`, into `values`."""

        def row(time: int) -> Floats:
            if self._file[name].shape != (values.shape[1], layout.size):
                raise ValueError(f"{name} has the wrong shape")
            return np.asarray(self._file[name][time])

        for time in range(values.shape[1]):
            values[:, time] = layout.scatter(
                only_on_root(self.comm, self._guarded(partial(row, time)))
            )

    def close(self) -> None:
        """Close the file."""
        if self._file is not None:
            self._file.close()


@contextmanager
def read(path: Path, comm: Comm, kind: str) -> Iterator[Reader]:
    """A reader of a file of this kind, in any format version so far."""
    reader = Reader(path, comm)
    try:
        if reader.attribute("format") != kind:
            raise InputError(f"{path} is not a {kind} file")
        if (version := reader.attribute("version")) > VERSION:
            raise InputError(
                f"{path} has format version {version}, newer than {VERSION}; upgrade feuot"
            )
        yield reader
    finally:
        reader.close()
