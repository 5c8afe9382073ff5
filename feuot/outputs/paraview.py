"""A time series for ParaView: `path.pvd`, and one VTU file for each time."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from feuot.discretization.discrete_problem import DiscreteProblem
from feuot.discretization.space import NodalSpace
from feuot.monge.centre import Centre
from feuot.monge.equations import MongeFields
from feuot.monge.path import MassPath
from feuot.outputs import atomic
from feuot.outputs.vtu_file import LARGE, VtuWriter
from feuot.runtime import signals
from feuot.runtime.arrays import Floats
from feuot.runtime.ranks import only_on_root

INDEX = "path.pvd"
MOST_INTERVALS = 32
FRAMES = tuple(f"paraview/frame_{number:03}.vtu" for number in range(MOST_INTERVALS + 1))
FILES = (*FRAMES, INDEX)


def _frame_count(problem: DiscreteProblem) -> int:
    return min(problem.time.steps, MOST_INTERVALS) + 1 if problem.weights is None else 1


def least_size(problem: DiscreteProblem) -> int:
    """A lower bound on the bytes that the series of this problem takes."""
    space = problem.space
    numbers = 3 + (8 if problem.weights is None else 1 + len(problem.weights))
    cells = space.cell_count * space.degree**space.cells.dimension
    nodal = space.global_size * numbers * (4 if space.global_size > LARGE else 8)
    return _frame_count(problem) * (nodal + cells * (4 * space.cells.corners.shape[1] + 5))


def write(folder: Path, found: MassPath | Centre, monge: MongeFields | None = None) -> None:
    """The series of a path, or of a barycenter. Collective."""
    if isinstance(found, Centre):
        _write_barycenter(folder, found)
    else:
        _write_path(folder, found, monge)


def _write_path(folder: Path, path: MassPath, monge: MongeFields | None) -> None:
    """Equally spaced frames from t = 0 to 1. Collective."""
    solution, constant = path.solution, {}
    if monge is not None:
        constant = {
            "psi": monge.psi,
            "map": monge.images,
            "displacement": monge.displacement,
            "monge_ampere_residual": monge.residual_field,
            "map_defined": monge.defined.astype(np.float64),
        }

    def frame(t: float) -> tuple[float, dict[str, Floats]]:
        snapshot = path.at_nodes(t)
        made = {} if solution.problem.model.source.is_uniform else {"source": path.source(t)}
        return t, constant | made | {
            "density": snapshot.density,
            "potential": solution.potential(t),
            "velocity": snapshot.velocity,
            "flux": snapshot.flux,
        }

    times = np.linspace(0, 1, _frame_count(solution.problem))
    _write_series(folder, solution.space, map(frame, times))


def _write_barycenter(folder: Path, centre: Centre) -> None:
    """One frame, with the inputs beside the density. Collective."""
    inputs = {f"density{n}": values for n, values in enumerate(centre.solution.problem.ends)}
    _write_series(folder, centre.solution.space, [(0.0, {"density": centre.at_nodes()} | inputs)])


def _write_series(
    folder: Path, space: NodalSpace, frames: Iterable[tuple[float, dict[str, Floats]]]
) -> None:
    """Nodal fields by time. Collective."""
    writer, entries = VtuWriter(space), []
    for name, (t, fields) in zip(FRAMES, frames, strict=False):
        signals.safe_point(space.comm)
        writer.write(folder, name, fields)
        entries.append(f'    <DataSet timestep="{t}" file="{name}"/>\n')
    index = (
        '<?xml version="1.0"?>\n<VTKFile type="Collection" version="0.1">\n  <Collection>\n'
        f"{''.join(entries)}  </Collection>\n</VTKFile>\n"
    )
    only_on_root(space.comm, lambda: atomic.write_text(folder / INDEX, index))
