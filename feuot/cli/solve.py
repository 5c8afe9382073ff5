"""`feuot solve`."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from mpi4py import MPI

from feuot.cli import options
from feuot.cli.problem_file import read_problem
from feuot.cli.running import run_and_report
from feuot.runtime.ranks import from_root


def run(arguments: Namespace) -> int:
    """Collective."""
    values: dict[str, Any] = dict.fromkeys(options.SOLVE)
    if arguments.problem:
        values |= from_root(MPI.COMM_WORLD, lambda: read_problem(Path(arguments.problem)))
    values |= {name: value for name, value in vars(arguments).items() if value is not None}
    options.require(values, "mesh", "mu0", "mu1")
    return run_and_report(values, (values["mu0"], values["mu1"]))
