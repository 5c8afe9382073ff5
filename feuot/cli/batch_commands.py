"""`feuot sweep` and `feuot pairwise`: many solves, a printed table, and a folder with its plot."""

import json
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from feuot.cli import console, flags
from feuot.driver.batches import solve_pairs, sweep_alpha
from feuot.driver.request import Request
from feuot.io import atomic, folders
from feuot.io.distance_matrix import DistanceMatrix
from feuot.plotting import batch_reports as reports
from feuot.runtime import checks, digits, signals, stack
from feuot.runtime.notes import recording
from feuot.runtime.ranks import fail_together
from feuot.settings import SWEPT_ALPHAS


@dataclass
class _Output:
    """What a batch has for its folder: the function that writes its files, and its readings."""

    write: Callable[[Path], None] | None = None
    readings: dict[str, Any] = field(default_factory=dict)


@contextmanager
def _output_folder(
    arguments: Namespace, request: Request, table: str, *others: str
) -> Iterator[_Output]:
    """Check before the block that a table and other files may be written, and write them after it.

    The block sets the function that writes them, which rank 0 calls. The folder also gets a
    record of the options and of the block's warnings. Collective.
    """
    folder, name = Path(arguments.output or ""), f"{arguments.command}.json"
    output = _Output()
    if arguments.output:
        guarded = () if arguments.overwrite else (table,)
        files, inputs = [table, *others, name], request.input_files()
        folders.claim(folder, request.comm, files, inputs, guarded=guarded)
    with recording([]) as notes:
        yield output
    # The files belong together, and take a moment.
    with signals.postponed(), fail_together(request.comm):
        if arguments.output and output.write and request.comm.rank == 0:
            given = {name: value for name, value in vars(arguments).items() if value is not None}
            record = folders.provenance(request.settings.as_dict() | given, stack.versions(), notes)
            record["readings"] = output.readings
            output.write(folder)
            atomic.write_text(folder / name, json.dumps(record, indent=2) + "\n")
            console.say(f"wrote {arguments.output}")


def sweep(arguments: Namespace) -> int:
    """Run `feuot sweep`, and return its exit code. Collective."""
    flags.require(vars(arguments), "mesh", "mu0", "mu1")
    alphas = [checks.number("alpha", alpha, least=0) for alpha in arguments.alpha or SWEPT_ALPHAS]
    arguments.alpha, given = alphas, vars(arguments) | {"alpha": None, "progress": True}
    request = Request.from_options(arguments.mesh, (arguments.mu0, arguments.mu1), given)
    results, sources = list[dict[str, Any]](), []
    with _output_folder(arguments, request, reports.SWEEP, reports.SWEEP_PLOT) as output:
        for alpha, solution in zip(alphas, sweep_alpha(request, alphas), strict=True):
            results.append({"alpha": alpha} | solution.summary())
            sources.append(solution.source(reports.TIMES).tolist())
            output.readings = solution.inputs["readings"]
        shown = [digits.supported(row, request.settings.p) for row in results]
        console.report({"results": results}, arguments.json, reports.sweep_rows(shown))
        output.write = lambda folder: reports.write_sweep(folder, results, sources)
    return console.DONE if all(row["converged"] for row in results) else console.NOT_CONVERGED


def pairwise(arguments: Namespace) -> int:
    """Run `feuot pairwise`, and return its exit code. Collective."""
    flags.require(vars(arguments), "mesh")
    names, given = arguments.densities, vars(arguments) | {"progress": True}
    request = Request.from_options(arguments.mesh, names, given)
    files = reports.MATRIX, reports.PAIRS, reports.MATRIX_PLOT
    with _output_folder(arguments, request, *files) as output:
        results, output.readings = solve_pairs(request)
        matrix = DistanceMatrix.of(len(names), results)
        numbers = {"distance": matrix.data, "cost_error": matrix.cost_error}
        arrays = numbers | {"converged": ~matrix.mask}
        result = {"names": names} | {name: array.tolist() for name, array in arrays.items()}
        rows = reports.matrix_rows(names, matrix, request.settings.p)
        console.report(result, arguments.json, rows)
        output.write = lambda folder: reports.write_pairs(folder, names, matrix, results)
    return console.NOT_CONVERGED if matrix.mask.any() else console.DONE
