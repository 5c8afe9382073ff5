"""`feuot sweep`."""

import warnings
from argparse import Namespace
from typing import Any

from feuot import checks
from feuot.batches import sweep_alpha
from feuot.cli import batch_folder, console, options
from feuot.errors import ConvergenceWarning
from feuot.outputs import batch_reports
from feuot.problem import discretize

ALPHAS = (0.1, 1.0, 10.0, 100.0, 1000.0)


def run(arguments: Namespace) -> int:
    """Collective."""
    values = vars(arguments)
    options.require(values, "mesh", "mu0", "mu1")
    alphas = arguments.alpha = [
        checks.number("alpha", alpha, least=0) for alpha in arguments.alpha or ALPHAS
    ]
    settings = options.settings_of(values | {"alpha": None})
    batch_folder.claim(arguments, batch_reports.SWEEP)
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
    batch_folder.fill(
        arguments, settings, lambda folder: batch_reports.write_sweep(folder, results, sources)
    )
    return console.NOT_CONVERGED if failed else console.DONE
