"""`feuot barycenter`."""

from argparse import Namespace

from feuot.cli import options
from feuot.cli.running import run_and_report
from feuot.settings import weights_for


def run(arguments: Namespace) -> int:
    """Collective."""
    values, densities = vars(arguments), tuple(arguments.densities)
    options.require(values, "mesh")
    return run_and_report(
        values | {"weights": weights_for(len(densities), arguments.weights)}, densities
    )
