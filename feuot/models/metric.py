"""How long a velocity is: |v|² = v·A v, for a metric A(x).

With the *slowness* S = √A, the vector S⁻¹∇Φ takes the place of ∇Φ in the constraint, and the
solvers see nothing else. `Metric` is the plain case A = 1, and documents the interface.
"""

import math
from collections.abc import Callable
from copy import copy
from typing import Any, Self
from weakref import WeakKeyDictionary

import numpy as np

from feuot.fem.discrete_solution import DiscreteSolution
from feuot.fem.gradients import Gradients
from feuot.fem.metric_values import MetricValues
from feuot.fem.patches import Patches, build_patches
from feuot.fem.space import NodalSpace
from feuot.geodesics.rays import Rays
from feuot.runtime.arrays import Floats, Integers, Mask
from feuot.runtime.ranks import bounds, total

CONSTANT = 1e-12
"""A slowness that varies by less than this share of its size is the same everywhere."""


class Metric:
    """The Euclidean metric. Methods that take a space are collective.

    Attributes:
        values: What a result stores of it; None if it is Euclidean.
        scale: The typical length, in the metric, of a unit of ordinary length.
        contrast: The most by which it can crowd mass that moves from a cheap place to a dear one.
        spread: The ratio of the largest slowness to the least, over all places and directions.
        anisotropy: The mean ratio of its largest eigenvalue to its least.
        bends: Whether it varies, so that its geodesics are no lines.
        is_isotropic: Whether it is a number at each point.
        captions: What the title of a figure says about it.
        why_not_straight: Why there is neither a Monge map ∇Ψ nor a bound; None if there may be.
    """

    values: MetricValues | None = None
    scale = contrast = spread = anisotropy = 1.0
    bends, is_isotropic = False, True
    why_not_straight: str | None = None
    captions: tuple[str, ...] = ()

    def gradients(self, space: NodalSpace) -> Gradients:
        """The tables of S⁻¹∇Φ at the corners of the cells."""
        return space.gradients

    def patches(self, space: NodalSpace) -> Patches:
        """The mean of ∇Φ·A⁻¹∇Φ at each node, as a quadratic form."""
        return build_patches(space, self.gradients(space))

    def velocity(
        self, space: NodalSpace, potential: Floats, law: Callable[[Floats], Floats]
    ) -> Floats:
        """S⁻¹ law(S⁻¹∇Φ) at the owned nodes, for the `law` that gives a velocity without metric."""
        return law(space.gradient(potential))

    def across_walls(self, space: NodalSpace, on_wall: Mask, projections: Floats) -> Floats:
        """The projections that S⁻¹∇Φ must annul, given those onto the normals of the walls."""
        return projections

    def has_values(self, space: NodalSpace, values: MetricValues | None) -> bool:
        """Whether it is the metric with these values in the cells of a space, up to rounding."""
        if self.values is None or values is None:
            return self.values is values
        own, other = self.values.slowness, values.slowness
        same = own.shape == other.shape and (np.abs(own - other).T <= 1e-9 * values.sizes.T).all()
        return not space.comm.allreduce(not same)

    def known_on(self, solved: NodalSpace, coarser: NodalSpace) -> NodalSpace:
        """The coarser of two spaces on which it has values."""
        return coarser if self.values is None else solved

    def rays(self, solution: DiscreteSolution) -> Rays | None:
        """Its geodesics, unless they are those of the domain."""
        return Rays(solution) if self.bends else None

    @property
    def has_slow_errors(self) -> bool:
        """Whether the iteration has errors that its residuals hardly show, along a cheap axis."""
        return not self.is_isotropic

    def stretch(self) -> Floats | float:
        """The most that it lengthens a way in each owned cell, shape (cells, 1)."""
        return 1.0

    def sizes(self) -> Floats | float:
        """The mean of the slowness' eigenvalues, shape (cells, 1 or nodes of a cell)."""
        return 1.0

    def at_nodes(self, space: NodalSpace) -> Floats:
        """The entries of the mean slowness round each owned node; none if it is Euclidean."""
        return np.zeros((space.size, 0))

    def with_values(self, change: Callable[[MetricValues], MetricValues]) -> "Metric":
        """The same metric with its values held in another way, as for reordered cells."""
        return self

    def coarsened(
        self, space: NodalSpace, coarse: NodalSpace, means: Callable[..., Any]
    ) -> "Metric":
        """The metric on a `coarse` space of degree 1, to whose nodes `means` takes nodal values."""
        return self


EUCLIDEAN = Metric()


