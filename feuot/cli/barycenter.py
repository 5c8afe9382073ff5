"""`feuot barycenter`."""

from argparse import Namespace

from feuot.cli import options
from feuot.cli.running import carry_out
from feuot.pipeline.preparation import weights_for


def run(arguments: Namespace) -> int:
    """Collective."""
    values, densities = vars(arguments), tuple(arguments.densities)
    options.require(values, "mesh")
    return carry_out(
        values | {"weights": weights_for(len(densities), arguments.weights)}, densities
    )
