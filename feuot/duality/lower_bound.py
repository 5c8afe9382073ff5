"""Kantorovich's value of the Hopf-Lax extension of any φ, which no path can cost less than.

    t > s:  Φ(t) = Q_(t−s) φ        t < s:  Φ(t) = −Q_(s−t) (−φ)

    cost ≥ 2 ∫ Φ(1) μ1 − 2 ∫ Φ(0) μ0 − α |Ω| ∫ Φ̄² dt

Every term is bounded on its safe side: in space by `hopf_lax`'s minorants, and in time because
τ Q_τ φ is concave in τ. Both sides of s are treated alike, through their sign σ = ∓1.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from feuot.duality.hopf_lax import hopf_lax
from feuot.duality.regular_grid import RegularGrid
from feuot.runtime.arrays import Floats

INSTANT = 1e-14
"""A time so short that Q φ is φ."""


class Potential(NamedTuple):
    """φ = Φ(s), up to a constant.

    Attributes:
        grid: The grid on which it is multilinear.
        values: Its values at the nodes.
        pivot: s.
    """

    grid: RegularGrid
    values: Floats
    pivot: float

    @property
    def sides(self) -> list[tuple[float, float]]:
        """The sign σ and the length of the time before the pivot, and of that after it."""
        return [(-1.0, self.pivot), (1.0, 1.0 - self.pivot)]

    def on(self, grid: RegularGrid) -> "Potential":
        """Nearly the same function on another grid."""
        return Potential(grid, self.grid.interpolated(self.values, grid), self.pivot)


@dataclass(frozen=True)
class GridLoads:
    """A problem's integrals against the multilinear functions of a grid's nodes.

    Attributes:
        grid: The grid.
        barrier: Infinite at the nodes whose cells all miss the domain, and 0 at the others.
        ends: The loads of μ0 and μ1.
        even: Those of the constant 1.
        alpha: α.
    """

    grid: RegularGrid
    barrier: Floats
    ends: tuple[Floats, Floats]
    even: Floats
    alpha: float

    @property
    def volume(self) -> float:
        """|Ω|."""
        return float(self.even.sum())

    @property
    def surplus(self) -> float:
        """The mass that the source must make."""
        return float(self.ends[1].sum() - self.ends[0].sum())


class SourceProfile(NamedTuple):
    """The source α Φ̄ that a potential drives, at some times from 0 to 1."""

    times: Floats
    rates: Floats

    def at(self, times: Floats) -> Floats:
        """The source at any times, by linear interpolation."""
        return np.interp(times, self.times, self.rates)


def _square_integral(times: Floats, lows: Floats, high: float) -> float:
    """An upper bound on ∫ g² dτ, if g ≤ `high` and τ g(τ) is concave and above τ `lows`."""
    (t0, t1), lengths = (times[:-1], times[1:]), np.diff(times)
    a = np.diff(times * lows) / lengths  # the chord of τ g gives g ≥ a + b/τ
    b, t0 = t0 * (lows[:-1] - a), np.maximum(t0, INSTANT * t1)
    squares = a**2 * lengths + 2 * a * b * np.log(t1 / t0) + b**2 * lengths / (t0 * t1)
    least = np.where(lows[:-1] * lows[1:] > 0, np.minimum(lows[:-1] ** 2, lows[1:] ** 2), 0.0)
    return float(squares.sum() + lengths @ np.maximum(max(high, 0.0) ** 2 - least, 0.0))


def _end_terms(potential: Potential, loads: GridLoads) -> float:
    """A lower bound on ∫ Φ(1) μ1 − ∫ Φ(0) μ0."""
    grid, value = loads.grid, 0.0
    for (sign, length), masses in zip(potential.sides, loads.ends, strict=True):
        below = sign * potential.values
        if length > 0:
            below = hopf_lax(grid, below + loads.barrier, length, grid, "minorant").values
        value += float((masses * below).sum())
    return value


def classical_lower_bound(potential: Potential, loads: GridLoads) -> float:
    """A lower bound on the cost for α = 0, from loads on the potential's grid."""
    return 2 * _end_terms(potential, loads)


def lower_bound(
    potential: Potential, loads: GridLoads, coarse: GridLoads, steps: float
) -> tuple[float, SourceProfile]:
    """A lower bound on the cost for α > 0, and the source that goes with it.

    Args:
        potential: Any φ.
        loads: The problem on its grid.
        coarse: The problem on the grid on which Φ̄ is bounded.
        steps: About the number of times at which Φ̄ is bounded.
    """
    grid, volume, taus, lows = coarse.grid, coarse.volume, [], []
    for sign, length in potential.sides:
        below = hopf_lax(loads.grid, sign * potential.values, INSTANT, grid, "minorant").values
        shares = np.linspace(0, 1, 1 + int(np.ceil(steps * length)))
        taus.append(length * (shares + (1 - np.cos(np.pi * shares)) / 2) / 2)
        later = (
            hopf_lax(grid, below + coarse.barrier, tau, grid, "minorant") for tau in taus[-1][1:]
        )
        fields = (below, *(each.values for each in later))
        lows.append(np.array([(coarse.even * field).sum() for field in fields]) / volume)
    times = np.append(potential.pivot - taus[0][::-1], potential.pivot + taus[1])
    means = np.append(-lows[0][::-1], lows[1])
    # Any constant may be added to Φ. This one makes the source balance the masses.
    constant = loads.surplus / (loads.alpha * volume) - float(np.trapezoid(means, times))
    lows = [low + sign * constant for low, (sign, _) in zip(lows, potential.sides, strict=True)]
    squares = sum(map(_square_integral, taus, lows, (-lows[1][0], -lows[0][0])))
    work = _end_terms(potential, loads) + constant * loads.surplus
    value = 2 * work - loads.alpha * volume * squares
    return value, SourceProfile(times, loads.alpha * (means + constant))
