"""`feuot sweep`."""

from argparse import Namespace
from typing import Any

from feuot.cli import batch_folder, console, options
from feuot.driver.batches import sweep_alpha
from feuot.driver.request import Request
from feuot.plotting import batch_reports
from feuot.runtime import checks, digits
from feuot.runtime.notes import recording
from feuot.settings import SWEPT_ALPHAS


def run(arguments: Namespace) -> int:
    """Collective."""
    values = vars(arguments)
    options.require(values, "mesh", "mu0", "mu1")
    alphas = arguments.alpha = [
        checks.number("alpha", alpha, least=0) for alpha in arguments.alpha or SWEPT_ALPHAS
    ]
    densities, given = (arguments.mu0, arguments.mu1), values | {"alpha": None, "progress": True}
    request = Request.from_options(arguments.mesh, densities, given)
    settings = request.settings
    batch_folder.claim(arguments, request, batch_reports.SWEEP, batch_reports.SWEEP_PLOT)
    results: list[dict[str, Any]] = []
    sources = []
    with recording([]) as notes:
        for alpha, solution in zip(alphas, sweep_alpha(request, alphas), strict=True):
            results.append({"alpha": alpha} | solution.summary())
            sources.append(solution.source(batch_reports.TIMES).tolist())
    console.report(
        {"results": results},
        arguments.json,
        batch_reports.sweep_rows([digits.supported(row, settings.p) for row in results]),
    )
    batch_folder.fill(
        arguments,
        settings,
        notes,
        lambda folder: batch_reports.write_sweep(folder, results, sources),
    )
    return console.DONE if all(row["converged"] for row in results) else console.NOT_CONVERGED
