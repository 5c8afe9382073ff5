"""Progress on stderr: a bar on a terminal, and a few lines in a log."""

import math
import sys
from pathlib import Path
from time import monotonic
from typing import Any

import psutil

from feuot.runtime import job
from feuot.solvers.stopping import Progress

LOG_INTERVAL = 30.0
"""Seconds between lines in a log; the first few iterations that matter get one anyway."""


def _on_terminal() -> bool:
    """Under mpiexec stderr is a pipe, and the launcher's own shows where it leads."""
    if sys.stderr.isatty():
        return True
    try:
        parents = psutil.Process().parents()[:3]
        launcher = next(p for p in parents if p.name().startswith(("mpiexec", "mpirun", "prterun")))
        stderr = Path(f"/proc/{launcher.pid}/fd/2").readlink()
        return str(stderr).startswith(("/dev/pts/", "/dev/tty"))
    except (StopIteration, OSError, psutil.Error):
        return False


class Display:
    """One solve's progress. Only one rank has one."""

    def __init__(self, tol: float, talkative: bool) -> None:
        self._talkative = talkative
        self._tol, self._logged, self._done = tol, monotonic(), 0.0
        self._bar: Any = None
        if _on_terminal():
            from tqdm import tqdm

            layout = "{percentage:3.0f}%|{bar:10}| {desc}"
            self._bar = tqdm(
                total=1.0, bar_format=layout, leave=False, miniters=0, ncols=79, nrows=24
            )

    def show(self, iteration: int, progress: Progress, shortfall: float, last: bool) -> None:
        """Report an iteration.

        Args:
            iteration: Its number, from 1.
            progress: Its cost and errors.
            shortfall: The largest of those errors over its limit.
            last: Whether the solve ends with it.
        """
        text = (
            f"iteration {iteration}: cost {progress.cost:.6g}, gap {progress.gap:.1e}, "
            f"residual {max(progress.continuity, progress.hamilton_jacobi):.1e}"
        )
        notable = self._talkative and (last or iteration in (10, 100))
        if self._bar is not None:
            # The errors fall about geometrically, so the bar counts digits.
            done = min(max(1 + math.log(max(shortfall, 1)) / math.log(self._tol), self._done), 1.0)
            self._bar.set_description_str(text, refresh=False)
            self._bar.update(min(done - self._done, 1.0 - self._bar.n))
            self._done = done
        elif notable or monotonic() - self._logged > LOG_INTERVAL:
            job.say(text)
            self._logged = monotonic()

    def close(self) -> None:
        """Remove the bar."""
        if self._bar is not None:
            self._bar.close()
