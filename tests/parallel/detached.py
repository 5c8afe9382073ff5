"""Results of every kind, asked for their fields when new, and again after newer results."""

import warnings
from weakref import ref

import numpy as np
from dolfinx import mesh
from mpi4py import MPI

import feuot
from feuot.results import keeping

POINTS = np.array([[0.3, 0.4], [0.61, 0.52], [0.1, 0.7]])


def step(x):
    return 1 + (x[0] + x[1] / 3 > 0.5)


def slope(x):
    return 1 + x[0] / 2


def fields(result):
    if isinstance(result, feuot.Barycenter):
        return [*result.values(at=POINTS), largest(result.density)]
    if isinstance(result, feuot.MongeMap):
        return [*result(POINTS).ravel(), largest(result.psi)]
    return [*result.density(0.1, at=POINTS), *result.potential(1, at=POINTS), result.path_error]


def largest(function):
    return MPI.COMM_WORLD.allreduce(function.x.array.max(), MPI.MAX)


def largest_change():
    comm, limit, keeping.ATTACHED = MPI.COMM_WORLD, keeping.ATTACHED, 2
    keeping._latest.clear()
    own, results, before = mesh.create_unit_square(comm, 6, 5), [], []
    with warnings.catch_warnings(action="ignore", category=feuot.FeuotWarning):
        for make in [
            lambda: feuot.solve(own, step, "2 - y"),
            lambda: feuot.solve(mesh.create_unit_square(comm, 3, 4), slope, "2 - y", degree=2),
            lambda: feuot.solve("square", np.eye(4) + 1, step, h=0.2, periodic="x"),
            lambda: feuot.solve("disk", slope, "2 - y", h=0.5, degree=3, steps=4).monge(),
            lambda: feuot.barycenter("square", [slope, "2 - y"], h=0.2, steps=4),
        ]:
            results.append(make())
            before += fields(results[-1])
        # One rank alone keeps this one, and asks it for what needs no other.
        lonely = [feuot.solve("interval", 1, 3)][comm.rank :]
        after = [value for result in results for value in fields(result)]
        held = feuot.solve("interval", 1, 4)
        first_mesh = ref(held.mesh)
        for _ in range(3):  # results that nobody keeps take no place
            feuot.solve("interval", 1, 5)
        assert first_mesh() is not None
    keeping.ATTACHED = limit
    assert results[0].mesh is own
    assert all(abs(each.source(0.5) - 2) < 1e-12 and repr(each) for each in lonely)
    return np.abs(np.subtract(after, before)).max()


if __name__ == "__main__":
    change = largest_change()
    if MPI.COMM_WORLD.rank == 0:
        print(change)
