"""One resolution of a climb, and the choice of the next from the error's causes."""

import math
from dataclasses import dataclass, replace

import numpy as np
from dolfinx.mesh import Mesh

from feuot.discretization.discrete_solution import DiscreteSolution
from feuot.estimates.budget import Budget
from feuot.geometry import grids, reference, refinement
from feuot.geometry.distribution import cell_keys, distribute
from feuot.geometry.mesh_arrays import MeshArrays
from feuot.inputs import meshes
from feuot.inputs.shapes import Shape
from feuot.pipeline.remeshing import Remeshing, halved
from feuot.runtime.arrays import LANES, Floats
from feuot.runtime.ranks import Comm, from_root, joined, total
from feuot.settings import Goal, Settings

AIM = 0.4
"""The share of the accuracy that the error in space is aimed at."""

GROWTH = 5.0
"""A rung has at most about so many times the nodes of the one before."""

HIGHEST = {1: 6, 2: 6, 3: 4}
"""The degree that a climb goes up to, by dimension."""


@dataclass(frozen=True)
class Rung:
    """A mesh, and the settings on it.

    Attributes:
        settings: With a degree, a tolerance, and the steps unless the data are to choose them.
        h: The edge length of a shape that is meshed evenly.
        cells: Or else straight or given cells, on every rank. Without both, the caller's own mesh.
    """

    settings: Settings
    h: float | None = None
    cells: MeshArrays | None = None


