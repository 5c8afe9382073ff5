"""Versioned HDF5 files, of which each rank writes and reads its own range of rows.

Rank 0 lays the file out with h5py, which so needs no MPI. All methods are collective.
"""

import io
import json
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from feuot.errors import InputError, first_line
from feuot.io import atomic
from feuot.runtime.arrays import Floats
from feuot.runtime.global_order import GlobalOrder
from feuot.runtime.ranks import Comm, fail_together, share

RESULT, CHECKPOINT = "feuot result", "feuot checkpoint"
VERSION = 3
"""The format version of results and checkpoints."""

TIMES_AT_ONCE = 8


def _checksum(comm: Comm, runs: list[tuple[int, NDArray[Any]]]) -> int:
    """Σ (2 n + 1) times the dataset's word n, modulo 2⁶⁴; each run starts at its offset."""
    own = 0
    for start, run in runs:
        words = np.ascontiguousarray(run).reshape(-1).view(np.uint64)
        own += int(words @ np.arange(2 * start + 1, 2 * (start + len(words)), 2, dtype=np.uint64))
    return int(comm.allreduce(own)) % 2**64


def another_problem(path: Path, difference: str) -> InputError:
    """The refusal to resume from a file."""
    return InputError(
        f"{path} belongs to another problem ({difference}); use another folder, or "
        "--overwrite (overwrite=True)"
    )


