"""One level of adaptive refinement, and the choice of the next from the causes of the error.

The largest part of the error decides what changes: the tolerance, the time steps, the degree or the
mesh. `remeshing.py` makes the finer meshes.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from dolfinx.mesh import Mesh

from feuot.adapt.cost_error import ErrorIndicators
from feuot.adapt.remeshing import Remeshing, saving
from feuot.fem.discrete_solution import DiscreteSolution
from feuot.fem.space import NodalSpace
from feuot.mesh import meshes, reference, refinement
from feuot.mesh.distribution import from_local_ranges, local_ranges, numbered, with_points
from feuot.mesh.mesh_arrays import MeshArrays
from feuot.mesh.shape_meshing import MOST_CURVED
from feuot.mesh.shapes import Shape
from feuot.mesh.subdivision import into_parts, subdivide
from feuot.runtime import checks
from feuot.runtime.arrays import LANES, Floats
from feuot.runtime.ranks import total
from feuot.settings import Goal, Settings

# These trade the number of levels against the last one's size: `python -m benchmarks adaptive`.
AIM, MINOR_SHARE = 0.4, 0.25
"""The shares of the accuracy for the error in space, and for that in time or of the iteration."""

NEGLIGIBLE = 30.0
"""A part of the error that is this many times below the largest is not worth lowering yet."""

LEAST_GROWTH, GROWTH = 1.2, 5.0
"""The range of the factor on the unknowns from one level to the next."""

LEAST_GAIN, DEGREE_GAIN = 2.5, 3.0
"""The least factor by which a finer mesh, and a higher degree, should lower the error."""

RESOLVED = (5e-3, 1e-3)
"""Below these errors, at degree 2 and above it, smooth data gains more from a higher degree."""

HIGHEST = {1: 6, 2: 6, 3: 4}
"""The degree that refinement goes up to, by dimension."""

LEAST_TOL = 1e-13


@dataclass(frozen=True)
class RefinementLevel:
    """A mesh, and the settings on it.

    Attributes:
        settings: With a degree, a tolerance, and the steps unless the data are to choose them.
        h: The edge length of a shape that is meshed evenly.
        cells: Or else straight or given cells, as this rank's local ranges. Without both, the
            caller's own mesh.
    """

    settings: Settings
    h: float | None = None
    cells: MeshArrays | None = None

    def has_space_of(self, other: Self) -> bool:
        """Whether both levels have the same mesh and degree."""
        same = self.h == other.h and self.cells is other.cells
        return same and self.settings.degree == other.settings.degree


class Refiner:
    """Makes the mesh of each level, and chooses the next level. All methods are collective.

    Attributes:
        goal: The accuracy, and what the caller has fixed.
        shape: The true domain, if it is not the first mesh itself.
    """

    def __init__(self, goal: Goal, first: Mesh, shape: Shape | None, is_own: bool) -> None:
        """Prepare the refinement of one domain.

        Args:
            goal: The accuracy, and what the caller has fixed.
            first: The mesh of the first level.
            shape: The true domain, if it is not that mesh itself.
            is_own: Whether that mesh is the caller's own, and was not made for a shape.
        """
        self.goal, self.shape, self._first = goal, shape, first
        self._first_cells = local_ranges(first) if is_own else None

    def mesh(self, level: RefinementLevel) -> Mesh:
        """The distributed mesh of a level."""
        shape, degree, cells = self.shape, level.settings.degree, level.cells
        comm = self._first.comm
        if shape is not None and level.h is not None:
            return meshes.mesh_of_shape(shape, level.h, degree, comm)
        if cells is None:
            return self._first
        if shape is not None and shape.kind == "round" and degree > 1:
            (own, nodes), order = with_points(comm, cells), min(degree, MOST_CURVED)
            cells = numbered(comm, *refinement.curve_boundary(own, shape.sizes, order, nodes))
        mesh = from_local_ranges(comm, cells)
        meshes.declare(mesh, meshes.facts_of(self._first).convex, shape)
        return mesh

    def after(
        self,
        level: RefinementLevel,
        solution: DiscreteSolution,
        errors: ErrorIndicators,
        rough: bool,
        room: float,
    ) -> RefinementLevel | None:
        """The next level: a lower `tol`, or more steps, a finer mesh and a higher degree.

        Args:
            level: The level that was solved last.
            solution: Its solution.
            errors: The parts of its error.
            rough: Whether the data has jumps or the domain obstacles, where high degrees fail.
            room: About the factor by which the unknowns may grow.

        Returns:
            The level, or None if what would help is fixed or does not fit.
        """
        parts, accuracy, fixed = errors.parts, self.goal.accuracy, self.goal.fixed
        in_space, in_time = parts["mesh"] + parts["data"] + parts["boundary"], parts["time"]
        steps = solution.problem.model.kinetic.time_steps(solution.problem.time.single_path.steps)
        settings = replace(level.settings, steps=solution.settings.steps)
        worst, allowed = max(in_space, in_time), MINOR_SHARE * accuracy
        if "tol" not in fixed:
            # The other parts are inflated too while the iteration is far from its end.
            unfinished = parts["iteration"] > max(allowed, MINOR_SHARE * worst)
            if unfinished and settings.tol > 2 * LEAST_TOL:
                tol = min(settings.tol / 3, max(allowed, worst / NEGLIGIBLE))
                return replace(level, settings=replace(settings, tol=max(tol, LEAST_TOL)))
            nearly = errors.total - parts["iteration"] < (1 + MINOR_SHARE) * accuracy
            if nearly and settings.tol > MINOR_SHARE * allowed >= LEAST_TOL:  # it takes no memory
                return replace(level, settings=replace(settings, tol=MINOR_SHARE * allowed))
            settings = replace(settings, tol=max(allowed, min(worst / 200, 2e-3)))
        same_steps = True
        if "steps" not in fixed and steps:
            excess = in_time / max(allowed, in_space / NEGLIGIBLE)
            factor = min(excess**0.25, 2.0, room) if excess > LEAST_GROWTH else 1.0
            more = LANES * math.ceil(factor * steps / LANES - 1e-9)
            settings, same_steps = replace(settings, steps=more), more == steps
            room *= steps / more
        following = replace(level, settings=settings)
        tolerable = max(min(1.3 * AIM * accuracy, 0.95 * accuracy - in_time), in_time / 10)
        if in_space > tolerable and room > LEAST_GROWTH:
            gain = in_space / (AIM * accuracy)
            following = self._finer(following, solution, errors, gain, rough, room)
        return None if same_steps and following.has_space_of(level) else following

    def _degree(self, space: NodalSpace, errors: Floats, gain: float, rough: bool) -> int:
        """The next degree, if the cells' `errors` are to fall by the factor `gain`."""
        degree, d = space.degree, space.cells.dimension
        if "degree" in self.goal.fixed:
            return degree
        if "h" in self.goal.fixed:
            return min(degree + 1, checks.HIGHEST_DEGREE)
        if degree == 1:
            must_cut = not (reference.is_tensor(space.cells.cell) or self.shape)
            if must_cut and rough and space.cells.is_affine and space.periodic is None:
                # Where errors gather, as on a wall, bisection does with fewer nodes than cutting.
                needed = gain ** (d / 2) * saving(errors, 2 / d, space.comm)
                if needed < (d + 1) * 2**d * math.factorial(d):
                    return 1
            return 2 if gain > (5 * 6 ** (d - 2) if must_cut else DEGREE_GAIN) else 1
        if rough:
            return 2 if self.shape else degree
        resolved = gain * AIM * self.goal.accuracy < RESOLVED[degree > 2]
        return min(degree + 1, HIGHEST[d]) if resolved and gain > DEGREE_GAIN else degree

    def _finer(
        self,
        level: RefinementLevel,
        solution: DiscreteSolution,
        errors: ErrorIndicators,
        gain: float,
        rough: bool,
        room: float,
    ) -> RefinementLevel:
        """The level with a degree and a mesh that should lower the error in space.

        Args:
            level: The next level, so far on the old mesh.
            solution: The solution on the old mesh.
            errors: The parts of its error.
            gain: The factor by which the error in space should fall.
            rough: Whether the data has jumps or the domain obstacles.
            room: The factor by which the nodes may grow.
        """
        space, error = solution.space, gain * AIM * self.goal.accuracy
        old, degree = space.degree, self._degree(space, errors.cells, gain, rough)
        level = replace(level, settings=replace(level.settings, degree=degree))
        if "h" in self.goal.fixed or (degree != old and self.shape is None):
            return level
        order = 2.0 if degree == 1 or rough else degree + 1.0
        if degree > old and not rough:  # at equal nodes
            gain /= 2.0
        aims = max(gain, LEAST_GAIN), order, min(GROWTH, room)
        known, first = (
            Remeshing(space, errors.cells, _directions(solution), *aims),
            self._first_cells,
        )
        may_bisect = space.periodic is None  # bisection would not treat opposite sides alike
        if self.shape is None:
            assert first is not None
            if first.is_affine and may_bisect:
                return replace(level, cells=known.locally(first, degree))
            own, nodes = with_points(space.comm, level.cells or first)
            halved = subdivide(own, into_parts(first.cell), nodes)
            return replace(level, cells=numbered(space.comm, halved.mesh, halved.keys))
        everywhere = errors.parts["boundary"] > error / 2
        way = "evenly" if everywhere else known.best_way(may_bisect)
        if way == "evenly" and level.cells is None:
            h = level.h * degree / old if level.h else degree * space.spacing
            return replace(level, h=h / known.evenly ** (1 / space.cells.dimension))
        if way != "locally" and known.by_axis:
            return replace(level, h=None, cells=known.along_axes(degree))
        cells = known.locally(self.shape, degree, known.evenly * everywhere)
        return replace(level, h=None, cells=cells)


def _directions(solution: DiscreteSolution) -> Floats:
    """The axes' shares in how much the two densities change across a cell."""
    space, cells = solution.space, solution.space.cells
    slopes = np.abs(space.gradient(solution.problem.ends.T)).sum(axis=1)
    sides = cells.extents()
    masses = np.einsum("ci,cig->cg", space.corner_weights, space.at_corners(slopes))
    changes = total(space.comm, (masses * sides).sum(axis=0))
    squares = (changes / (changes.max() or 1.0) + 1e-9) ** 2
    return squares / squares.sum()
