"""A time series for ParaView: `path.pvd`, and one VTU file for each time."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from feuot.discretization.space import NodalSpace
from feuot.monge.centre import Centre
from feuot.monge.equations import MongeFields
from feuot.monge.path import MassPath
from feuot.outputs import atomic
from feuot.outputs.vtu_file import VtuWriter
from feuot.runtime.arrays import Floats
from feuot.runtime.ranks import only_on_root

INDEX = "path.pvd"
FRAMES = "paraview"
MOST_INTERVALS = 32


def write(folder: Path, path: MassPath, monge: MongeFields | None) -> None:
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

    times = np.linspace(0, 1, min(solution.problem.time.steps, MOST_INTERVALS) + 1)
    _write_series(folder, solution.space, map(frame, times))


def write_barycenter(folder: Path, centre: Centre) -> None:
    """One frame, with the inputs beside the density. Collective."""
    inputs = {f"density{n}": values for n, values in enumerate(centre.solution.problem.ends)}
    _write_series(folder, centre.solution.space, [(0.0, {"density": centre.at_nodes()} | inputs)])


def _write_series(
    folder: Path, space: NodalSpace, frames: Iterable[tuple[float, dict[str, Floats]]]
) -> None:
    """Nodal fields by time. Collective."""
    writer, entries = VtuWriter(space), []
    for number, (t, fields) in enumerate(frames):
        name = f"{FRAMES}/frame_{number:03}.vtu"
        writer.write(folder / name, fields)
        entries.append(f'    <DataSet timestep="{t}" file="{name}"/>\n')
    index = (
        '<?xml version="1.0"?>\n<VTKFile type="Collection" version="0.1">\n  <Collection>\n'
        f"{''.join(entries)}  </Collection>\n</VTKFile>\n"
    )
    only_on_root(space.comm, lambda: atomic.write_text(folder / INDEX, index))