class _DeferredErrorFile(io.FileIO):
    """A file that stores its first write error in `failure`, because HDF5 may crash after one."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        left = whole = memoryview(data).cast("B")
        try:
            while left and self.failure is None:
                left = left[super().write(left) :]
        except OSError as error:
            self.failure = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return size or 0


class Writer:
    """Adds arrays to a file."""

    def __init__(self, path: Path, staged: Path, comm: Comm) -> None:
        self._path, self._staged, self.comm = path, staged, comm
        self._bytes: _DeferredErrorFile | None = None
        self._file: Any = None

    def on_root[T](self, task: Callable[[], T]) -> T | None:
        """Run a step of the writing on rank 0, and raise its failure on every rank."""
        with fail_together(self.comm), atomic.writing(self._path):
            value = task() if self.comm.rank == 0 else None
            if self._bytes is not None and self._bytes.failure is not None:
                raise self._bytes.failure
        return value

    def open(self, attributes: Mapping[str, object]) -> None:
        """Create the staged file."""

        def create() -> None:
            self._bytes = _DeferredErrorFile(self._staged, "w+")
            self._file = h5py.File(self._bytes, "w")

        self.on_root(create)
        self.attributes(attributes)

    def attributes(self, attributes: Mapping[str, object]) -> None:
        """Store attributes of the file; mappings are stored as JSON."""
        plain = {
            name: json.dumps(value, default=str) if isinstance(value, Mapping) else value
            for name, value in attributes.items()
        }
        self.on_root(lambda: self._file.attrs.update(plain))

    def arrays(self, arrays: Mapping[str, Any]) -> None:
        """Store arrays that rank 0 holds whole."""
        self.on_root(lambda: self._file.update(arrays))

    def _reserve(self, name: str, shape: tuple[int, ...], dtype: Any) -> int:
        """Make a dataset of plain bytes, and return where they start."""

        def create() -> int:
            plan = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            plan.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            made = self._file.create_dataset(name, shape, dtype, dcpl=plan, fill_time="never")
            self._file.flush()
            return int(made.id.get_offset() or 0)

        return int(self.comm.bcast(self.on_root(create)))

    def _put(self, offset: int, runs: list[tuple[int, NDArray[Any]]]) -> int:
        with fail_together(self.comm), atomic.patching(self._staged, self._path) as put:
            for start, run in runs:
                put(offset + 8 * start, run)
        return _checksum(self.comm, runs)

    def _seal(self, name: str, checksum: int) -> None:
        self.on_root(lambda: self._file[name].attrs.update(checksum=np.uint64(checksum % 2**64)))

    def local_ranges(self, local_ranges: Mapping[str, NDArray[Any]]) -> None:
        """Store arrays of eight-byte numbers, of which each rank has consecutive rows."""
        for name, local_range in local_ranges.items():
            counts = self.comm.allgather(len(local_range))
            offset = self._reserve(name, (sum(counts), *local_range.shape[1:]), local_range.dtype)
            start = sum(counts[: self.comm.rank]) * math.prod(local_range.shape[1:])
            self._seal(name, self._put(offset, [(start, local_range)]))

    def field(self, name: str, order: GlobalOrder, values: Floats) -> None:
        """Store distributed values of shape (local rows, times) as (times, all rows)."""
        offset, checksum = self._reserve(name, (values.shape[1], order.size), "f8"), 0
        for first in range(0, values.shape[1], TIMES_AT_ONCE):
            rows = order.local_range(values[:, first : first + TIMES_AT_ONCE]).T.copy()
            runs = [(n * order.size + order.own.start, row) for n, row in enumerate(rows, first)]
            checksum += self._put(offset, runs)
        self._seal(name, checksum)

    def close(self) -> None:
        """Close the staged file."""
        for file in (self._file, self._bytes):
            if file is not None:
                file.close()


@contextmanager
def create(path: Path, comm: Comm, attributes: Mapping[str, object]) -> Iterator[Writer]:
    """A writer whose file appears, complete, when the block ends."""
    with atomic.creating(path, comm, durable=True) as staged:
        writer = Writer(path, staged, comm)
        try:
            writer.open(attributes)
            yield writer
            writer.on_root(writer.close)
        finally:
            with suppress(OSError):
                writer.close()


class Reader:
    """Takes arrays from a file."""

    def __init__(self, path: Path, comm: Comm) -> None:
        self._path, self.comm = path, comm
        with self._guarded():
            self._file: Any = h5py.File(path, "r", locking=False)

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        """A block in which every rank reads, and which reports damage on all of them."""
        with fail_together(self.comm):
            try:
                yield
            except (OSError, KeyError, ValueError, RuntimeError, IndexError) as error:
                cause = first_line(error)
                raise InputError(f"{self._path} is truncated or damaged: {cause}") from error

    def _from_root(self, read: Callable[[], Any]) -> Any:
        with self._guarded():
            value = read() if self.comm.rank == 0 else None
        return self.comm.bcast(value)

    def attribute(self, name: str, missing: Any = ...) -> Any:
        """An attribute of the file, or the value `missing` if that is given and it has none."""
        if missing is not ... and not self._from_root(lambda: name in self._file.attrs):
            return missing
        return self._from_root(lambda: self._file.attrs[name])

    def record(self, name: str, missing: Any = ...) -> Any:
        """An attribute that holds JSON, or the value `missing` as for `attribute`."""
        text = self.attribute(name, missing)
        return self._from_root(lambda: json.loads(text)) if isinstance(text, str) else missing

    def array(self, name: str) -> Any:
        """A whole dataset, on every rank."""
        return self._from_root(lambda: np.asarray(self._file[name]))

    def shape(self, name: str) -> tuple[int, ...]:
        """The shape of a dataset."""
        return self._from_root(lambda: tuple(self._file[name].shape))

    def _part(self, name: str, *index: slice) -> NDArray[Any]:
        with self._guarded():
            return np.asarray(self._file[name][index])

    def _verify(self, name: str, checksum: int) -> None:
        """Compare a dataset's checksum. Version 1 has none, and leaves that to HDF5's filter."""
        with self._guarded():
            if int(self._file[name].attrs.get("checksum", checksum)) != checksum:
                raise ValueError(f"{name} fails its checksum")

    def local_range(self, name: str, own: slice | None = None) -> NDArray[Any]:
        """This rank's rows of a dataset: those given, or else an even share."""
        shape = self.shape(name)
        rows = self._part(name, own := own or share(self.comm, shape[0]))
        if rows.itemsize == 8:
            self._verify(name, _checksum(self.comm, [(own.start * math.prod(shape[1:]), rows)]))
        return rows

    def field(self, name: str, order: GlobalOrder, count: int) -> Floats:
        """The inverse of `Writer.field`: this rank's rows, with `count` columns."""
        if self.shape(name) != (count, order.size):
            raise InputError(f"{self._path} is truncated or damaged: {name} has the wrong shape")
        checksum, values = 0, np.empty((len(order.numbers), count))
        for first in range(0, count, TIMES_AT_ONCE):
            rows = self._part(name, times := slice(first, first + TIMES_AT_ONCE), order.own)
            runs = [(n * order.size + order.own.start, row) for n, row in enumerate(rows, first)]
            checksum = checksum + _checksum(self.comm, runs)
            values[:, times] = order.spread(rows.T)
        self._verify(name, checksum % 2**64)
        return values

    def close(self) -> None:
        """Close the file."""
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