class _MetricGradients(Gradients):
    """S⁻¹∇Φ. A node's mass is shared among its corners in proportion to their slowness.

    Mass that crosses an interface is denser on the slow side by just that factor. With even shares,
    a node on the interface would count the root mean square of the slowness in place of its mean.
    """

    def __init__(self, space: NodalSpace, values: MetricValues) -> None:
        super().__init__(space)
        self._inverse, shares = np.linalg.inv(values.slowness), space.corner_weights * values.sizes
        self.corner_weights = shares / space.at_corners(space.means(space.sum_corners(shares)))

    def _table(self, cells: Integers, read: Integers) -> Floats:
        factors, inverse = super()._table(cells, read), self._inverse[cells]
        return factors * inverse if inverse.shape[-1] == 1 else factors @ inverse


class RiemannianMetric(Metric):
    """A metric that is given in each cell."""

    values: MetricValues
    why_not_straight = "that needs the Euclidean metric, and another is given"
    captions = ("with a metric",)

    def __init__(self, space: NodalSpace, values: MetricValues, bends: bool) -> None:
        """Take the values in a space's cells. Collective."""
        self.values, self.bends, self.is_isotropic = values, bends, values.slowness.shape[-1] == 1
        self._tables = WeakKeyDictionary[NodalSpace, tuple[Gradients, Floats]]()
        logarithms = np.log(np.linalg.eigvalsh(values.slowness))
        sizes, ratios = logarithms.mean(axis=2), np.exp(2 * np.ptp(logarithms, axis=2))
        sums = [(space.corner_weights * each).sum() / space.volume for each in (sizes, ratios)]
        mean, self.anisotropy = total(space.comm, np.array(sums)).tolist()
        ranges = [np.ptp(bounds(space.comm, each.reshape(-1, 1))) for each in (sizes, logarithms)]
        self.scale, self.spread = math.exp(mean), math.exp(ranges[1])
        self.contrast = math.exp(space.cells.dimension * ranges[0])

    def _on(self, space: NodalSpace) -> tuple[Gradients, Floats]:
        """The gradients on a space, and the mean slowness at its owned nodes."""
        if space not in self._tables:
            weighted = space.corner_weights[..., None, None] * self.values.slowness
            self._tables[space] = (
                _MetricGradients(space, self.values),
                space.means(space.sum_corners(weighted)),
            )
        return self._tables[space]

    def gradients(self, space: NodalSpace) -> Gradients:
        """The tables of S⁻¹∇Φ at the corners of the cells."""
        return self._on(space)[0]

    def velocity(
        self, space: NodalSpace, potential: Floats, law: Callable[[Floats], Floats]
    ) -> Floats:
        """The mean of S⁻¹∇Φ is taken first, since its length does not jump where S does."""
        gradients, slowness = self._on(space)
        own = law(space.gradient(potential, gradients))
        if self.is_isotropic:
            return own / slowness[:, 0]
        return np.asarray(np.linalg.solve(slowness, own[..., None])[..., 0], np.float64)

    def across_walls(self, space: NodalSpace, on_wall: Mask, projections: Floats) -> Floats:
        """The projections onto S⁻¹n, since n·A⁻¹∇Φ is zero on a wall with the normal n."""
        if self.is_isotropic:
            return projections
        normals = np.linalg.solve(self._on(space)[1][on_wall], projections)
        return np.asarray(normals @ np.linalg.pinv(normals, rtol=1e-9), np.float64)

    def stretch(self) -> Floats:
        """The largest eigenvalue of the slowness in each owned cell."""
        return np.linalg.eigvalsh(self.values.slowness)[..., -1].max(axis=1, keepdims=True)

    def sizes(self) -> Floats:
        """The mean of the slowness' eigenvalues in each owned cell, or at its nodes."""
        return self.values.sizes

    def at_nodes(self, space: NodalSpace) -> Floats:
        """The entries of the mean slowness round each owned node."""
        slowness = self._on(space)[1]
        return slowness.reshape(space.size, slowness.shape[-1] ** 2)

    def with_values(self, change: Callable[[MetricValues], MetricValues]) -> Self:
        """The same metric with its values held in another way."""
        other = copy(self)
        other.values, other._tables = change(self.values), WeakKeyDictionary()
        return other

    def coarsened(self, space: NodalSpace, coarse: NodalSpace, means: Callable[..., Any]) -> Metric:
        """The means of the slowness over the cells of a coarse space."""
        size = self.values.slowness.shape[-1]
        slowness = coarse.at_corners(means(self.at_nodes(space))).mean(axis=1)
        return self.with_values(
            lambda _: MetricValues.of_cells(slowness.reshape(-1, 1, size, size))
        )


def metric_of(space: NodalSpace, values: MetricValues | None) -> Metric:
    """The metric with these values in a space's cells; Euclidean if they are 1. Collective."""
    if values is None:
        return EUCLIDEAN
    size = values.slowness.shape[-1]
    low, high = bounds(space.comm, values.slowness.reshape(-1, size * size))
    bends = bool((high - low).max() > CONSTANT * high.max())
    is_one = not bends and np.abs(high - np.eye(size).ravel()).max() <= CONSTANT
    return EUCLIDEAN if is_one else RiemannianMetric(space, values, bends)
