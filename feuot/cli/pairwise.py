"""`feuot pairwise`."""

from argparse import Namespace

from feuot.cli import batch_folder, console, options
from feuot.outputs import batch_reports
from feuot.pipeline.batches import distance_matrix, solve_pairs
from feuot.pipeline.request import Request
from feuot.runtime.notes import recording
from feuot.settings import from_options


def run(arguments: Namespace) -> int:
    """Collective."""
    values, names = vars(arguments), arguments.densities
    options.require(values, "mesh")
    settings, goal = from_options(values)
    request = Request(arguments.mesh, tuple(names), settings, arguments.h, goal=goal)
    files = batch_reports.MATRIX, batch_reports.PAIRS, batch_reports.MATRIX_PLOT
    batch_folder.claim(arguments, request, *files)
    with recording([]) as notes:
        results = solve_pairs(request)
    matrix = distance_matrix(len(names), results)
    result = {
        "names": names,
        "distance": matrix.data.tolist(),
        "cost_error": matrix.cost_error.tolist(),
        "converged": (~matrix.mask).tolist(),
    }
    console.report(result, arguments.json, batch_reports.matrix_rows(names, matrix, settings.p))
    batch_folder.fill(
        arguments,
        settings,
        notes,
        lambda folder: batch_reports.write_pairs(folder, names, matrix, results),
    )
    return console.NOT_CONVERGED if matrix.mask.any() else console.DONE
