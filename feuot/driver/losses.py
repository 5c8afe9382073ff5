"""The cost of arrays and its derivatives, for a loop of many similar solves.

The spaces and the multigrid hierarchy of the latest grids are kept, and so are the latest iterates
on each. A solve goes on from a combination of those whose densities are nearest.
"""

import hashlib
import math
from collections import OrderedDict, defaultdict
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import astuple, dataclass, fields, replace
from typing import Any

import numpy as np
from dolfinx.mesh import Mesh
from mpi4py import MPI

from feuot.adapt.cost_error import NOTABLE
from feuot.data.input_files import input_files
from feuot.data.rasters.grid_mesh import GRID, box_for
from feuot.data.sharp_data import PixelData
from feuot.driver import sequence
from feuot.driver.level_solve import LevelSolve
from feuot.driver.request import Request
from feuot.duality.empty_space import one_sided_gradient
from feuot.errors import ConvergenceWarning, InputError
from feuot.fem.discrete_problem import DiscreteProblem
from feuot.fem.discrete_solution import DiscreteSolution
from feuot.fem.state import State
from feuot.io.field_evaluator import pixel_gradient
from feuot.mesh import meshes
from feuot.runtime import checks
from feuot.runtime.arrays import Floats
from feuot.runtime.notes import warn
from feuot.runtime.ranks import Comm, from_root, lasting, total
from feuot.runtime.threads import exclusive
from feuot.settings import Settings
from feuot.solvers import warm_start
from feuot.solvers.coarse_start import coarse_start
from feuot.solvers.solver import Solver

GRIDS, KEPT_UNKNOWNS, KEPT_STATES = 4, 4_000_000, 256
"""The limits of what is kept: grids; and on each, the unknowns and the count of its iterates."""

NEIGHBOURS, RIDGE = 5, 3e-3
"""How many iterates a start combines, and the ridge term that keeps their weights small."""

NEAR, DRIFT = 0.5, 0.2
"""Within these distances, in L1 over the mass, an iterate and an error estimate still serve."""

_OPTIONS = {f.name for f in fields(Settings)} - {"weights"}
_OPTIONS |= {"mesh", "ndim", "h", "accuracy", "max_unknowns", "comm", "metric"}

type Shapes = tuple[tuple[int, ...], tuple[int, ...]]


@dataclass
class _Kept:
    """A converged iterate, and how far its densities have come since its error was estimated."""

    solution: DiscreteSolution
    state: State
    drift: float


def _weights(known: list[DiscreteProblem], new: DiscreteProblem) -> list[float]:
    """The weights, of sum 1, with which the known densities come nearest to the new. Collective."""
    misses = np.array([(each.loads - new.loads).ravel() for each in known])
    gram = total(new.space.comm, misses @ misses.T)
    # The ridge keeps them small, or the iterates' own errors would grow from step to step.
    ridge = (RIDGE * gram[0, 0] + 1e-300) * np.eye(len(gram))
    weights = np.linalg.solve(gram + ridge, np.ones(len(gram)))
    return (weights / weights.sum()).tolist()


