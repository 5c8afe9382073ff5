"""One resolution of a climb, and the choice of the next from the error's causes."""

import math
from dataclasses import dataclass, replace

import numpy as np
from dolfinx.mesh import Mesh

from feuot.discretization.discrete_solution import DiscreteSolution
from feuot.estimates.budget import Budget
from feuot.geometry import reference, refinement
from feuot.geometry.locator import Locator
from feuot.geometry.mesh_arrays import MeshArrays, cell_keys, distribute
from feuot.geometry.subdivision import into_halves, subdivide
from feuot.inputs import meshes
from feuot.inputs.shape_meshing import mesh_shape
from feuot.inputs.shapes import Shape
from feuot.runtime.arrays import LANES, Floats
from feuot.runtime.ranks import Comm, from_root, joined
from feuot.settings import Goal, Settings

AIM = 0.45
"""The share of the accuracy that the error in space is aimed at."""

GROWTH = 5.0
"""A rung has at most about so many times the nodes of the one before."""

HIGHEST = {1: 6, 2: 6, 3: 4}
"""The degree that a climb goes up to, by dimension."""

LOCAL = 0.3
"""A shape is refined locally if that is expected to need less than this share of the nodes."""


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

        `rough` says that the data has jumps, which no high degree resolves.
        """
        parts, accuracy, fixed = budget.parts, self.goal.accuracy, self.goal.fixed
        in_space = parts["mesh"] + parts["data"] + parts["boundary"]
        settings, steps = rung.settings, solution.problem.time.steps
        worst = max(in_space, parts["time"])
        if "tol" not in fixed:
            lagging = parts["iteration"] > 0.3 * max(accuracy, worst)
            tol = settings.tol / 5 if lagging else min(max(accuracy / 2, worst / 300), settings.tol)
            settings = replace(settings, tol=max(tol, 1e-13))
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
        unchanged = same_steps and same_space and following.cells is rung.cells
        return (
            None
            if unchanged
            and parts["iteration"]
            < 0.3 * max(accuracy, worst) * (settings.tol < rung.settings.tol or math.inf)
            else following
        )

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
        return min(degree + 1, HIGHEST[d]) if degree == 2 or (error < 1e-3 and gain > 3) else degree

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
        old, d, degree = (
            space.degree,
            space.cells.dimension,
            self._degree(solution, error, gain, rough),
        )
        rung = replace(rung, settings=replace(rung.settings, degree=degree))
        if "h" in self.goal.fixed or (degree != old and self.shape is None):
            return rung
        order = 2.0 if degree == 1 else 2.5 if rough else degree + 1.0
        if degree > old and not rough:  # at equal nodes
            gain /= 2.0
        most = min(GROWTH, room)
        evenly = min(max(gain ** (d / order), 1.5), most)
        errors = joined(self.comm, budget.cells)[
            np.argsort(joined(self.comm, cell_keys(space.mesh)))
        ]
        factors = _equidistributed(errors, gain, order / d, most, 0.25 if self.shape else 1.0)
        local = (
            factors.mean() < LOCAL * gain ** (d / order) and budget.parts["boundary"] < error / 2
        )
        if self.shape is not None and rung.cells is None and not local:
            h = rung.h or degree * space.spacing
            return replace(
                rung, h=h * degree / old / evenly ** (1 / d) if rung.h else h / evenly ** (1 / d)
            )
        if budget.parts["boundary"] > error / 2:
            factors = np.maximum(factors, evenly)
        whole = space.whole
        cells = from_root(
            self.comm,
            lambda: self._refined(
                whole.mesh, whole.mesh.volumes / old**d / factors, degree, rung.cells
            ),
        )
        return replace(rung, h=None, cells=cells)

    def _refined(
        self, old: MeshArrays, node_volumes: Floats, degree: int, last: MeshArrays | None
    ) -> MeshArrays:
        """A mesh that has, in each old cell, a node for so much volume. Runs on rank 0."""
        shape, d = self.shape, old.dimension
        base = (
            self.root_cells if shape is None else mesh_shape(shape, shape.volume ** (1 / d) / 4, 1)
        )
        assert base is not None
        if not refinement.can_refine_locally(base):
            return subdivide(last or base, into_halves(base.cell))[0]
        nodes_in_a_cell = (
            degree**d * (d + 1 if d > 1 else 1) if degree > 1 else 1 / math.factorial(d)
        )
        # Mass strays a little from where the last rung had it.
        near = np.full(len(old.points), np.inf)
        np.minimum.at(near, old.corners, node_volumes[:, None])
        wanted = nodes_in_a_cell * np.minimum(node_volumes, 3.0 * near[old.corners].min(axis=1))
        centres, locate = old.points[old.corners].mean(axis=1), Locator.of(old)

        def excess(mesh: MeshArrays) -> Floats:
            volumes = wanted[locate(mesh.points[mesh.cells].mean(axis=1)).cells]
            np.minimum.at(volumes, Locator.of(mesh)(centres).cells, wanted)
            return mesh.volumes / volumes

        return refinement.refined(
            base, excess, shape.sizes if shape and shape.kind == "round" else None
        )


def _equidistributed(errors: Floats, gain: float, rate: float, most: float, least: float) -> Floats:
    """For each cell, the factor n on its nodes, such that Σ error / n^rate falls by `gain`.

    The fewest nodes do that if n is proportional to error^(1/(1 + rate)). Their mean stays below
    `most`, and no factor below `least`.
    """
    shape = (errors / (errors.max() or 1.0) + 1e-300) ** (1 / (1 + rate))
    for scale in np.geomspace(1.5, 1e3, 60):
        factors = np.clip(scale * shape, least, 30.0)
        if (errors / factors**rate).sum() * gain <= errors.sum() or factors.mean() > most / 1.15:
            break
    return factors
