"""A time series for ParaView: `path.pvd`, and one VTU file for each time."""

from functools import partial
from pathlib import Path

import numpy as np

from feuot.discretization.space import WholeSpace
from feuot.monge.equations import MongeFields
from feuot.monge.path import MassPath
from feuot.outputs import atomic
from feuot.outputs.linear_cells import linear_cells
from feuot.runtime.arrays import Floats, in_three_columns
from feuot.runtime.ranks import only_on_root

INDEX = "path.pvd"
FRAMES = "paraview"
MOST_INTERVALS = 32


def _write_frame(path: Path, whole: WholeSpace, fields: dict[str, Floats]) -> None:
    from feuot.inputs.mesh_files.writing import as_meshio  # meshio is slow to import

    frame = as_meshio(linear_cells(whole))
    for name, values in fields.items():
        frame.point_data[name] = in_three_columns(values) if values.ndim == 2 else values
    with atomic.writing(path):
        path.parent.mkdir(exist_ok=True)
        frame.write(path, compression=None)


def write(folder: Path, path: MassPath, monge: MongeFields | None) -> None:
    """Equally spaced frames from t = 0 to 1. Collective."""
    solution, space = path.solution, path.solution.space
    whole, layout = space.whole, space.layout
    constant = {}
    if monge is not None:
        constant = {
            "psi": monge.psi,
            "map": monge.images,
            "displacement": monge.displacement,
            "monge_ampere_residual": monge.residual_field,
            "map_defined": 1.0 * monge.defined,
        }
    entries = []
    for number, t in enumerate(
        np.linspace(0, 1, min(solution.problem.time.steps, MOST_INTERVALS) + 1)
    ):
        snapshot = path.at_nodes(t)
        fields = constant | {
            "density": snapshot.density,
            "potential": solution.potential(t),
            "velocity": snapshot.velocity,
            "flux": snapshot.flux,
        }
        gathered = {name: layout.gather(values) for name, values in fields.items()}
        name = f"{FRAMES}/frame_{number:03}.vtu"
        only_on_root(space.comm, partial(_write_frame, folder / name, whole, gathered))
        entries.append(f'    <DataSet timestep="{t}" file="{name}"/>\n')
    index = (
        '<?xml version="1.0"?>\n<VTKFile type="Collection" version="0.1">\n  <Collection>\n'
        f"{''.join(entries)}  </Collection>\n</VTKFile>\n"
    )
    only_on_root(space.comm, lambda: atomic.write_text(folder / INDEX, index))
