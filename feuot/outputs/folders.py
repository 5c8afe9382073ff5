"""What a result folder holds, and when it may be written to."""

import json
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

from feuot.discretization.discrete_solution import DiscreteSolution
from feuot.errors import InputError
from feuot.outputs import atomic, paraview, result_file
from feuot.runtime.ranks import Comm, from_root, only_on_root

RESULT = "result.h5"
CHECKPOINT = "checkpoint.h5"
ESTIMATE = "estimate"
"""The folder for the checkpoints of `estimate_error`'s second solve."""

SUMMARY = result_file.SUMMARY
SUMMARY_VERSION = 2

PICTURES = ("path", "barycenter", "map", "convergence", "source")
PICTURE_FORMATS = ("png", "pdf", "svg", "eps", "jpg", "tif")
ANIMATION = "path.gif"
_DERIVED = (
    SUMMARY,
    paraview.INDEX,
    f"{paraview.FRAMES}/frame_*.vtu",
    ANIMATION,
    *(f"{name}.{ending}" for name in PICTURES for ending in PICTURE_FORMATS),
)


def claim(
    folder: Path, comm: Comm, *, overwrite: bool, guarded: tuple[str, ...] = (RESULT, CHECKPOINT)
) -> None:
    """Make sure, before any work, that the folder can and may be written to. Collective."""

    def check() -> None:
        with atomic.writing(folder):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        held = [name for name in guarded if (folder / name).exists()]
        if held and not overwrite:
            resume = ", or --resume (resume=True) to continue" if CHECKPOINT in held else ""
            raise InputError(
                f"{folder} already holds {held[0]}; use --overwrite (overwrite=True) "
                f"to replace it{resume}"
            )

    only_on_root(comm, check)


def holds(folder: Path, name: str, comm: Comm) -> bool:
    """Whether rank 0 sees the file. Collective."""
    return from_root(comm, (folder / name).is_file)


def remove(folder: Path, comm: Comm, *patterns: str) -> None:
    """Delete feuot's own files. Collective."""

    def delete() -> None:
        with atomic.writing(folder):
            for pattern in patterns:
                for path in [*folder.glob(pattern), atomic.partial_name(folder / pattern)]:
                    path.unlink(missing_ok=True)

    only_on_root(comm, delete)


def provenance(
    options: dict[str, Any], versions: dict[str, str], notes: list[str]
) -> dict[str, Any]:
    """What a folder records of the run that made it."""
    return {
        "options": options,
        "versions": versions,
        "warnings": notes,
        "format_version": SUMMARY_VERSION,
    }


def _remove_estimate(folder: Path) -> None:
    for path in (
        folder / ESTIMATE / CHECKPOINT,
        atomic.partial_name(folder / ESTIMATE / CHECKPOINT),
    ):
        path.unlink(missing_ok=True)
    with suppress(OSError):
        (folder / ESTIMATE).rmdir()


def store(
    folder: Path,
    solution: DiscreteSolution,
    traced: dict[str, object] | None = None,
    *,
    keep_estimate: bool = False,
) -> None:
    """Write the result and its summary, and remove what an earlier one left. Collective.

    `traced` holds the numbers of the path and the map. An unconverged solve keeps its checkpoint.
    """
    comm = solution.space.comm
    remove(folder, comm, *_DERIVED)
    result_file.write(folder / RESULT, solution)
    if solution.outcome.is_final:
        remove(folder, comm, CHECKPOINT)
    if not keep_estimate:
        only_on_root(comm, lambda: _remove_estimate(folder))
    options = solution.inputs | solution.settings.as_dict()
    options.pop("fingerprint", None)
    summary = (
        solution.summary() | (traced or {}) | provenance(options, solution.versions, solution.notes)
    )
    text = json.dumps(summary, indent=2, default=str) + "\n"
    only_on_root(comm, lambda: atomic.write_text(folder / SUMMARY, text))


def make_room(folder: Path, comm: Comm, *, overwrite: bool, own: bool) -> None:
    """For a result to be saved; `own` says that its solve stored it there. Collective."""
    claim(folder, comm, overwrite=overwrite or own)
    if not own:
        remove(folder, comm, CHECKPOINT)


def load(folder: Path, comm: Comm) -> DiscreteSolution:
    """Collective."""
    if not holds(folder, RESULT, comm):
        unfinished = holds(folder, CHECKPOINT, comm)
        hint = "; its run did not finish, so continue it with --resume" if unfinished else ""
        raise InputError(f"{folder} holds no {RESULT}{hint}")
    return result_file.read(folder / RESULT, comm)
