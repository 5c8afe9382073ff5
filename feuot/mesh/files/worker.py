"""A script that runs a foreign reader in a process of its own.

    worker.py meshio SOURCE TARGET
    worker.py vtk SOURCE TARGET STEP
    worker.py geo SOURCE TARGET.msh H MOST_NODES

On damaged files these readers print, exit, loop for ever or crash, none of which may reach an
MPI job. The cause of a failure is left in TARGET.error, or for a library in TARGET.missing. It
imports nothing of feuot's, and no MPI.
"""

import math
import pickle
import runpy
import signal
import sys
from pathlib import Path
from typing import Any


def _with_meshio(source: str) -> dict[str, Any]:
    import meshio
    import numpy as np

    def give_up(*_: object) -> None:
        raise TimeoutError("it ends too early")

    signal.signal(signal.SIGPROF, give_up)
    signal.setitimer(signal.ITIMER_PROF, 1.5 + Path(source).stat().st_size / 1e5)
    mesh = meshio.read(source)
    signal.setitimer(signal.ITIMER_PROF, 0)
    fields = [(name, False, np.asarray(values)) for name, values in mesh.point_data.items()]
    by_block = mesh.cell_data.items()
    fields += [(name, True, np.concatenate(parts)) for name, parts in by_block if parts]
    blocks = [{"kind": b.type, "nodes": np.asarray(b.data, np.int64)} for b in mesh.cells]
    return {"pieces": [{"points": mesh.points, "blocks": blocks, "fields": fields}], "steps": 1}


def _with_vtk(source: str, step: str) -> dict[str, Any]:
    signal.setitimer(signal.ITIMER_PROF, 600)
    read = runpy.run_path(str(Path(__file__).with_name("vtk_worker.py")))["read"]
    return dict(read(Path(source), int(step)))


def _with_gmsh(source: str, target: str, h: float, most_nodes: float) -> None:
    """Run a `.geo` file, mesh it with the edge length `h` unless that is 0, and write MSH."""
    import gmsh

    ignored = [number for number in signal.Signals if signal.getsignal(number) == signal.SIG_IGN]
    signal.pthread_sigmask(signal.SIG_BLOCK, ignored)  # or gmsh would undo a `nohup`
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.AbortOnError", 3)
    gmsh.merge(source)
    dimension = gmsh.model.getDimension()
    if dimension < 1:
        raise ValueError("it defines no geometry")
    if h:
        box = gmsh.model.getBoundingBox(-1, -1)
        sides = sorted(box[axis + 3] - box[axis] for axis in range(3))[-dimension:]
        if (nodes := math.prod(side / h for side in sides)) > most_nodes:
            raise ValueError(
                f"h = {h:g} gives an estimated {nodes:.2g} nodes, and memory suffices for "
                f"{most_nodes:.2g}; use a larger h"
            )
        gmsh.option.setNumber("Mesh.MeshSizeMax", h)
        gmsh.model.mesh.setSize(gmsh.model.getEntities(0), h)
    if h or not len(gmsh.model.mesh.getElementTypes(dimension)):
        gmsh.model.mesh.clear()
        gmsh.model.mesh.generate(dimension)
    gmsh.option.setNumber("Mesh.SaveAll", not gmsh.model.getPhysicalGroups(dimension))
    gmsh.option.setNumber("Mesh.MshFileVersion", 4.1)
    gmsh.option.setNumber("Mesh.Binary", 1)
    gmsh.write(target)


def main(kind: str, source: str, target: str, *numbers: str) -> None:
    """Convert `source`, or record why that failed."""
    try:
        if kind == "geo":
            _with_gmsh(source, target, *map(float, numbers))
        else:
            found = _with_meshio(source) if kind == "meshio" else _with_vtk(source, *numbers)
            Path(target).write_bytes(pickle.dumps(found))
    except Exception as error:
        ending = ".missing" if isinstance(error, ImportError) else ".error"
        Path(target + ending).write_text(str(error) or type(error).__name__)


if __name__ == "__main__":
    main(*sys.argv[1:])
