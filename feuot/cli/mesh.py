"""`feuot mesh`: meshes a shape or reads a file, and writes the cells in any format."""

from argparse import Namespace
from pathlib import Path

from mpi4py import MPI

from feuot.cli import console, flags
from feuot.data.input_files import input_files
from feuot.io import atomic, folders
from feuot.mesh import meshes
from feuot.mesh.distribution import gathered
from feuot.mesh.files.writing import files_of, write_mesh
from feuot.runtime.ranks import only_on_root


def mesh(arguments: Namespace) -> int:
    """Gather the mesh on rank 0, write it, and return the exit code. Collective."""
    flags.require(vars(arguments), "output")
    degree = 1 if arguments.degree is None else arguments.degree
    path, inputs = Path(arguments.output), input_files(MPI.COMM_WORLD, arguments.shape)
    for each in files_of(path):
        folders.claim_file(each, MPI.COMM_WORLD, inputs)
    join = bool(arguments.join_points)
    cells = gathered(meshes.open_mesh(arguments.shape, arguments.h, degree, None, join))

    def write() -> None:
        assert cells is not None
        with atomic.creating(path, inputs=inputs, named=True) as staged, atomic.writing(path):
            write_mesh(cells, staged)
        size = f"{len(cells.points)} nodes, {len(cells.cells)} {cells.cell} cells"
        console.say(f"wrote {arguments.output}: {size}")

    only_on_root(MPI.COMM_WORLD, write)
    return console.DONE
