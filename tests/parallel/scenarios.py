"""Run under mpiexec: prints numbers that must not depend on the number of ranks."""

import json
import sys
import warnings

import numpy as np
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI

import feuot
from benchmarks.problems import unit_box
from feuot.geodesics import coarse_labels
from feuot.io import vtu_file
from feuot.mesh import coarsening
from feuot.runtime import exposure
from tests import cases, metric_cases
from tests.exact import AFFINE
from tests.paths import path_distance, scattered
from tests.support import integral

COMM = MPI.COMM_WORLD
SMOOTH = ("2 + x", "2 - x + y^2")


def fields(s):
    x = ufl.SpatialCoordinate(s.mesh)
    return [
        s.cost,
        s.source(0.2),
        s.path_error,
        s.cost_error,
        *s.density(0.7, at=[[0.4] * s.mesh.geometry.dim]),
        *s.trajectories([[0.3] * s.mesh.geometry.dim], [0.6]).ravel(),
        integral(s.density(0.4) * (1 + x[0]) + s.flux(0.5)[0] + s.gradient()[1], s.mesh),
    ]


def two_cells():
    """On three ranks, one owns no cell while the others exchange values."""
    pair = feuot.solve("pair.msh", "pair.msh:rho", "order.txt", tol=1e-8)
    return [pair.cost, pair.monge().cost]


def few_cells():
    """One rank or more owns no cell."""
    single = feuot.solve("interval", *SMOOTH, h=1, steps=1, tol=1e-8)
    single.save("single", overwrite=True)
    sliver = mesh.create_rectangle(COMM, [[0, 0], [1, 0.05]], [1, 1])
    return [
        feuot.solve(sliver, *SMOOTH, degree=2, steps=2, tol=1e-7).cost,
        *fields(feuot.load("single")),
        *two_cells(),
        *single.gradient(shape=3)[0],
    ]


def exact_metrics():
    return [*metric_cases.exact_errors("matrix"), *metric_cases.exact_errors("line")]


def metrics():
    """Numbers of each kind that a metric adds."""
    options = {"metric": 1 + np.arange(6.0).reshape(2, 3), "h": 0.15, "steps": 6, "tol": 1e-8}
    feuot.solve("square", *SMOOTH, **options).save(f"metric{COMM.size}", overwrite=True)
    s = feuot.load(f"metric{COMM.size}")
    numbers = [*fields(s), *s.metric_gradient(shape=(2, 3)).ravel()]
    numbers += fields(feuot.solve("interval", *SMOOTH, h=1, steps=2, metric="1 + x", tol=1e-8))
    return [*numbers, *feuot.pairwise("square", [*SMOOTH, 1], **options).data[0]]


def everything():
    numbers = fields(feuot.solve("square", *cases.EXPERIMENT_3, h=1 / 20, tol=1e-8))
    for options in (
        {"p": 1},
        {"p": 3},
        {"degree": 3},
        {"method": "chambolle-pock"},
        {"petsc_options": {"pc_type": "cholesky"}},
    ):
        numbers += fields(
            feuot.solve("disk", *SMOOTH, h=0.3, steps=6, alpha=3, tol=1e-9, **options)
        )
    slabs = unit_box("tetrahedron", [8, 1, 1])
    numbers.append(feuot.solve(slabs, *SMOOTH, degree=2, steps=2, tol=1e-6).cost)
    numbers.append(feuot.solve("cube", *SMOOTH, h=0.2, steps=4, tol=1e-8).cost)

    ghosted = mesh.create_unit_square(COMM, 6, 6, ghost_mode=mesh.GhostMode.shared_facet)
    function = fem.Function(fem.functionspace(ghosted, ("P", 1)))
    function.interpolate(lambda x: 1 + x[0] * x[1])
    for degree in (1, 2):
        s = feuot.solve(
            ghosted,
            function,
            2 - ufl.SpatialCoordinate(ghosted)[1],
            degree=degree,
            steps=4,
            tol=1e-8,
            estimate_error=True,
        )
        m, points = s.monge(), np.array([[0.1, 0.1], [0.9, 0.8]])
        numbers += [
            s.cost,
            s.discretization_error,
            m.cost,
            m.residual,
            *m(points).ravel(),
            *m.inverse(points).ravel(),
        ]

    for density in ("grid.vtu:rho", "grid.txt", "cells.txt", "image.png"):
        numbers.append(
            feuot.solve("grid.vtu", density, "1 + x*y", degree=2, steps=4, tol=1e-8).cost
        )
    refined = feuot.solve(ghosted, function, "2 - y", accuracy=1e-5, tol=1e-8)
    matrix = feuot.pairwise(ghosted, [function, "2 - y", "1 + x"], accuracy=1e-3, tol=1e-8)
    numbers += [refined.cost, *matrix.ravel()]
    numbers += feuot.pairwise("disk", [*SMOOTH, "r^2"], h=0.3, tol=1e-8).cost_error.ravel().tolist()
    stored = feuot.load("stored")
    warm = feuot.solve("disk", *SMOOTH, h=0.2, initial=stored, tol=1e-8)
    warm.save("written", overwrite=True)
    numbers += [*fields(stored), *fields(warm)]
    return (
        numbers
        + feuot.pairwise("square", ["1 + x", "2 - y", "x*y"], h=0.2, tol=1e-8).ravel().tolist()
    )


