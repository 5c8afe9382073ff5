"""`feuot sweep`."""

import warnings
from argparse import Namespace
from pathlib import Path
from typing import Any

from mpi4py import MPI

from feuot import checks
from feuot.batches import sweep_alpha
from feuot.cli import console, options
from feuot.errors import ConvergenceWarning
from feuot.outputs import batch_reports, folders
from feuot.parallel import only_on_root
from feuot.problem import discretize

ALPHAS = (0.1, 1.0, 10.0, 100.0, 1000.0)


def run(arguments: Namespace) -> int:
    """Collective."""
    values, comm = vars(arguments), MPI.COMM_WORLD
    options.require(values, "mesh", "mu0", "mu1")
    alphas = [checks.number("alpha", alpha, least=0) for alpha in arguments.alpha or ALPHAS]
    settings = options.settings_of(values | {"alpha": None})
    if arguments.output:
        folders.claim(
            Path(arguments.output),
            comm,
            overwrite=arguments.overwrite,
            guarded=(batch_reports.SWEEP,),
        )
    shared = discretize(arguments.mesh, arguments.h, settings)
    results: list[dict[str, Any]] = []
    sources = []
    for solution in sweep_alpha(shared, (arguments.mu0, arguments.mu1), alphas, settings):
        results.append({"alpha": solution.problem.alpha} | solution.summary())
        sources.append([solution.source(t) for t in batch_reports.TIMES])
        console.say(f"alpha {results[-1]['alpha']:g}: {results[-1]['iterations']} iterations")
    if failed := [f"{row['alpha']:g}" for row in results if not row["converged"]]:
        message = f"not converged for alpha = {', '.join(failed)}; raise max_iterations"
        warnings.warn(message, ConvergenceWarning, stacklevel=1)
    console.report({"results": results}, arguments.json, batch_reports.sweep_rows(results))
    if arguments.output:
        only_on_root(
            comm, lambda: batch_reports.write_sweep(Path(arguments.output), results, sources)
        )
    return console.NOT_CONVERGED if failed else console.DONE
