"""The output folder of `feuot sweep` and `feuot pairwise`."""

import json
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path

from mpi4py import MPI

from feuot.cli import console
from feuot.driver.request import Request
from feuot.io import atomic, folders
from feuot.runtime import signals, stack
from feuot.runtime.ranks import only_on_root
from feuot.settings import Settings


def claim(arguments: Namespace, request: Request, table: str, *others: str) -> None:
    """Check, before any solve, that the table and the other files may be written. Collective."""
    if arguments.output:
        folders.claim(
            Path(arguments.output),
            MPI.COMM_WORLD,
            [table, *others, f"{arguments.command}.json"],
            request.input_files(),
            guarded=() if arguments.overwrite else (table,),
        )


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
        with signals.postponed():  # the files belong together, and take a moment
            only_on_root(MPI.COMM_WORLD, task)
