"""A time series for ParaView: `path.pvd`, and one VTU file for each time."""

from pathlib import Path

import numpy as np

from feuot.fem.discrete_problem import DiscreteProblem
from feuot.geodesics.geodesic import Geodesic
from feuot.geodesics.monge import MongeFields
from feuot.io import atomic
from feuot.io.vtu_file import LARGE, VtuWriter
from feuot.runtime import signals
from feuot.runtime.ranks import only_on_root

INDEX = "path.pvd"
MOST_INTERVALS = 32
FRAMES = tuple(f"paraview/frame_{number:03}.vtu" for number in range(MOST_INTERVALS + 1))
FILES = (*FRAMES, INDEX)


def _frame_count(problem: DiscreteProblem) -> int:
    return min(problem.model.ends.series_shape(problem.time.steps)[0], MOST_INTERVALS) + 1


def least_size(problem: DiscreteProblem) -> int:
    """A lower bound on the bytes that the series of this problem takes; fields may be constant."""
    space = problem.space
    return _frame_count(problem) * space.cell_count * space.degree**space.cells.dimension


def write(folder: Path, geodesic: Geodesic, monge: MongeFields | None = None) -> None:
    """Write equally spaced frames from t = 0 to 1, and the map if it is given. Collective.

    The map does not change, so on a large mesh only the first frame holds it.
    """
    space, constant, entries = geodesic.solution.space, {}, []
    if monge is not None:
        constant = {"psi": monge.psi, "map": monge.images, "displacement": monge.displacement}
        constant["monge_ampere_residual"] = monge.residual_field
        constant["map_defined"] = monge.defined.astype(np.float64)
    writer, times = VtuWriter(space), np.linspace(0, 1, _frame_count(geodesic.solution.problem))
    for name, t in zip(FRAMES, times, strict=False):
        fields = (constant if t == 0 or space.global_size <= LARGE else {}) | geodesic.frame(t)
        signals.safe_point(space.comm)
        writer.write(folder, name, fields)
        entries.append(f'    <DataSet timestep="{t}" file="{name}"/>\n')
    index = (
        '<?xml version="1.0"?>\n<VTKFile type="Collection" version="0.1">\n  <Collection>\n'
        f"{''.join(entries)}  </Collection>\n</VTKFile>\n"
    )
    only_on_root(space.comm, lambda: atomic.write_text(folder / INDEX, index))
