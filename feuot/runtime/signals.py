"""Signals: keeping the process's handlers from the libraries, and stopping at a safe point.

A signal that would end the process can be *postponed*: it is noted, and takes effect at the next
point where the ranks agree to stop, or else when the enclosing `scope` ends. Python delivers
signals to the main thread alone, so other threads postpone nothing.
"""

import ctypes
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # this module guards the import of MPI
    from feuot.runtime.ranks import Comm

_LIBC = ctypes.CDLL(None)
_SIGACTION_BYTES = 512  # more than `struct sigaction` has on any platform


@contextmanager
def _actions_kept(numbers: Iterable[int]) -> Iterator[None]:
    """Restore what the system does on these signals. Python sees only the handlers that it set."""
    actions = {int(number): ctypes.create_string_buffer(_SIGACTION_BYTES) for number in numbers}
    known = [number for number in actions if _LIBC.sigaction(number, None, actions[number]) == 0]
    try:
        yield
    finally:
        for number in known:
            _LIBC.sigaction(number, actions[number], None)


@contextmanager
def handlers_kept() -> Iterator[None]:
    """Undo what the block does to signal handlers; MPI, PETSc and gmsh all change them on start.

    Signals that the process ignores or handles itself are blocked until their handlers are back.
    """
    numbers = [number for number in signal.Signals if not number.name.startswith("SIGRT")]
    plain = (signal.SIG_DFL, signal.default_int_handler, None)
    chosen = [number for number in numbers if signal.getsignal(number) not in plain]
    blocked = signal.pthread_sigmask(signal.SIG_BLOCK, chosen)
    try:
        with _actions_kept(numbers):
            yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, blocked)


def block_ignored() -> None:
    """Keep ignored signals from the process for good; PETSc resets their handlers as it ends."""
    ignored = [number for number in signal.Signals if signal.getsignal(number) == signal.SIG_IGN]
    signal.pthread_sigmask(signal.SIG_BLOCK, ignored)


class Stopped(Exception):
    """Raised on every rank at a safe point after a postponed signal.

    Attributes:
        kept: What was saved of the work, "checkpoint" or "result", if anything.
    """

    def __init__(self, number: int, kept: str | None = None) -> None:
        super().__init__(signal.Signals(number).name)
        self.number, self.exit_code, self.kept = number, 128 + number, kept


@dataclass
class _Scope:
    """What puts the handlers back, whether they are replaced yet, and the signal that waits."""

    exits: ExitStack = field(default_factory=ExitStack)
    postponing: bool = False
    pending: int = 0


_scope: ContextVar[_Scope | None] = ContextVar("scope", default=None)
_stoppable: ContextVar[bool] = ContextVar("stoppable", default=False)


@contextmanager
def scope() -> Iterator[None]:
    """The block for which `postpone` holds. A scope inside another is a part of that one.

    A signal that is still pending at the end goes to the process's own handler, unless the block
    raised `Stopped` for it.
    """
    if _scope.get() is not None:
        yield
        return
    token = _scope.set(own := _Scope())
    try:
        with own.exits:
            yield
    except Stopped:
        own.pending = 0
        raise
    finally:
        _scope.reset(token)
        if own.pending:
            signal.raise_signal(own.pending)


def postpone() -> None:
    """Until the `scope` ends, only note SIGTERM, Ctrl-C and a hang-up that would be fatal.

    A signal that the process ignores stays ignored. Outside a scope this does nothing.
    """
    own = _scope.get()
    if own is None or own.postponing or threading.current_thread() is not threading.main_thread():
        return

    def note(number: int, _: object) -> None:
        own.pending = number

    numbers = [n for n in (signal.SIGTERM, signal.SIGINT) if signal.getsignal(n) != signal.SIG_IGN]
    if signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:
        numbers.append(signal.SIGHUP)
    own.postponing = True
    own.exits.enter_context(_actions_kept(numbers))
    for number in numbers:
        own.exits.callback(signal.signal, number, signal.signal(number, note) or signal.SIG_DFL)


@contextmanager
def postponed() -> Iterator[None]:
    """A block that no signal cuts short: a `scope` that postpones from its start."""
    with scope():
        postpone()
        yield


def pending() -> int:
    """The number of the signal that this rank has postponed, or 0."""
    own = _scope.get()
    return 0 if own is None else own.pending


@contextmanager
def stoppable(keep: Callable[[], str | None] = lambda: None) -> Iterator[None]:
    """A block that may be abandoned at any `safe_point`. All ranks must enter it.

    `keep` is then called to save the work, and returns `Stopped.kept`.
    """
    token = _stoppable.set(True)
    try:
        yield
    except Stopped as stop:
        stop.kept = keep()
        raise
    finally:
        _stoppable.reset(token)


def safe_point(comm: "Comm") -> None:
    """In a `stoppable` block, raise `Stopped` if any rank has postponed a signal. Collective."""
    if _stoppable.get() and (number := comm.allreduce(pending(), max)):
        raise Stopped(number)
