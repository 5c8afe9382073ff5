"""A plan that takes μ0 to μ1, and its cost, which the optimum cannot exceed.

All mass is born before the pivot s and dies after it. The source is cut into slabs of time, and
each slab and each density into pieces. The potential carries every piece to the time s, where
those that are born are matched with those that die. A mass w that is born at (σ, x) and dies at
(τ, y) moves in a straight line, at the cost w |x − y|² / (τ − σ).
"""

from typing import NamedTuple

import numpy as np

from feuot.duality.hopf_lax import hopf_lax
from feuot.duality.lower_bound import INSTANT, GridLoads, Potential, SourceProfile
from feuot.duality.matching import match
from feuot.duality.pieces import Pieces
from feuot.duality.regular_grid import RegularGrid
from feuot.runtime.arrays import Floats

STEPS_IN_A_SLAB = 16
"""The source is constant on each. Their number hardly costs time."""

type OnGrids = dict[RegularGrid, tuple[Floats, Floats]]
"""For each grid, φ and the barrier at its nodes."""


class Plan(NamedTuple):
    """Parcels of mass, each of which moves in a straight line from its birth to its death.

    Attributes:
        origin: Where each parcel is born, shape (parcels, d).
        birth: When it is born; 0 for the mass of μ0, and later for that which the source makes.
        destination: Where it dies, shape (parcels, d).
        death: When it dies; 1 for the mass of μ1, and earlier for that which the source removes.
        mass: Its mass.
    """

    origin: Floats
    birth: Floats
    destination: Floats
    death: Floats
    mass: Floats


class Layer(NamedTuple):
    """Mass that is born, or that dies, in one slab of time or at one end.

    Attributes:
        pieces: How it is spread in space.
        grid: The grid that cut those.
        factor: What their masses are multiplied by.
        edges: How far from the pivot its steps in time begin and end; one number for an end.
        shares: The share of its mass in each step.
    """

    pieces: Pieces
    grid: RegularGrid
    factor: float
    edges: Floats
    shares: Floats


def _mean_inverse_life(first: Layer, second: Layer) -> float:
    """The mean of 1 / (τ − σ) over the births of the first layer and the deaths of the second."""
    if len(first.edges) < len(second.edges):
        first, second = second, first
    lives = np.add.outer(first.edges, second.edges)
    if len(first.edges) == 1:
        return float(1 / lives[0, 0])
    if len(second.edges) == 1:
        return float(first.shares @ (np.diff(np.log(lives[:, 0])) / np.diff(first.edges)))
    rates = [each.shares / np.diff(each.edges) for each in (first, second)]
    return float(
        rates[0] @ np.diff(np.diff(lives * np.log(lives + (lives == 0)), axis=0)) @ rates[1]
    )


def slabs_of(
    potential: Potential, source: SourceProfile, even: Pieces, loads: GridLoads, count: float
) -> tuple[list[list[Layer]], float]:
    """A source near the given one that a plan can have, as slabs on each side; and its cost.

    It is constant on short steps, has the right sign on each side, and balances the masses.

    Args:
        potential: The potential, for its pivot.
        source: The source that it drives.
        even: The constant 1, as pieces.
        loads: The problem on their grid.
        count: About the number of slabs in a unit of time.
    """
    from scipy.optimize import brentq  # slow to import

    edges, rates, volume, mean = [], [], loads.volume, loads.surplus / loads.volume
    for sign, length in potential.sides:
        own = np.linspace(0, length, 1 + STEPS_IN_A_SLAB * int(np.ceil(count * length)))
        if length == 1:
            # Mass that lives for no time cannot move at all, so the source ends a little early.
            # The time trades the source's cost, f²/α, against that of a cell's own extent.
            gap = loads.alpha * (loads.grid.spacing**2).sum() / (6 * abs(mean) + 1e-300)
            last = own[STEPS_IN_A_SLAB]
            own[: STEPS_IN_A_SLAB + 1] = np.geomspace(
                np.clip(gap, 1e-12, last / 16), last, STEPS_IN_A_SLAB + 1
            )
        edges.append(own)
        rates.append(source.at(potential.pivot + sign * (own[1:] + own[:-1]) / 2))

    def shifted(shift: float) -> list[Floats]:
        return [np.maximum(rates[0] + shift, 0.0), np.maximum(-rates[1] - shift, 0.0)]

    def excess(shift: float) -> float:
        made, removed = (np.diff(e) @ r for e, r in zip(edges, shifted(shift), strict=True))
        return float(made - removed - mean)

    reach = np.abs(source.rates).max() + 1e3 * abs(mean) + 1e-300
    sizes = shifted(brentq(excess, -reach, reach, xtol=1e-18 * reach, rtol=1e-15, disp=False))
    slabs: list[list[Layer]] = [[], []]
    for layers, own, size in zip(slabs, edges, sizes, strict=True):
        for start in range(0, len(size), STEPS_IN_A_SLAB):
            times = own[start : start + STEPS_IN_A_SLAB + 1]
            if (made := np.diff(times) * size[start:][:STEPS_IN_A_SLAB]).any():
                layers.append(Layer(even, loads.grid, made.sum(), times, made / made.sum()))
    squares = sum(float(np.diff(own) @ size**2) for own, size in zip(edges, sizes, strict=True))
    return slabs, volume * squares / loads.alpha