@dataclass(frozen=True)
class Ladder:
    """What all rungs share. All methods are collective.

    Attributes:
        goal: What is asked for.
        comm: The ranks.
        shape: The true domain, if it is not `root` itself.
        root: The caller's own mesh, if there is one.
        root_cells: All of its cells.
        convex: Whether the domain is flat and convex.
    """

    goal: Goal
    comm: Comm
    shape: Shape | None
    root: Mesh | None
    root_cells: MeshArrays | None
    convex: bool

    def mesh(self, rung: Rung) -> Mesh:
        """That of a rung."""
        shape, degree = self.shape, rung.settings.degree
        if shape is not None and rung.h is not None:
            return meshes.mesh_of_shape(shape, rung.h, degree, self.comm)
        if rung.cells is None:
            assert self.root is not None
            return self.root
        cells = rung.cells
        if shape is not None and shape.kind == "round" and degree > 1:
            cells = refinement.rounded(cells, shape.sizes, min(degree, 6))
        mesh = distribute(self.comm, cells)
        meshes.declare(mesh, self.convex, shape)
        return mesh

    def after(
        self, rung: Rung, solution: DiscreteSolution, budget: Budget, rough: bool, room: float
    ) -> Rung | None:
        """The next rung, with at most about `room` times the unknowns; None if nothing is free.

        `rough` says that the data has jumps or the domain obstacles, where high degrees fail.
        """
        parts, accuracy, fixed = budget.parts, self.goal.accuracy, self.goal.fixed
        in_space = parts["mesh"] + parts["data"] + parts["boundary"]
        steps = solution.problem.time.leg.steps
        settings = replace(rung.settings, steps=solution.settings.steps)
        worst = max(in_space, parts["time"])
        if "tol" not in fixed:
            # The other parts are inflated too while the iteration is far from its end.
            if parts["iteration"] > 0.25 * max(accuracy, worst) and settings.tol > 2e-13:
                tol = min(settings.tol / 3, max(accuracy / 4, worst / 30))
                return replace(rung, settings=replace(settings, tol=max(tol, 1e-13)))
            settings = replace(settings, tol=max(accuracy / 4, min(worst / 200, 2e-3)))
        if "steps" not in fixed and not settings.model.is_steady:
            wanted = max(0.25 * accuracy, in_space / 30)
            factor = (
                min((parts["time"] / wanted) ** 0.25, 2.0, room)
                if parts["time"] > 1.2 * wanted
                else 1.0
            )
            settings = replace(settings, steps=LANES * math.ceil(factor * steps / LANES - 1e-9))
            room *= steps / (settings.steps or steps)
        following = replace(rung, settings=settings)
        if (
            in_space > min(AIM * accuracy * 1.3, 0.95 * accuracy - parts["time"])
            and in_space > parts["time"] / 10
            and room > 1.2
        ):
            following = self._finer(
                following, solution, budget, in_space / (AIM * accuracy), rough, room
            )
        same_steps = (following.settings.steps or steps) == steps
        same_space = (following.h, following.settings.degree) == (rung.h, rung.settings.degree)
        return None if same_steps and same_space and following.cells is rung.cells else following

    def _degree(self, solution: DiscreteSolution, error: float, gain: float, rough: bool) -> int:
        space, degree = solution.space, solution.space.degree
        d = space.cells.dimension
        if "degree" in self.goal.fixed:
            return degree
        if "h" in self.goal.fixed:
            return min(degree + 1, 12)
        if degree == 1:  # cutting simplices multiplies the nodes by 12, or in 3D by 190
            return (
                2
                if gain
                > (3 if reference.is_tensor(space.cells.cell) or self.shape else 5 * 6 ** (d - 2))
                else 1
            )
        if rough:
            return 2 if self.shape else degree
        return (
            min(degree + 1, HIGHEST[d])
            if error < (5e-3 if degree == 2 else 1e-3) and gain > 3
            else degree
        )

    def _finer(
        self,
        rung: Rung,
        solution: DiscreteSolution,
        budget: Budget,
        gain: float,
        rough: bool,
        room: float,
    ) -> Rung:
        """`gain` is the factor by which the error in space should fall."""
        space, error = solution.space, gain * AIM * self.goal.accuracy
        old = space.degree
        d = space.cells.dimension
        degree = self._degree(solution, error, gain, rough)
        rung = replace(rung, settings=replace(rung.settings, degree=degree))
        if "h" in self.goal.fixed or (degree != old and self.shape is None):
            return rung
        order = 2.0 if degree == 1 or rough else degree + 1.0
        if degree > old and not rough:  # at equal nodes
            gain /= 2.0
        order_of_cells = np.argsort(joined(self.comm, cell_keys(space.mesh)))
        errors, directions = joined(self.comm, budget.cells)[order_of_cells], _directions(solution)
        known = Remeshing(
            space.whole.mesh, old, errors, directions, max(gain, 2.5), order, min(GROWTH, room)
        )
        everywhere = budget.parts["boundary"] > error / 2

        periodic = space.folded is not None  # bisection would not treat opposite sides alike

        def remeshed() -> Rung:
            if self.shape is None:
                assert self.root_cells is not None
                if not self.root_cells.is_affine or periodic:
                    return replace(rung, cells=halved(rung.cells or self.root_cells))
                return replace(rung, cells=known.locally(self.root_cells, degree))
            way = "evenly" if everywhere else known.best_way(not periodic)
            if way == "evenly" and rung.cells is None:
                h = rung.h * degree / old if rung.h else degree * space.spacing
                return replace(rung, h=h / known.evenly ** (1 / d))
            if way != "locally" and grids.slabs_of(known.cells):
                return replace(rung, h=None, cells=known.along_axes(degree))
            return replace(
                rung, h=None, cells=known.locally(self.shape, degree, known.evenly * everywhere)
            )

        return from_root(self.comm, remeshed)


def _directions(solution: DiscreteSolution) -> Floats:
    """The axes' shares in how much the two densities change across a cell."""
    space, cells = solution.space, solution.space.cells
    slopes = np.abs(space.gradient(solution.problem.ends.T)).sum(axis=1)
    sides = np.ptp(cells.points[cells.corners], axis=1)
    masses = np.einsum(
        "ci,cig->cg", space.corner_weights, space.with_ghosts(slopes)[space.cell_nodes]
    )
    changes = total(space.comm, (masses * sides).sum(axis=0))
    squares = (changes / (changes.max() or 1.0) + 1e-9) ** 2
    return squares / squares.sum()
