"""`feuot pairwise`."""

from argparse import Namespace

from feuot.cli import batch_folder, console, options
from feuot.driver.batches import solve_pairs
from feuot.driver.request import Request
from feuot.io.distance_matrix import DistanceMatrix
from feuot.plotting import batch_reports
from feuot.runtime.notes import recording


def run(arguments: Namespace) -> int:
    """Collective."""
    values, names = vars(arguments), arguments.densities
    options.require(values, "mesh")
    request = Request.from_options(arguments.mesh, names, values)
    settings = request.settings
    files = batch_reports.MATRIX, batch_reports.PAIRS, batch_reports.MATRIX_PLOT
    batch_folder.claim(arguments, request, *files)
    with recording([]) as notes:
        results = solve_pairs(request)
    matrix = DistanceMatrix.of(len(names), results)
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