class _Cloud:
    """All pieces that are born, or all that die, one layer after the other.

    Attributes:
        layers: The layers.
        times: The typical distance of each from the pivot.
        layer: The number of each piece's layer.
        places: Where the potential carries each piece at the time of the pivot.
    """

    def __init__(self, layers: list[Layer], sign: float, other: float, potentials: OnGrids) -> None:
        """Carry the layers of one side, which has this `sign`; the `other` side is so long."""
        self.layers, places, far_end = layers, [], layers[0]._replace(edges=np.array([other]))
        self.times = np.array([1 / _mean_inverse_life(each, far_end) - other for each in layers])
        masked = {grid: sign * values + barrier for grid, (values, barrier) in potentials.items()}
        for (pieces, grid, *_), tau in zip(layers, self.times, strict=True):
            places.append(pieces.centres)
            if tau > INSTANT:
                index = np.unravel_index(pieces.cells, grid.counts)
                found = hopf_lax(grid, masked[grid], tau, grid, "centres").places(index)
                places[-1] = places[-1] + (found - np.column_stack(index) - 0.5) * grid.spacing
        self.places = np.concatenate(places)
        self.layer = np.repeat(np.arange(len(layers)), [len(each.pieces.cells) for each in layers])
        self.masses = np.concatenate([each.factor * each.pieces.masses for each in layers])
        self.centres, self.variances, self.evenness = (
            np.concatenate([getattr(each.pieces, name) for each in layers])
            for name in ("centres", "variances", "evenness")
        )


class Coupling:
    """The matching of all that is born with all that dies."""

    def __init__(self, potential: Potential, on_grids: OnGrids, layers: list[list[Layer]]) -> None:
        """Match the `layers` before the pivot with those after; each side begins with its end."""
        (_, before), (_, after) = potential.sides
        self._born = _Cloud(layers[0], -1.0, after, on_grids)
        self._dying = _Cloud(layers[1], 1.0, before, on_grids)
        clouds = [(cloud.places, cloud.masses) for cloud in (self._born, self._dying)]
        self._pivot, (self._pairs, self._masses) = potential.pivot, match(*clouds)

    def cost(self) -> float:
        """∫∫ μ |v|² of the plan, with what the extent of the pieces costs.

        Within a parcel, the parts that fill both cells evenly go from each point of the one to the
        same point of the other. All other mass goes from everywhere to everywhere.
        """
        born, dying = self._born, self._dying
        factors = np.array([[_mean_inverse_life(a, b) for b in dying.layers] for a in born.layers])
        sides = [np.array([each.grid.spacing for each in side.layers]) for side in (born, dying)]
        covariances, cost = sides[0] @ sides[1].T / 12, 0.0
        for start in range(0, len(self._masses), 2**15):
            i, j = self._pairs[start : start + 2**15].T.astype(np.intp)
            moves = dying.centres.take(j, axis=0) - born.centres.take(i, axis=0)
            layers = born.layer[i] * len(dying.layers) + dying.layer[j]
            squares = np.einsum("ix,ix->i", moves, moves) + born.variances[i] + dying.variances[j]
            squares -= 2 * born.evenness[i] * dying.evenness[j] * covariances.take(layers)
            cost += float(self._masses[start : start + 2**15] @ (squares * factors.take(layers)))
        return cost

    def plan(self) -> Plan:
        """The parcels, each at the centres of its two pieces and at their typical times."""
        born, dying, (i, j) = self._born, self._dying, self._pairs.T
        births, deaths = self._pivot - born.times, self._pivot + dying.times
        births[0], deaths[0] = 0.0, 1.0
        where = born.centres[i], dying.centres[j]
        return Plan(where[0], births[born.layer[i]], where[1], deaths[dying.layer[j]], self._masses)
