"""Progress on stderr, checkpoints, and stopping cleanly on a signal."""

import math
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from time import monotonic

import psutil
from mpi4py import MPI
from tqdm import tqdm

from feuot.cli import console
from feuot.driver import Observer
from feuot.runtime import job
from feuot.solvers import stopping
from feuot.solvers.state import State
from feuot.solvers.stopping import Progress

LOG_INTERVAL = 30.0
"""Seconds between lines in a log; the first few iterations that matter get one anyway."""


class Stopped(Exception):
    """Raised on every rank after a signal, once the checkpoint is written."""

    def __init__(self, number: int) -> None:
        super().__init__(signal.Signals(number).name)
        self.exit_code = 128 + number


def _on_terminal() -> bool:
    """Under mpiexec stderr is a pipe, and the launcher's own shows where it leads."""
    if sys.stderr.isatty():
        return True
    try:
        parents = psutil.Process().parents()[:3]
        launcher = next(p for p in parents if p.name().startswith(("mpiexec", "mpirun", "prterun")))
        return str(Path(f"/proc/{launcher.pid}/fd/2").readlink()).startswith(
            ("/dev/pts/", "/dev/tty")
        )
    except (StopIteration, OSError, psutil.Error):
        return False


class Watcher(Observer):
    """Shows progress, and writes checkpoints when their time comes or a signal does."""

    def __init__(
        self, tol: float, checkpoint: Callable[[State], None] | None, interval: float
    ) -> None:
        self._tol, self._checkpoint, self._interval = tol, checkpoint, interval
        self._saved = self._logged = monotonic()
        self._signal, self._done = 0, 0.0
        self._bar: tqdm[None] | None = None

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Within the block, SIGTERM and Ctrl-C stop the solve after its current iteration."""

        def remember(number: int, _: object) -> None:
            self._signal = number

        before = {
            number: signal.signal(number, remember) for number in (signal.SIGTERM, signal.SIGINT)
        }
        if job.is_spokesman() and _on_terminal():
            layout = "{percentage:3.0f}%|{bar:10}| {desc}"
            self._bar = tqdm(
                total=1.0, bar_format=layout, leave=False, miniters=0, ncols=79, nrows=24
            )
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)
            if self._bar is not None:
                self._bar.close()

    def flags(self) -> tuple[bool, bool]:
        """Whether a checkpoint is due, and whether a signal came."""
        return monotonic() - self._saved >= self._interval, self._signal != 0

    def observe(self, state: State, flags: tuple[bool, bool], last: bool) -> None:
        """See `Observer`."""
        progress, (due, stop) = Progress(*state.history[-1]), flags
        shortfall = stopping.shortfall(state.history, self._tol)
        self._show(len(state.history), progress, shortfall, last)
        if last and shortfall <= 1:
            return
        if self._checkpoint is not None and (due or stop or last):
            self._checkpoint(state)
            self._saved = monotonic()
        if stop:
            raise Stopped(MPI.COMM_WORLD.allreduce(self._signal, MPI.MAX))

    def _show(self, iteration: int, progress: Progress, shortfall: float, last: bool) -> None:
        text = (
            f"iteration {iteration}: cost {progress.cost:.6g}, gap {progress.gap:.1e}, "
            f"residual {max(progress.continuity, progress.hamilton_jacobi):.1e}"
        )
        if self._bar is not None:
            # The errors fall about geometrically, so the bar counts digits.
            done = min(max(1 + math.log(max(shortfall, 1)) / math.log(self._tol), self._done), 1.0)
            self._bar.set_description_str(text, refresh=False)
            self._bar.update(min(done - self._done, 1.0 - self._bar.n))
            self._done = done
        elif last or iteration in (10, 100) or monotonic() - self._logged > LOG_INTERVAL:
            console.say(text)
            self._logged = monotonic()
