"""Run under mpiexec: gives each command of a JSON file to feuot, and prints what every rank did."""

import json
import sys
from pathlib import Path

from mpi4py import MPI

import feuot
from tests.support import call

COMM = MPI.COMM_WORLD


def raised(density):
    try:
        feuot.solve("square", density, 1, h=0.2)
    except feuot.InputError as error:
        return str(error)
    return None


def only_here(x):
    """Fails in one corner, which one rank owns."""
    return 1 / 0 if (x[0] + x[1] > 1.9).any() else 1 + x[0]


if __name__ == "__main__":
    results = [call(*command) for command in json.loads(Path(sys.argv[1]).read_text())]
    mine = {
        "commands": [(result.returncode, result.stdout, result.stderr) for result in results],
        "raised": [raised(density) for density in (only_here, "1.9 - x - y", "sqrt(1.9 - x - y)")],
    }
    if everyone := COMM.gather(mine):
        print(json.dumps(everyone))
