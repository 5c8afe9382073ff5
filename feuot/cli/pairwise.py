"""`feuot pairwise`."""

from argparse import Namespace
from pathlib import Path

from mpi4py import MPI

from feuot.batches import distance_matrix, solve_pairs
from feuot.cli import console, options
from feuot.outputs import batch_reports, folders
from feuot.parallel import only_on_root
from feuot.problem import discretize


def run(arguments: Namespace) -> int:
    """Collective."""
    values, comm, names = vars(arguments), MPI.COMM_WORLD, arguments.densities
    options.require(values, "mesh")
    settings = options.settings_of(values)
    if arguments.output:
        folders.claim(
            Path(arguments.output),
            comm,
            overwrite=arguments.overwrite,
            guarded=(batch_reports.MATRIX,),
        )
    results = solve_pairs(discretize(arguments.mesh, arguments.h, settings), names, settings)
    matrix = distance_matrix(len(names), results)
    result = {
        "names": names,
        "distance": matrix.data.tolist(),
        "converged": (~matrix.mask).tolist(),
    }
    console.report(result, arguments.json, batch_reports.matrix_rows(names, matrix))
    if arguments.output:
        only_on_root(
            comm, lambda: batch_reports.write_pairs(Path(arguments.output), names, matrix, results)
        )
    return console.NOT_CONVERGED if matrix.mask.any() else console.DONE
