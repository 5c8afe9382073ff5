"""Handing out a field where the caller wants it: on the mesh, at points, as pixels, or in `V`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from dolfinx import fem
from numpy.typing import ArrayLike

from feuot.data.sharp_data import PixelData
from feuot.duality.empty_space import one_sided_gradient
from feuot.errors import InputError
from feuot.fem.discrete_solution import DiscreteSolution
from feuot.fem.pixel_grid import PixelGrid
from feuot.fem.space import AtPoints, NodalSpace
from feuot.fem.user_space import UserSpace
from feuot.mesh.point_ownership import PointOwnership
from feuot.runtime import checks
from feuot.runtime.arrays import Floats, pad_to_3d
from feuot.runtime.ranks import fail_together

type Field = fem.Function | Floats
type Space = fem.FunctionSpace | None
type Counts = int | tuple[int, ...] | None
type Points = ArrayLike | None


def checked_points(space: NodalSpace, points: ArrayLike) -> Floats:
    """Each rank's own, of shape (n, d). Collective."""
    with fail_together(space.comm):
        return checks.points(points, space.mesh.geometry.dim)


def inside_only(
    space: NodalSpace, field: AtPoints, points: Floats, located: PointOwnership | None = None
) -> Floats:
    """A field at points of shape (n, d), perhaps `located` already; NaN outside. Collective."""
    inside = np.isfinite((located or space.find(points)).distance)
    found = field(pad_to_3d(points[inside]))
    values = np.full((len(points), *found.shape[1:]), np.nan)
    values[inside] = found
    return values


@dataclass(frozen=True)
class FieldEvaluator:
    """A caller's `at`, `shape` and `V`, of which one at most is given. All is collective."""

    solution: DiscreteSolution
    at: Points = None
    shape: Counts = None
    V: Space = None

    def __post_init__(self) -> None:
        if sum(each is not None for each in (self.at, self.shape, self.V)) > 1:
            raise InputError("at, shape and V each say where the field is wanted; choose one")

    @property
    def is_given(self) -> bool:
        """Whether the caller named any of the three. Not collective."""
        return any(each is not None for each in (self.at, self.shape, self.V))

    def field(
        self, name: str, nodal: Callable[[], Floats], anywhere: AtPoints, vector: bool = False
    ) -> Field:
        """A field in the form that the caller asked for.

        Args:
            name: The name of a Function.
            nodal: Returns the values at the owned nodes.
            anywhere: Gives the values at any points of the domain.
            vector: Whether the values are vectors.
        """
        space = self.solution.space
        if self.at is not None:
            return inside_only(space, anywhere, checked_points(space, self.at))
        if self.shape is not None:
            data, grid = self.solution.problem.sharp, PixelGrid(space, self.shape)
            detail = [each.pixels.shape for each in data if isinstance(each, PixelData)]
            return grid.sampled(partial(inside_only, space, anywhere), detail)[0]
        if self.V is not None:
            own = UserSpace(space, self.V, (space.mesh.geometry.dim,) if vector else ())
            return own.interpolated(anywhere, name)
        return space.function(nodal(), name)

    def nodal(self, name: str, values: Floats) -> Field:
        """A scalar field of the space that was solved on, in the form asked for."""
        return self.field(name, lambda: values, self.solution.space.interpolant(values))

    def unaveraged(self, name: str, anywhere: AtPoints) -> Field:
        """A field with values of any shape, in the form asked for; a pixel takes its centre's."""
        space = self.solution.space
        if self.shape is not None:
            return PixelGrid(space, self.shape).sampled(
                partial(inside_only, space, anywhere), None
            )[0]
        if self.V is not None:
            shape = anywhere(np.zeros((0, 3))).shape[1:]
            return UserSpace(space, self.V, shape).interpolated(anywhere, name)
        return self.field(name, lambda: anywhere(space.points), anywhere)

    def density(
        self, nodal: Callable[[], Floats], anywhere: Callable[[Floats, bool], Floats], mass: float
    ) -> Field:
        """A density in the form asked for, scaled to its mass where that can be done.

        Args:
            nodal: Returns the values at the owned nodes.
            anywhere: Gives the values at points; it also takes whether to keep the finest detail.
            mass: The density's integral.
        """
        space = self.solution.space
        if self.V is not None:
            own = UserSpace(space, self.V, ())
            return own.density(lambda x: anywhere(x, True), lambda x: anywhere(x, False), mass)
        values = self.field("density", nodal, lambda x: anywhere(x, True))
        if self.shape is not None and (grid := PixelGrid(space, self.shape)).is_filled:
            values *= mass / (grid.volume * values.sum() or 1.0)
        return values

    def gradient(self) -> tuple[Field, ...]:
        """The derivatives of the cost: in L2, or in the values of pixels."""
        solution, space, fields = self.solution, self.solution.space, []
        for n, values in enumerate(one_sided_gradient(solution)):
            if self.shape is not None:
                fields.append(pixel_gradient(solution, n, values, self.shape))
            elif self.V is not None:
                own = UserSpace(space, self.V, ())
                fields.append(own.projected(space.interpolant(values), f"gradient{n}"))
            else:
                fields.append(self.nodal(f"gradient{n}", values))
        return tuple(fields)


def pixel_gradient(solution: DiscreteSolution, which: int, values: Floats, shape: Counts) -> Floats:
    """The derivative of the cost in the pixels of one density. Collective.

    Args:
        solution: The discrete solution.
        which: The number of the density.
        values: The L2 derivative at the owned nodes.
        shape: The numbers of pixels along the axes.
    """
    inverted = solution.settings.invert and isinstance(solution.problem.sharp[which], PixelData)
    return (-1.0 if inverted else 1.0) * PixelGrid(solution.space, shape).integrals(values)
