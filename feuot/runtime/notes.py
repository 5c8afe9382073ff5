"""Warnings that reach the caller, and also the record of the result that they belong to."""

import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from feuot.errors import FeuotWarning
from feuot.runtime.ranks import Comm, only_on_root

type Held = tuple[str, type[FeuotWarning]]

_held: ContextVar[list[Held] | None] = ContextVar("held", default=None)
_PACKAGE = str(Path(__file__).parents[1]) + os.sep
_records: ContextVar[tuple[list[str], ...]] = ContextVar("records", default=())


def record(*messages: str) -> None:
    """Add to the open records, without warning again."""
    for notes in _records.get():
        notes.extend(message for message in messages if message not in notes)


def warn(message: str, category: type[FeuotWarning] = FeuotWarning) -> None:
    """Warn at the caller's own line. The record does not depend on the caller's filters."""
    record(message)
    if (held := _held.get()) is not None:
        held.append((message, category))
    else:
        warn_at_once(message, category)


def warn_at_once(message: str, category: type[FeuotWarning] = FeuotWarning) -> None:
    """Warn of something that concerns the run and not its result, so is never held or recorded."""
    warnings.warn(message, category, skip_file_prefixes=(_PACKAGE,), stacklevel=1)


@contextmanager
def holding() -> Iterator[list[Held]]:
    """Keep the block's warnings back, from the records that are already open too."""
    held: list[Held] = []
    tokens = _held.set(held), _records.set(())
    try:
        yield held
    finally:
        _held.reset(tokens[0])
        _records.reset(tokens[1])


def on_root_with_warnings[T](comm: Comm, task: Callable[[], T]) -> T | None:
    """Run a task on rank 0, and give its warnings on every rank. Collective."""
    with holding() as held:
        value = only_on_root(comm, task)
    release(comm.bcast(held))
    return value


def release(held: list[Held]) -> None:
    """Give warnings that were kept back."""
    for message, category in held:
        warn(message, category)


@contextmanager
def recording(notes: list[str]) -> Iterator[list[str]]:
    """Add the block's warnings to `notes`, each once."""
    token = _records.set((*_records.get(), notes))
    try:
        yield notes
    finally:
        _records.reset(token)
