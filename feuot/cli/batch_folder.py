"""The output folder of `feuot sweep` and `feuot pairwise`."""

import json
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path

from mpi4py import MPI

from feuot.cli import console
from feuot.outputs import atomic, folders
from feuot.runtime import stack
from feuot.runtime.ranks import only_on_root
from feuot.settings import Settings


def claim(arguments: Namespace, table: str) -> None:
    """Check, before any solve, that the table may be written. Collective."""
    if arguments.output:
        folder = Path(arguments.output)
        folders.claim(folder, MPI.COMM_WORLD, overwrite=arguments.overwrite, guarded=(table,))


def fill(
    arguments: Namespace, settings: Settings, notes: list[str], write: Callable[[Path], None]
) -> None:
    """Have rank 0 `write` into the folder, and record what made its files. Collective."""

    def task() -> None:
        given = {name: value for name, value in vars(arguments).items() if value is not None}
        record = folders.provenance(settings.as_dict() | given, stack.versions(), notes)
        write(Path(arguments.output))
        path = Path(arguments.output, f"{arguments.command}.json")
        atomic.write_text(path, json.dumps(record, indent=2) + "\n")
        console.say(f"wrote {arguments.output}")

    if arguments.output:
        only_on_root(MPI.COMM_WORLD, task)