class _Loop:
    """The solves of one grid and one set of options. All is collective."""

    def __init__(self, request: Request) -> None:
        self._request, self._spaces, self._kept = request, request.discretize(), list[_Kept]()
        self.reader = self._spaces.reader

    @property
    def solver(self) -> Solver:
        """The solver for the latest metric."""
        return self._spaces.solver

    def follow(self, metric: object) -> None:
        """Read the metric of a call. If it has changed, the kept iterates no longer serve."""
        if self._spaces.read_metric(metric):
            self._kept = []

    def _distances(self, problem: DiscreteProblem) -> Floats:
        apart = [np.abs(kept.solution.problem.loads - problem.loads).sum() for kept in self._kept]
        return total(problem.space.comm, np.array(apart)) / (problem.mean_mass or 1.0)

    def _start(self, problem: DiscreteProblem, distances: Floats) -> tuple[State, float]:
        if problem.is_trivial or distances.min(initial=np.inf) > NEAR:
            return coarse_start(self.solver, problem, self._request.settings), np.inf
        order = [k for k in np.argsort(distances)[:NEIGHBOURS] if distances[k] <= NEAR]
        near = [self._kept[k] for k in order]
        drift = near[0].drift + distances.min()
        alike = [k for k in near if k.solution.problem.time == problem.time]
        if not alike:
            return self.solver.start(problem, near[0].solution), drift
        problems = [kept.solution.problem for kept in alike]
        states, weights = [kept.state for kept in alike], _weights(problems, problem)
        return warm_start.combine(weights, states, problems, problem), drift

    def solve(self, first: Floats, second: Floats) -> DiscreteSolution:
        solve = LevelSolve(self._spaces, replace(self._request, densities=(first, second)))
        problem, self.solver.keeps_hierarchy = solve.problem, True
        if (distances := self._distances(problem)).min(initial=np.inf) == 0:
            return replace(self._kept[distances.argmin()].solution, problem=problem)
        state, drift = self._start(problem, distances)
        solution = solve.iterate(state)
        if not solution.outcome.converged:
            warn(solution.failure(), ConvergenceWarning)
            return solution
        if drift > DRIFT:
            drift = 0.0
            if solve.estimate_error(solution)[1].total > NOTABLE:
                # Without its size, so that Python's filter shows it once in a loop.
                warn(
                    f"the cost may be off by more than {NOTABLE:.0%}; feuot.solve tells why, "
                    "and h= or accuracy= cures it"
                )
        if not problem.is_trivial:
            room = min(max(KEPT_UNKNOWNS // problem.unknowns, 1), KEPT_STATES)
            self._kept = [*self._kept, _Kept(solution, state, drift)][-room:]
        return solution


def _has_pixels(solution: DiscreteSolution, which: int) -> bool:
    return isinstance(solution.problem.sharp[which], PixelData)


def _mesh_key(mesh: meshes.MeshSpec, comm: Comm) -> object:
    """What changes whenever the mesh does: its coordinates, or its files' content. Collective."""
    if shape := meshes.as_shape(mesh):
        return tuple(np.asarray(each).tobytes() for each in astuple(shape)), shape.sizes.shape
    if isinstance(mesh, Mesh):  # its cells cannot change
        return mesh, tuple(comm.allgather(hashlib.sha256(mesh.geometry.x).digest()))

    def digests() -> tuple[bytes, ...]:
        with suppress(OSError):  # its reader will say what is wrong
            files = input_files(comm, mesh)
            return tuple(hashlib.sha256(file.read_bytes()).digest() for file in files)
        return ()

    return str(mesh), from_root(comm, digests)


_loops: defaultdict[int, OrderedDict[object, _Loop]] = defaultdict(OrderedDict)
"""The kept loops, by group of ranks, so that all of a group keep and drop the same."""


class Loss:
    """The costs and gradients of batches of arrays, for the options of `feuot.jax.cost`.

    Attributes:
        batch: The shape of the costs.
        shapes: The shapes of the two densities of one pair.
    """

    def __init__(self, shapes: Shapes, options: Mapping[str, Any]) -> None:
        if unknown := sorted(set(options) - _OPTIONS):
            raise InputError(
                f"cost has no option {unknown[0]}; it has {', '.join(sorted(_OPTIONS))}"
            )
        mesh = options.get("mesh", GRID)
        on_grid = isinstance(mesh, str) and mesh == GRID
        dimension = None if on_grid else meshes.dimension_of(mesh)
        ndim = self._axes(shapes, options.get("ndim"), dimension)
        self.shapes = shapes[0][-ndim:], shapes[1][-ndim:]
        try:
            self.batch = np.broadcast_shapes(shapes[0][:-ndim], shapes[1][:-ndim])
        except ValueError:
            raise InputError(
                f"batches of the shapes {shapes[0]} and {shapes[1]} do not match"
            ) from None
        mesh = box_for(self.shapes) if on_grid else mesh
        self._request = Request.from_options(mesh, (), {"comm": MPI.COMM_SELF, **options})

    @staticmethod
    def _axes(shapes: Shapes, ndim: object, of_the_mesh: int | None) -> int:
        fewest = min(map(len, shapes))
        count = 1 if fewest == 1 else of_the_mesh or fewest
        count = count if ndim is None else checks.count("ndim", ndim)
        if not 1 <= count <= min(fewest, 3):
            raise InputError(
                f"arrays of the shapes {shapes[0]} and {shapes[1]} are no densities of 1 to 3 "
                "axes; for a batch, say with ndim how many of the last axes are space"
            )
        if ndim is None and of_the_mesh is None and count == 3:
            warn("three axes are taken as a solid; pass ndim=3, or ndim=2 for a batch of images")
        return count

    def _loop(self) -> _Loop:
        request = self._request
        comm = lasting(request.comm)
        key = _mesh_key(request.mesh, comm), repr((request.h, request.settings))
        loops = _loops[comm.py2f()]
        if key not in loops:
            loops[key] = _Loop(request)
        loops.move_to_end(key)
        if len(loops) > GRIDS:
            loops.popitem(last=False)[1].solver.close()
        return loops[key]

    def _solve_adaptively(self, first: Floats, second: Floats) -> DiscreteSolution:
        return sequence.run(replace(self._request, densities=(first, second))).solution

    def _gradient(self, solution: DiscreteSolution, which: int, slope: Floats) -> Floats:
        """The derivative in one density's pixels, or in its values at the nodes or the cells."""
        shape, count = self.shapes[which], math.prod(self.shapes[which])
        if _has_pixels(solution, which):
            counts = list(shape)
            while len(counts) > solution.space.mesh.geometry.dim:
                del counts[-1 - counts[::-1].index(1)]
            return pixel_gradient(solution, which, slope, tuple(counts)).reshape(shape)
        if count not in shape:
            raise InputError(
                "a loss takes pixels, or one value for each node or cell, and an array of the "
                f"shape {shape} is neither on this mesh; for a batch of such values, pass ndim=1"
            )
        from feuot.data.vertex_gradients import vertex_gradient  # meshio is slow to import

        return vertex_gradient(self._loop().reader, count, solution.space, slope).reshape(shape)

    @exclusive
    def __call__(self, first: Any, second: Any) -> tuple[Floats, Floats, Floats]:
        """The costs, and their derivatives in the values of each pair. Collective."""
        pairs = zip((first, second), self.shapes, strict=True)
        arrays = [np.broadcast_to(each, self.batch + shape) for each, shape in pairs]
        costs, gradients = np.empty(self.batch), [np.empty(each.shape) for each in arrays]
        solve = self._solve_adaptively
        if self._request.goal is None:
            (loop := self._loop()).follow(self._request.metric)
            solve = loop.solve
        for index in np.ndindex(self.batch):
            solution = solve(arrays[0][index], arrays[1][index])
            costs[index] = solution.outcome.cost
            for n, values in enumerate(one_sided_gradient(solution)):
                gradients[n][index] = self._gradient(solution, n, values)
                is_inverted = solution.settings.invert and _has_pixels(solution, n)
                if solution.settings.clip_negative and not is_inverted:
                    gradients[n][index] *= arrays[n][index] >= 0
        return costs, gradients[0], gradients[1]
