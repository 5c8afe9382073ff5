"""The MPI job: starting MPI, a launcher that does not match it, and failures on one rank."""

import os
import re
import sys
import time
import warnings
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import TracebackType

import _feuot_imports  # noqa: F401  (its start-up file does not run where feuot is only on the path)
from feuot.errors import InputError, first_line
from feuot.runtime import signals

WHERE_IT_RUNS = (
    "pip installs DOLFINx, PETSc and MPI only on Linux x86-64, as dolfinx-solver-real. Elsewhere, "
    "install feuot beside the DOLFINx 0.11 of conda-forge or of your site, or use its Docker "
    "image; on Windows, use WSL. See docs/installation.md"
)


def _in_slurms_terminal() -> bool:
    """Under `srun --pty bash`, commands inherit the variables of a step that they are no rank of.

    The ranks of a launcher that is started there have no terminal, or that launcher's variables.
    """
    launched = {"MPI_LOCALNRANKS", "OMPI_COMM_WORLD_SIZE"} & set(os.environ)
    if "SLURM_PTY_PORT" not in os.environ or launched:
        return False
    try:
        os.close(os.open("/dev/tty", os.O_RDONLY))
    except OSError:
        return False
    return True


_ALONE = _in_slurms_terminal()
if _ALONE and "mpi4py.MPI" not in sys.modules:  # or MPI would wait for the step's other tasks
    for _name in [name for name in os.environ if name.startswith(("PMI_", "PMIX_"))]:
        del os.environ[_name]

with signals.handlers_kept(), warnings.catch_warnings():
    warnings.filterwarnings("ignore", "suspicious MPI")  # `check_launcher` says it better
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as _error:  # the second, if it finds no MPI library
        raise ImportError(f"MPI cannot be loaded ({first_line(_error)}). {WHERE_IT_RUNS}") from None


def _unlink_shared_memory() -> None:
    """MPICH 5 names its segment after Slurm's job and step, and leaves it behind if it is killed.

    A requeued job has the same numbers, and would fail on that stale segment. Once MPI has started,
    every rank has mapped it, and none needs the name.
    """
    with suppress(OSError):
        for name in set(re.findall(r"/dev/shm/mpich_shm_\w+", Path("/proc/self/maps").read_text())):
            Path(name).unlink(missing_ok=True)


if "SLURM_JOB_ID" in os.environ:
    _unlink_shared_memory()

_LAUNCHERS = {
    "OMPI_COMM_WORLD_SIZE": "OMPI_COMM_WORLD_RANK",
    "PMI_SIZE": "PMI_RANK",
    "MV2_COMM_WORLD_SIZE": "MV2_COMM_WORLD_RANK",
    "SLURM_STEP_NUM_TASKS": "SLURM_PROCID",
}


def _foreign_launcher() -> str | None:
    if MPI.COMM_WORLD.size == 1 and not _ALONE:
        for name in _LAUNCHERS:
            if (size := os.environ.get(name, "")).isdigit():
                return name if int(size) > 1 else None
    return None


_SELF = MPI.Comm.Create_keyval(copy_fn=lambda comm, key, value: value)
MPI.COMM_SELF.Set_attr(_SELF, True)  # copies inherit it, such as that of a DOLFINx mesh


class ForeignLauncher(InputError):
    """Every task of the launcher raises this alike, and none can see the others."""


def check_launcher(comm: MPI.Comm) -> None:
    """Refuse a solve that is meant for all ranks, if each task would do the whole of it alone.

    Tasks that ask for `MPI.COMM_SELF` are independent on purpose.
    """
    if (name := _foreign_launcher()) and not comm.Get_attr(_SELF):
        library = " ".join(MPI.Get_library_version().splitlines()[0].split())
        raise ForeignLauncher(
            f"the launcher started {os.environ[name]} ranks ({name}), but MPI sees 1: it belongs "
            f"to another MPI than feuot's ({library}). Use the mpiexec that was installed with "
            "feuot, or srun --mpi=pmi2. For a solve of its own in each task, pass "
            f"comm=MPI.COMM_SELF, or set {name}=1"
        )


def is_first_task() -> bool:
    """False for all but one of the copies that a foreign launcher started."""
    name = _foreign_launcher()
    return not name or os.environ.get(_LAUNCHERS[name], "0") == "0"


def is_root() -> bool:
    """Whether this process prints messages."""
    return MPI.COMM_WORLD.rank == 0


def say(message: str) -> None:
    """One line on stderr, in one write, or mpiexec may split it. Nobody need be listening."""
    with suppress(OSError):
        print(f"{message}\n", end="", file=sys.stderr, flush=True)


def abort(code: int) -> None:
    """End all ranks, after giving the launcher a moment to pass on this one's last words."""
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError):
            stream.flush()
    time.sleep(0.2)
    MPI.COMM_WORLD.Abort(code)


@cache
def abort_on_uncaught_exception() -> None:
    """End the whole job when one rank dies of an exception; the others would wait for ever."""
    if MPI.COMM_WORLD.size == 1:
        return
    previous = sys.excepthook

    def hook(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        previous(kind, error, trace)
        abort(1)

    sys.excepthook = hook
