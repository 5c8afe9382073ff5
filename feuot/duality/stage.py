"""The work of rank 0 on one grid: the ascent on coarser ones, and then both bounds."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np

from feuot.duality.ascent import ascend
from feuot.duality.hopf_lax import hopf_lax
from feuot.duality.lower_bound import (
    GridLoads,
    Potential,
    SourceProfile,
    classical_lower_bound,
    lower_bound,
)
from feuot.duality.pieces import Pieces
from feuot.duality.regular_grid import RegularGrid
from feuot.duality.upper_bound import Coupling, Layer, slabs_of
from feuot.runtime.arrays import Floats

MEANS_IN_A_SLAB = 4
"""Φ̄ is bounded at so many times for each slab of the plan."""

NEAREST_END = 0.02
"""A pivot that is not an end of time keeps this far from both."""


class GridLevel(NamedTuple):
    """A grid, its `Cover.barrier`, and the pieces of the constant 1 if the source needs them."""

    grid: RegularGrid
    barrier: Floats
    even: Pieces | None


def pivot_of(source: Callable[[Floats], Floats]) -> float:
    """The time at which a source turns negative; an end if it keeps its sign."""
    rates = source(times := np.linspace(0, 1, 401))
    if rates.min() >= 0 or rates.max() <= 0:
        return float(rates.max() > 0)
    crossing = np.interp(0.0, -np.minimum.accumulate(rates), times)
    return float(np.clip(crossing, NEAREST_END, 1 - NEAREST_END))


def _at_pivot(potential: Potential, pivot: float) -> Potential:
    """The potential that this one becomes at another time."""
    grid, values, old = potential
    if (sign := np.sign(pivot - old)) == 0:
        return potential
    return Potential(
        grid, sign * hopf_lax(grid, sign * values, abs(pivot - old), grid).values, pivot
    )


@dataclass(frozen=True)
class Stage:
    """A problem on several grids.

    Attributes:
        ends: The pieces of μ0 and μ1 on the finest grid.
        levels: The ascent's grids from coarse to fine, then that of the slabs, then the finest.
        alpha: α.
        steps: The Gauss points for a unit of time in the ascent; 0 if there is no source.
        slabs: The number of the source's slabs in a unit of time.
        allowance: What the quadrature of the densities may have changed the cost by.
    """

    ends: list[Pieces]
    levels: list[GridLevel]
    alpha: float
    steps: int
    slabs: float
    allowance: float

    def loads(self, level: GridLevel) -> GridLoads:
        """The loads on one of the levels."""
        first, last = (self.levels[-1].grid.restricted(end.loads, level.grid) for end in self.ends)
        even = np.zeros(level.grid.shape) if level.even is None else level.even.loads
        return GridLoads(level.grid, level.barrier, (first, last), even, self.alpha)

    def _balanced(self, potential: Potential) -> Potential:
        """The potential at a pivot that leaves the source the time to balance the masses."""
        surplus = self.ends[1].masses.sum() - self.ends[0].masses.sum()
        if potential.pivot in (0, 1) and surplus * (2 * potential.pivot - 1) <= 0:
            return _at_pivot(potential, abs(potential.pivot - NEAREST_END))
        return potential

    def ascended(self, potential: Potential, limits: list[int], least_gain: float) -> Potential:
        """A better potential, from at most so many evaluations on each grid of the ascent."""
        for level, limit in zip(self.levels, limits, strict=False):
            values = []
            for best in islice(
                ascend(potential.on(level.grid), self.loads(level), self.steps), limit
            ):
                values.append(best.value)
                if len(values) > 3 and 0 < values[-1] - values[-3] < least_gain:
                    break
            potential = _at_pivot(best.potential, pivot_of(best.source.at) if self.steps else 0.5)
        return self._balanced(potential)

    def lower_bound(self, potential: Potential) -> tuple[float, SourceProfile | None]:
        """Kantorovich's value from below, and the source that the potential drives, if any."""
        potential, loads = potential.on(self.levels[-1].grid), self.loads(self.levels[-1])
        if not self.steps:
            return classical_lower_bound(potential, loads), None
        coarse = self.loads(self.levels[-2])
        return lower_bound(potential, loads, coarse, MEANS_IN_A_SLAB * self.slabs)

    def coupling(
        self, potential: Potential, profile: SourceProfile | None
    ) -> tuple[Coupling, float]:
        """The plan that a potential suggests for about this source, and the cost of its source."""
        coarse, fine = self.levels[-2:]
        layers, cost = list[list[Layer]](), 0.0
        for end, (_, length) in zip(self.ends, potential.sides, strict=True):
            layers.append([Layer(end, fine.grid, 1.0, np.array([length]), np.ones(1))])
        if profile is not None and coarse.even is not None:
            slabs, cost = slabs_of(potential, profile, coarse.even, self.loads(coarse), self.slabs)
            layers = [own + more for own, more in zip(layers, slabs, strict=True)]
        masked = {
            each.grid: (potential.on(each.grid).values, each.barrier) for each in (coarse, fine)
        }
        return Coupling(potential, masked, layers), cost
