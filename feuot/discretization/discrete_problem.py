"""The problem on its finite-element spaces."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from feuot.discretization.even_growth import EvenGrowth, even_growth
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
        loads: ∫ μ ψ_i for μ0 and μ1, or for a barycenter's inputs; shape (densities, owned nodes).
        model: What is minimised.
        factors: What the given densities were multiplied by, if their masses were adjusted.
        sharp: The densities at their own resolution, before those factors; None if unknown.
        loads_version: The format version whose way of integrating gave the loads.
        weights: Those of a barycenter's inputs. It has a path to each, and `time` is stacked.
        masses: The sums of the loads.
        imbalance: The share of the mass that a uniform source cannot account for.
    """

    space: NodalSpace
    time: TimeAxis
    loads: Floats
    model: Model
    factors: tuple[float, ...] | None = None
    sharp: tuple[Evaluation | None, ...] = (None, None)
    loads_version: int = 2
    weights: tuple[float, ...] | None = None
    masses: tuple[float, ...] = field(init=False)
    imbalance: float = field(init=False)

    def __post_init__(self) -> None:
        """Take the sums over the ranks now, so that no attribute is collective. Collective."""
        comm = self.space.comm
        object.__setattr__(self, "masses", tuple(total(comm, self.loads.sum(axis=1)).tolist()))
        surplus = self.targets - self.origin - np.outer(self.mean_sources, self.space.weights)
        moved = float(total(comm, np.abs(surplus).sum(axis=1).mean()))
        object.__setattr__(self, "imbalance", moved / (2 * self.mean_mass or 1.0))

    def on(self, leg: TimeAxis) -> Self:
        """The same with this axis for each path. Collective."""
        if self.weights is None:
            return replace(self, time=leg)
        # These only weigh the errors, so that a path of little weight converges too.
        return replace(
            self, time=leg.stacked(0.8 * np.array(self.weights) + 0.2 / len(self.weights))
        )

    @property
    def origin(self) -> Floats:
        """The loads that the paths start from; for a barycenter, a first guess."""
        return self.loads[0] if self.weights is None else np.dot(self.weights, self.loads)

    @property
    def targets(self) -> Floats:
        """Those that they end at."""
        return self.loads[1:] if self.weights is None else self.loads

    @property
    def mean_mass(self) -> float:
        """That of the densities."""
        return sum(self.masses) / len(self.masses)

    @cached_property
    def ends(self) -> Floats:
        """The densities at the nodes."""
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
        return 2 * self.mean_mass * self.resolution**self.model.p

    @property
    def mean_density(self) -> float:
        """The mean of the densities over the domain."""
        return self.mean_mass / self.space.volume

    @property
    def _path_masses(self) -> tuple[float, Floats]:
        if self.weights is None:
            return self.masses[0], np.array(self.masses[1:])
        return float(np.dot(self.weights, self.masses)), np.array(self.masses)

    @cached_property
    def mean_sources(self) -> Floats:
        """For each path, the ∫ f dt of a uniform source that makes up the difference in mass."""
        first, seconds = self._path_masses
        equal = np.abs(seconds - first) <= 1e-13 * (first + seconds)
        none = self.model.alpha == 0 or self.model.source.growth_rate > 0
        return np.where(equal | none, 0.0, (seconds - first) / self.space.volume)

    @cached_property
    def offsets(self) -> Floats:
        """The constant potentials that drive those."""
        sources = self.mean_sources
        return self.model.source.potential(sources) * (sources != 0) if sources.any() else sources

    @property
    def mean_source(self) -> float:
        """That of the only path."""
        return float(self.mean_sources[0])

    @property
    def offset(self) -> float:
        """That of the only path."""
        return float(self.offsets[0])

    @cached_property
    def even_growth(self) -> EvenGrowth:
        """What a proportional source does to the masses alone; no growth for any other source."""
        rate, time = self.model.source.growth_rate, self.time
        if rate == 0 or self.masses[0] == self.masses[1]:
            return EvenGrowth(np.zeros(len(time.nodes)), np.full(time.steps, self.mean_mass), 0, 0)
        return even_growth(time, self.masses[0], self.masses[1], rate)

    @cached_property
    def even_potential(self) -> Floats:
        """The Φ of `even_growth` at the slices, padded to whole lanes."""
        return np.asarray(self.time.value @ self.even_growth.potential)

    @cached_property
    def solver_time(self) -> TimeAxis:
        """The axis whose derivative follows the growth that `even_potential` drives."""
        return self.time.following(self.model.source.growth_rate * self.even_potential)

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
        return self.imbalance <= 1e-12 and not self.model.congestion * self.mean_mass

    @property
    def is_at_rest(self) -> bool:
        """Whether the source alone takes one density to the other. Collective.

        The cold start is then the solution, and no other start can improve on it.
        """
        if self.model.source.growth_rate == 0 or self.model.congestion:
            return self.is_trivial
        (first, last), (before, after) = self.loads, self.masses
        apart = total(self.space.comm, np.abs(after * first - before * last).sum())
        return bool(apart <= 1e-12 * before * after)

    @cached_property
    def least_costs(self) -> Floats:
        """For each path, what the difference in mass costs at least."""
        (first, seconds), source, volume = self._path_masses, self.model.source, self.space.volume
        if source.growth_rate == 0:
            return volume * source.cost(self.mean_sources)
        return np.array([source.least_cost(first, second) for second in seconds])

    @property
    def least_cost(self) -> float:
        """A lower bound on the cost."""
        return self.weighted(self.least_costs)

    def weighted(self, by_path: Floats) -> float:
        """The paths' parts of a number, added up."""
        return float(np.dot(self.weights or (1.0,), by_path))

    @property
    def unknowns(self) -> int:
        """The number of values of Φ."""
        return self.space.global_size * len(self.time.nodes)
