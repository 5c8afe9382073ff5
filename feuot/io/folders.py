"""What a result folder holds, and when it may be written to."""

import json
import shutil
import tempfile
from collections.abc import Collection, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from feuot.errors import InputError
from feuot.fem.discrete_problem import DiscreteProblem
from feuot.fem.discrete_solution import DiscreteSolution
from feuot.io import atomic, ownership, paraview, result_file
from feuot.runtime import signals
from feuot.runtime.ranks import Comm, fail_together, from_root, only_on_root

RESULT = "result.h5"
CHECKPOINT = "checkpoint.h5"
ESTIMATE = "estimate"
"""The folder for the checkpoints of `estimate_error`'s second solve."""

SUMMARY = result_file.SUMMARY
SUMMARY_VERSION = 2
INTERNAL = {"fingerprint", "half_axes", "readings"}
"""The entries of a solution's `inputs` that no user gave, and the summary's options leave out."""

PICTURES = ("path", "barycenter", "map", "convergence", "source")
PICTURE_FORMATS = ("png", "pdf", "svg", "eps", "jpg", "tif")
ANIMATION = "path.gif"
_DRAWN = [f"{name}.{ending}" for name in PICTURES for ending in PICTURE_FORMATS]
_DERIVED = (SUMMARY, *paraview.FILES, ANIMATION, *_DRAWN)
"""What a new result makes obsolete."""


def claim(
    folder: Path,
    comm: Comm,
    names: Iterable[str],
    inputs: Collection[Path] = (),
    *,
    guarded: Iterable[str] = (),
    named: bool = False,
) -> None:
    """Make sure, before any work, that these files can and may be written. Collective.

    Args:
        folder: Where they go; it is made if need be.
        comm: The ranks that will write.
        names: The files.
        inputs: The files that the run reads.
        guarded: Those files that not even an earlier run of feuot may have left there.
        named: Whether the user chose the names.
    """

    def check() -> None:
        with atomic.writing(folder):
            ownership.require_free(folder, names, inputs, named)
            if held := [name for name in guarded if ownership.is_own(folder, name)]:
                resume = ", or --resume (resume=True) to continue" if CHECKPOINT in held else ""
                raise InputError(
                    f"{folder} already holds {held[0]}; use --overwrite (overwrite=True) "
                    f"to replace it{resume}"
                )
            folder.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryFile(dir=folder, buffering=0) as probe:
                probe.write(b"\n")

    only_on_root(comm, check)


def claim_file(path: Path, comm: Comm, inputs: Collection[Path]) -> None:
    """Make sure that one file, whose name the user chose, may be written. Collective."""
    claim(path.parent, comm, [path.name], inputs, named=True)


def claim_result(
    folder: Path, comm: Comm, names: Iterable[str], inputs: Collection[Path], *, overwrite: bool
) -> None:
    """Make sure that a result, its summary and further files may be written. Collective.

    Args:
        folder: The result's folder.
        comm: The ranks that take part.
        names: The further files.
        inputs: The files that the run reads, which are never replaced.
        overwrite: Whether an earlier run's result or checkpoint may be replaced.
    """
    guarded = () if overwrite else (RESULT, CHECKPOINT)
    claim(folder, comm, (RESULT, SUMMARY, *names), inputs, guarded=guarded)


def require_room(folder: Path, problem: DiscreteProblem, frames: bool) -> None:
    """Refuse a problem whose result, or its ParaView `frames`, cannot fit on the disk. Collective.

    Only the large arrays are counted, so that nothing is refused that would fit. A quota shows only
    when it is reached.
    """

    def held(names: Iterable[str]) -> int:
        own = (name for name in names if ownership.is_own(folder, name))
        return sum((folder / name).stat().st_size for name in own)

    def check() -> None:
        # A new result is complete before the old one goes, and the frames come after that.
        series = paraview.least_size(problem) - held([RESULT, CHECKPOINT]) if frames else 0
        needed = result_file.least_size(problem) + max(series, 0)
        disk = shutil.disk_usage(folder)
        if disk.total and needed > (free := disk.free + held(_DERIVED)):  # some report no size
            raise InputError(
                f"there is no space for the result in {folder}: it needs at least "
                f"{needed / 1e6:.3g} MB, and {free / 1e6:.3g} MB are free on that disk"
            )

    only_on_root(problem.space.comm, check)


def holds(folder: Path, name: str, comm: Comm) -> bool:
    """Whether rank 0 sees the file. Collective."""
    return from_root(comm, (folder / name).is_file)


def remove(folder: Path, comm: Comm, names: Iterable[str], inputs: Collection[Path] = ()) -> None:
    """Delete those of these files that `ownership.remove` may, and their remains. Collective."""
    with fail_together(comm), atomic.writing(folder):
        for name in names if comm.rank == 0 else ():
            ownership.remove(folder, name, inputs)
            atomic.clear_staging(folder / name)


def provenance(
    options: dict[str, Any], versions: dict[str, str], notes: list[str]
) -> dict[str, Any]:
    """What a folder records of the run that made it."""
    record = {"options": options, "versions": versions, "warnings": notes}
    return record | {"format_version": SUMMARY_VERSION}


def _remove_estimate(folder: Path, comm: Comm) -> None:
    was_used = holds(folder, CHECKPOINT, comm)
    if from_root(comm, folder.is_dir):
        remove(folder, comm, [CHECKPOINT])
    if was_used and comm.rank == 0:
        with suppress(OSError):  # unless it holds something else
            folder.rmdir()


def store(
    folder: Path,
    solution: DiscreteSolution,
    traced: dict[str, object] | None = None,
    *,
    keep_estimate: bool = False,
) -> None:
    """Write a result and its summary, and remove what an earlier one left. Collective.

    An unconverged solve keeps its checkpoint.

    Args:
        folder: The result's folder.
        solution: The discrete solution.
        traced: The numbers of the path and the map, for the summary.
        keep_estimate: Whether the checkpoint of the error estimate's finer solve stays.
    """
    comm = solution.space.comm
    options = solution.inputs | solution.settings.as_dict()
    options = {name: value for name, value in options.items() if name not in INTERNAL}
    summary = solution.summary() | (traced or {})
    summary["readings"] = solution.inputs.get("readings", {})
    summary |= provenance(options, solution.versions, solution.notes)
    text = json.dumps(summary, indent=2, default=str) + "\n"
    with signals.postponed():
        remove(folder, comm, _DERIVED, solution.input_files)
        result_file.write(folder / RESULT, solution)
        if solution.outcome.is_final:
            remove(folder, comm, [CHECKPOINT])
        if not keep_estimate:
            _remove_estimate(folder / ESTIMATE, comm)
        only_on_root(comm, lambda: atomic.write_text(folder / SUMMARY, text))


def load(folder: Path, comm: Comm) -> DiscreteSolution:
    """Read the result in a folder; without one, say whether its run can be resumed. Collective."""
    if not holds(folder, RESULT, comm):
        unfinished = holds(folder, CHECKPOINT, comm)
        hint = "; its run did not finish, so continue it with --resume" if unfinished else ""
        raise InputError(f"{folder} holds no {RESULT}{hint}")
    return result_file.read(folder / RESULT, comm)
