"""The problem on its finite-element spaces: the loads, the model, and the scales that follow."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from feuot.fem.loads import Integrals
from feuot.fem.space import NodalSpace
from feuot.fem.time_axis import TimeAxis
from feuot.mesh.point_ownership import Evaluation
from feuot.runtime.arrays import Floats
from feuot.runtime.ranks import total

if TYPE_CHECKING:
    from feuot.models.model import Model
    from feuot.models.source import MassBalance

NO_IMBALANCE = 1e-12
"""Densities whose relative difference is below this are equal, up to rounding."""

RESOLUTION = 1e-5
"""Below this displacement, in node spacings, rounding errors rival the cost."""

GUESSED_TRAVEL = 0.3
"""Before the first iteration, the mass is taken to move by this share of the domain's length."""


class GivenDensity(NamedTuple):
    """One density as it was read onto a space.

    Attributes:
        loads: ∫ μ ψ_i for the owned nodes.
        integrals: The same in each cell apart, with the doubts of the quadrature.
        sharp: μ at its own resolution, or None if that is unknown.
        reading: How it was read; see `data/readings.py`.
        tied: Whether it was given at the nodes or in the cells of this very mesh.
    """

    loads: Floats
    integrals: Integrals
    sharp: Evaluation | None
    reading: dict[str, Any] | None = None
    tied: bool = False

    @classmethod
    def from_loads(cls, problem: "DiscreteProblem", which: int) -> Self:
        """One of a problem's two densities, for when only its loads are known. Collective."""
        space, factor = problem.space, (problem.factors or (1, 1))[which]
        corners = space.corner_weights * space.at_corners(problem.ends[which] / factor)
        integrals = Integrals(corners, 0 * corners, 0 * corners, np.zeros(0, int), False)
        return cls(problem.loads[which], integrals, None)


@dataclass(frozen=True)
class DiscreteProblem:
    """All that a solver needs to know.

    Attributes:
        space: The spatial elements.
        time: The time elements, of all paths one after the other.
        loads: ∫ μ ψ_i for μ0 and μ1, or for a barycenter's inputs; shape (densities, owned nodes).
        model: What is minimised.
        factors: What the given densities were multiplied by, if their masses were adjusted.
        sharp: The densities at their own resolution, before those factors; None if unknown.
        loads_version: A label that files store with the loads; only `driver/format1.py` sets it.
        masses: The sums of the loads.
        balance: What the masses demand of the source.
        imbalance: The share of the mass that a uniform source cannot account for.
    """

    space: NodalSpace
    time: TimeAxis
    loads: Floats
    model: "Model"
    factors: tuple[float, ...] | None = None
    sharp: tuple[Evaluation | None, ...] = (None, None)
    loads_version: int = 2
    masses: tuple[float, ...] = field(init=False)
    balance: "MassBalance" = field(init=False)
    imbalance: float = field(init=False)

    def __post_init__(self) -> None:
        """Take the sums over the ranks now, so that no attribute is collective. Collective."""
        space, ends = self.space, self.model.ends
        masses = total(space.comm, self.loads.sum(axis=1))
        first, lasts = float(ends.origin(masses)), ends.targets(masses)
        balance = self.model.source.mass_balance(first, lasts, space.volume)
        surplus = self.targets - self.origin - np.outer(balance.rates, space.weights)
        moved = float(total(space.comm, np.abs(surplus).sum(axis=1).mean()))
        imbalance = moved / (2 * float(masses.mean()) or 1.0)
        vars(self).update(masses=tuple(masses.tolist()), balance=balance, imbalance=imbalance)

    def on(self, single_path: TimeAxis) -> Self:
        """The same problem with this time axis for each of its paths. Collective."""
        return replace(self, time=self.model.ends.time_axis(single_path))

    @property
    def origin(self) -> Floats:
        """The loads that the paths start from; for a barycenter, a first guess."""
        return self.model.ends.origin(self.loads)

    @property
    def targets(self) -> Floats:
        """The loads that the paths end at, one row for each."""
        return self.model.ends.targets(self.loads)

    @property
    def mean_mass(self) -> float:
        """The mean of the densities' masses."""
        return sum(self.masses) / len(self.masses)

    @cached_property
    def ends(self) -> Floats:
        """The densities at the nodes."""
        return self.loads / self.space.weights

    @property
    def length(self) -> float:
        """The side of a cube of the domain's volume, as the metric measures it."""
        return self.model.metric.scale * float(
            self.space.volume ** (1 / self.space.cells.dimension)
        )

    @property
    def spacing(self) -> float:
        """The typical distance between nodes, as the metric measures it."""
        return self.model.metric.scale * self.space.spacing

    @property
    def resolution(self) -> float:
        """A displacement below which rounding errors rival the cost."""
        return RESOLUTION * self.spacing

    @property
    def cost_resolution(self) -> float:
        """The cost of moving both masses by `resolution`."""
        return 2 * self.mean_mass * self.resolution**self.model.p

    @property
    def mean_density(self) -> float:
        """The mean of the densities over the domain."""
        return self.mean_mass / self.space.volume

    @property
    def mean_source(self) -> float:
        """∫ f dt of the uniform source that balances the masses, on the first path."""
        return float(self.balance.rates[0])

    @property
    def offset(self) -> float:
        """The constant potential that drives `mean_source`."""
        return float(self.balance.offsets[0])

    @property
    def guessed_flux(self) -> float:
        """Roughly the mean of |m|, before anything is solved."""
        return GUESSED_TRAVEL * self.imbalance * self.length * self.mean_density

    @property
    def guessed_background(self) -> float:
        """Roughly the density that a cheap source makes, and removes again, to carry that flux."""
        made = self.model.source.background_density(self.guessed_flux)
        return max(made - 2 * self.mean_density, 0.0)

    @property
    def is_trivial(self) -> bool:
        """Whether the densities differ by a constant, so that nothing moves."""
        return self.model.is_trivial(self)

    @property
    def least_cost(self) -> float:
        """A lower bound on the cost."""
        return self.weighted(self.balance.least_costs)

    def weighted(self, by_path: Floats) -> float:
        """The paths' parts of a number, added up."""
        return float(np.dot(self.model.ends.weights, by_path))

    @property
    def unknowns(self) -> int:
        """The number of values of Φ."""
        return self.space.global_size * len(self.time.nodes)