def models():
    numbers, options = [], {"h": 0.2, "steps": 8, "tol": 1e-9}
    for model in (
        {"source": "local"},
        {"source": "proportional"},
        {"congestion": 0.1},
        {"periodic": "xy"},
    ):
        s = feuot.solve("square", *SMOOTH, alpha=3, **options, **model)
        s.save("model", overwrite=True)
        numbers += [s.cost, s.cost_error, *feuot.load("model").density(0.6, shape=(2, 3)).ravel()]
    feuot.barycenter("disk", [*SMOOTH, "1 + r^2"], **options).save("model", overwrite=True)
    b = feuot.load("model")
    return [
        *numbers,
        *b.costs,
        b.density_error,
        *b.values(at=[[0.1, 0.3]]),
        integral(b.density**2, b.mesh),
    ]


def arrays():
    a, b = 1 + np.random.default_rng(0).random((2, 6, 4))
    s = feuot.solve("grid", a, b, h=1 / 12, tol=1e-9)
    own = feuot.load_mesh("rectangle:1,0.6666666667", 0.3)
    V = fem.functionspace(own, ("P", 2))
    return [
        *np.ravel([s.density(0.4, shape=a.shape), *s.gradient(shape=a.shape)]),
        integral(s.gradient(V=V)[0] ** 2 + s.potential(0.5, V=V) ** 2, own),
        feuot.solve(own, s.density(0.5), 1, tol=1e-9).cost,
    ]


def carried():
    """Each rank asks for points of its own. The first two numbers are errors of a known map."""
    case, x = AFFINE["shear"], scattered(2, 2048)[COMM.rank :: COMM.size]
    s, x = feuot.solve("square", case.mu0, case.mu1, alpha=0, tol=1e-6), x[case.mu0(x.T) > 5]
    ends = x + case.velocity(x.T).T
    misses = s.pushforward(lambda x: x[:2], at=ends) - x, s.trajectories(x, [1])[0] - ends
    squares = COMM.allreduce(np.square(misses).sum(axis=(1, 2))) / COMM.allreduce(len(x))
    labels = s.pushforward(np.arange(12).reshape(3, 4), 0.5, shape=(6, 6))
    return [*np.sqrt(squares), *np.nan_to_num(labels, nan=-1).ravel()]


def as_if_large():
    """Coarser labels, windows and rounded frames of many blocks; the errors of what they give."""
    coarse_labels.ENOUGH, coarsening.BOX, exposure.SMALL = 2000, 1000, 0
    vtu_file.LARGE, vtu_file.BLOCK = 100, 2**10
    case, x = AFFINE["shear"], scattered(2, 2**12)
    s = feuot.solve(unit_box("triangle", [64, 64]), case.mu0, case.mu1, alpha=case.alpha, steps=8)
    s.save("large")
    errors, m = [path_distance(s, case.density, x, 0.5), s.path_error], s.monge()
    x = x[case.mu0(x.T) > 0.1]
    if COMM.rank > 0:  # the others need not take part
        return []
    misses = m(x) - x - case.velocity(x.T).T, m.inverse(m(x)) - x
    return [*errors, *np.sqrt(np.average(np.square(misses).sum(axis=2), 1, case.mu0(x.T)))]


def bounds():
    pixels = np.random.default_rng(0).random((9, 7))
    numbers = []
    for domain, first, alpha in (("disk", lambda x: x[0] > 0.2, 3), ("square", pixels, 0)):
        s = feuot.solve(domain, first, "2 - x", alpha=alpha, normalize=True, h=0.25, tol=1e-9)
        numbers += [*s.bounds(0.1), integral(s.gradient()[0] ** 2, s.mesh)]
    plan = s.plan()
    return [*numbers, *plan.mass @ plan.destination]


if __name__ == "__main__":
    warnings.simplefilter("ignore", feuot.FeuotWarning)
    results = [float(value) for name in sys.argv[1:] for value in globals()[name]()]
    if COMM.rank == 0:
        print(json.dumps(results))
