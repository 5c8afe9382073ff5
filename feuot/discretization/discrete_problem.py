"""The problem on its finite-element spaces."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from feuot.discretization.loads import Integrals
from feuot.discretization.space import NodalSpace
from feuot.discretization.time_axis import TimeAxis
from feuot.geometry.finder import Evaluation
from feuot.model.objective import Model
from feuot.runtime.arrays import Floats
from feuot.runtime.ranks import total


class GivenDensity(NamedTuple):
    """∫ μ ψ_i for the owned nodes, their parts in each cell, and μ at its own resolution.

    `version` is `DiscreteProblem.loads_version`.
    """

    loads: Floats
    integrals: Integrals
    sharp: Evaluation | None
    version: int = 2


@dataclass(frozen=True)
class DiscreteProblem:
    """All that a solver needs to know.

    Attributes:
        space: The spatial elements.
        time: The time elements.
        loads: ∫ μ0 ψ_i and ∫ μ1 ψ_i, shape (2, owned nodes).
        model: What is minimised.
        factors: What the given densities were multiplied by, if their masses were adjusted.
        sharp: The two densities at their own resolution, before those factors; None if unknown.
        loads_version: The format version whose way of integrating gave the loads.
        masses: The sums of the loads.
        imbalance: The share of the mass that a uniform source cannot account for.
    """

    space: NodalSpace
    time: TimeAxis
    loads: Floats
    model: Model
    factors: tuple[float, float] | None = None
    sharp: tuple[Evaluation | None, Evaluation | None] = (None, None)
    loads_version: int = 2
    masses: tuple[float, float] = field(init=False)
    imbalance: float = field(init=False)

    def __post_init__(self) -> None:
        """Take the sums over the ranks now, so that no attribute is collective. Collective."""
        comm = self.space.comm
        object.__setattr__(self, "masses", tuple(total(comm, self.loads.sum(axis=1)).tolist()))
        surplus = self.loads[1] - self.loads[0] - self.mean_source * self.space.weights
        moved = float(total(comm, np.abs(surplus).sum()))
        object.__setattr__(self, "imbalance", moved / (sum(self.masses) or 1.0))

    @cached_property
    def ends(self) -> Floats:
        """The two densities at the nodes."""
        return self.loads / self.space.weights

    @property
    def length(self) -> float:
        """The side of a cube of the domain's volume."""
        return float(self.space.volume ** (1 / self.space.cells.dimension))

    @property
    def resolution(self) -> float:
        """A displacement below which rounding errors rival the cost."""
        return 1e-5 * self.space.spacing

    @property
    def cost_resolution(self) -> float:
        """The cost of moving both masses by `resolution`."""
        return sum(self.masses) * self.resolution**self.model.p

    @property
    def mean_density(self) -> float:
        """The mean of both densities over the domain."""
        return sum(self.masses) / (2 * self.space.volume)

    @property
    def mean_source(self) -> float:
        """∫ f dt, which the masses fix."""
        first, second = self.masses
        equal = self.model.alpha == 0 or abs(second - first) <= 1e-13 * (first + second)
        return 0.0 if equal else (second - first) / self.space.volume

    @property
    def offset(self) -> float:
        """The constant potential that drives the mean source."""
        source = self.mean_source
        return float(self.model.source.potential(np.array(source))) if source else 0.0

    @property
    def guessed_flux(self) -> float:
        """Roughly the mean of |m|, before anything is solved."""
        return 0.3 * self.imbalance * self.length * self.mean_density

    @property
    def guessed_background(self) -> float:
        """Roughly the density that a cheap source makes, and removes again, to carry that flux."""
        return max(self.model.source.carrier(self.guessed_flux) - 2 * self.mean_density, 0.0)

    @property
    def is_trivial(self) -> bool:
        """Whether the densities differ by a constant, so that nothing moves."""
        return self.imbalance <= 1e-12

    @cached_property
    def least_cost(self) -> float:
        """The cost of a constant source that makes up the difference in mass."""
        return self.source_cost(np.full(self.time.steps, self.mean_source))

    @property
    def unknowns(self) -> int:
        """The number of values of Φ."""
        return self.space.global_size * len(self.time.nodes)

    def source_cost(self, source: Floats) -> float:
        """(|Ω|/α) ∫ |f|^p dt, given f at the slices."""
        return self.space.volume * self.time.integral(self.model.source.cost(source))
