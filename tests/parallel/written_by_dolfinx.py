"""DOLFINx writes [0, 2] x [0, 1] x [0, 1] with rho = 1 + x and then twice that; feuot reads it."""

import json
import warnings

import numpy as np
from dolfinx import fem, io, mesh
from mpi4py import MPI

import feuot
from feuot.mesh.meshes import origin_of

COMM = MPI.COMM_WORLD


def box(cell):
    if cell == "interval":
        return mesh.create_interval(COMM, 5, [0, 2])
    if cell in ("triangle", "quadrilateral"):
        return mesh.create_rectangle(COMM, [[0, 0], [2, 1]], [4, 3], mesh.CellType[cell])
    return mesh.create_box(COMM, [np.zeros(3), [2, 1, 1]], [3, 2, 2], mesh.CellType[cell])


def main():
    found = {}
    for name, cell, element, degree in [
        ("triangle1.pvd", "triangle", ("P", 1), 1),
        ("hexahedron3.pvd", "hexahedron", ("P", 3), 1),
        ("broken.pvd", "tetrahedron", ("DG", 1), 1),
        ("nodes.xdmf", "triangle", ("P", 1), 2),
        ("cells.xdmf", "hexahedron", ("DG", 0), 1),
    ]:
        domain = box(cell)
        rho = fem.Function(fem.functionspace(domain, element), name="rho")
        with (io.XDMFFile if "xdmf" in name else io.VTKFile)(COMM, name, "w") as file:
            if "xdmf" in name:
                file.write_mesh(domain)
            for step in (1, 2):
                rho.interpolate(lambda x, step=step: step * (1 + x[0]))
                file.write_function(rho, step)
        COMM.Barrier()
        read = feuot.load_mesh(name, degree=degree)
        s = feuot.solve(read, *[f"{name}:rho"] * 2, degree=degree)
        found[name] = s.volume, s.mass0, not COMM.bcast(origin_of(read).file is not None)
    if COMM.rank == 0:
        print(json.dumps(found))


if __name__ == "__main__":
    warnings.simplefilter("ignore", feuot.FeuotWarning)
    main()
