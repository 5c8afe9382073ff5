"""A command on a machine with empty caches: saying that it compiles, and using a second core.

While the job compiles the kernels that it needs first, a copy of the process compiles the later
half into the cache. If the copy fails or is late, the job compiles those too.
"""

import atexit
import os
import signal
import warnings
from contextlib import suppress

import numpy as np
import psutil
from mpi4py import MPI
from scipy import sparse

from feuot.cli import console
from feuot.fem.halo import Halo
from feuot.fem.time_axis import TimeAxis
from feuot.mesh import reference
from feuot.mesh.cell_maps import cell_shapes, interpolate
from feuot.mesh.deformation import jacobian_determinants
from feuot.mesh.locator import Locator
from feuot.mesh.mesh_arrays import MeshArrays
from feuot.mesh.walking import WALL, walk_cells
from feuot.runtime.arrays import LANES
from feuot.solvers.multigrid.level import NO_ENDS, Level, as_transfer


def _use_smoother() -> None:
    """Use multigrid's sweep on two nodes."""
    halo, edge = Halo(MPI.COMM_SELF, 0, 2, np.zeros(0, np.int64)), sparse.csr_array(1 - np.eye(2))
    level = Level(halo, edge, TimeAxis.graded(LANES, 1), None, np.float32)
    level.descend(NO_ENDS, level.mass.array, as_transfer(edge, np.float32), level.mass.array)


def _use_tracing() -> None:
    """Use each kernel of the tracing on one triangle."""
    triangle = MeshArrays(reference.vertices("triangle"), np.array([[0, 1, 2]]), "triangle")
    (basis, points), sides = cell_shapes(triangle), reference.facet_heights("triangle")
    walk_cells(basis, points, np.full((1, 3), WALL), sides, np.zeros(3), 0, False, np.zeros((1, 8)))
    cells, xi, _ = Locator.of(triangle)(points)
    interpolate(basis, cells, xi, points)
    jacobian_determinants(basis.nodes, points, np.zeros((2, 1, 3)), True)


def prepare_later_kernels() -> None:
    """Compile what a job needs last, in the order of its need. Nothing here communicates."""
    _use_smoother()
    _use_tracing()
    import matplotlib.font_manager  # noqa: F401  (it lists the fonts)


def _end(child: int) -> None:
    with suppress(OSError):
        os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)


def _has_a_spare_core() -> bool:
    cores: list[int] = getattr(psutil.Process(), "cpu_affinity", list)()
    return MPI.COMM_WORLD.size == 1 and len(cores) > 1


def begin_compiling() -> None:
    """Tell the user, and start the copy if there is a core for it."""
    console.say("feuot: compiling for this machine; later runs will start at once")
    with suppress(OSError), warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        if not _has_a_spare_core():
            return
        if child := os.fork():
            atexit.register(_end, child)
            return
        try:
            for stream in range(3):  # or a pipe would stay open after the job
                os.dup2(os.open(os.devnull, os.O_RDWR), stream)
            prepare_later_kernels()
        finally:
            os._exit(0)
