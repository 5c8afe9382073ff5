"""What happens between iterations: progress, the caller's callback, checkpoints and signals."""

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from time import monotonic
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from feuot.driver.display import Display
from feuot.errors import InputError
from feuot.fem.state import State
from feuot.runtime import job, signals
from feuot.runtime.notes import warn_at_once
from feuot.runtime.ranks import Comm, fail_together
from feuot.solvers import stopping
from feuot.solvers.solver import Observer
from feuot.solvers.stopping import Progress

CHECKPOINT_INTERVAL = 600.0


class Iteration(NamedTuple):
    """What a callback is given: the iteration's number, from 1, and its entries of `history`."""

    iteration: int
    cost: float
    gap: float
    continuity: float
    hamilton_jacobi: float


type Callback = Callable[[Iteration], object]


@dataclass(frozen=True)
class Monitor:
    """How the caller follows a solve. Ranks may differ in `progress` and `callback`.

    Attributes:
        progress: Whether rank 0 reports on stderr.
        iterations: Whether a log gets lines for the first and the last iterations too.
        callback: Called after each iteration; it stops the solve by returning True.
        signals: Whether signals are postponed from the first iteration on, so that the work can be
            kept before `Stopped` is raised. That needs a `signals.scope` round the solve.
        interval: Seconds between checkpoints, if there is a folder for them.
    """

    progress: bool = False
    callback: Callback | None = None
    signals: bool = False
    interval: float = CHECKPOINT_INTERVAL
    iterations: bool = True

    def say(self, comm: Comm, message: str) -> None:
        """One line, if progress is shown."""
        if self.progress and comm.rank == 0:
            job.say(message)


class MonitorObserver(Observer):
    """Carries out a `Monitor` for one solve."""

    def __init__(
        self,
        monitor: Monitor,
        comm: Comm,
        tol: float,
        checkpoint: Callable[[State], None] | None,
        due: bool,
    ) -> None:
        """Prepare to follow one solve. Collective.

        Args:
            monitor: What the caller wants.
            comm: The ranks that take part.
            tol: The solve's tolerance.
            checkpoint: Writes a checkpoint of an iterate; None if there is no folder.
            due: Whether the first iteration ends in a checkpoint.
        """
        self._monitor, self._comm, self._tol, self._checkpoint = monitor, comm, tol, checkpoint
        self._saved = -math.inf if due else monotonic()
        self._display: Display | None = None
        with fail_together(comm):
            if monitor.callback is not None and not callable(monitor.callback):
                raise InputError(f"callback must be a function, not {monitor.callback!r}")
        self._calls_back = bool(comm.allreduce(monitor.callback is not None))

    @contextmanager
    def watching(self) -> Iterator[None]:
        """The block in which the solve runs."""
        if self._monitor.signals:
            signals.postpone()
        with ExitStack() as exits:
            if self._monitor.progress and self._comm.rank == 0:
                self._display = Display(self._tol, self._monitor.iterations)
                exits.callback(self._display.close)
            yield

    def flags(self) -> tuple[bool, bool]:
        """Whether a checkpoint is due, and whether a signal came."""
        return monotonic() - self._saved >= self._monitor.interval, signals.pending() != 0

    def observe(self, state: State, flags: tuple[bool, bool], last: bool) -> bool:
        """Call back, show progress, write a checkpoint if one is due, and stop on a signal."""
        progress, (due, signalled) = Progress(*state.history[-1]), flags
        count, shortfall = len(state.history), stopping.shortfall(state.history, self._tol)
        last = (self._calls_back and self._call_back(Iteration(count, *progress))) or last
        if self._display is not None:
            self._display.show(count, progress, shortfall, last)
        if last and self._monitor.signals:  # no later iteration would tell the other ranks
            signalled = bool(self._comm.allreduce(signals.pending()))
        if signalled:
            raise signals.Stopped(
                self._comm.allreduce(signals.pending(), MPI.MAX), self._save(state)
            )
        if shortfall > 1 and (due or last):
            self._save(state)
        return last

    def _save(self, state: State) -> str | None:
        """Write a checkpoint, if there is a folder for one. Returns `Stopped.kept`."""
        if self._checkpoint is None:
            return None
        try:
            self._checkpoint(state)
        except InputError as error:
            warn_at_once(f"a checkpoint was not saved ({error})")
            return None
        finally:
            self._saved = monotonic()
        return "checkpoint"

    def _call_back(self, iteration: Iteration) -> bool:
        """Only True stops, so that a callback may end in `file.write(...)`."""
        with fail_together(self._comm):
            try:
                answer = (
                    None if self._monitor.callback is None else self._monitor.callback(iteration)
                )
            except StopIteration:  # SciPy's way
                answer = True
        return bool(self._comm.allreduce(answer is True or answer is np.True_))
