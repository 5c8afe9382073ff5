"""From a solution to bounds on its cost: choose a grid, ascend, prove, and refine if need be.

The ranks integrate the densities together. Rank 0 then works on the regular grids alone.
"""

import math
from typing import NamedTuple

from feuot.duality import ascent
from feuot.duality.grid_data import GridData
from feuot.duality.lower_bound import (
    Potential,
    SourceProfile,
)
from feuot.duality.matching import MOST_PIECES
from feuot.duality.regions import region_of
from feuot.duality.sizing import Sizing
from feuot.duality.stage import GridLevel, Stage, pivot_of
from feuot.duality.upper_bound import Plan
from feuot.errors import InputError
from feuot.fem.discrete_solution import DiscreteSolution
from feuot.models.model import Model
from feuot.runtime import memory, signals
from feuot.runtime.ranks import from_root, only_on_root

USUAL_ACCURACY, USUAL_CELLS = 7.5e-4, {1: 2**16, 2: 2**19, 3: 2**20}
"""The aim if no accuracy is asked for, and by dimension the most cells that it may take."""

MOST_CELLS = MOST_PIECES // 6
"""The limit on a grid. Each cell has a piece of both densities, and about two of the source."""

BYTES_PER_CELL = 900
"""The memory that rank 0 needs for each cell of the finest grid."""

ASCENTS = {8: 30, 4: 20, 2: 10}
"""How many times coarser than the finest each grid of the ascent is, and its most evaluations."""

STALLED = 0.04
"""An ascent ends when two evaluations gain less than this share of the width that is aimed at."""

ROUNDING = 1e-12
"""The share of the cost by which both bounds allow for rounding."""


class Bounds(NamedTuple):
    """Two numbers that the cost lies between."""

    lower: float = 0.0
    upper: float = math.inf

    def within(self, other: "Bounds") -> "Bounds":
        """What these and other bounds on the same cost prove together."""
        return Bounds(max(self.lower, other.lower), min(self.upper, other.upper))

    @property
    def accuracy(self) -> float:
        """Half the relative width, which the relative error of their mean cannot exceed."""
        width = self.upper - self.lower
        return width / (2 * self.lower) if self.lower > 0 else math.inf if width else 0.0

    def errors(self, cost: float) -> tuple[float, float]:
        """The least and the largest relative error that a value of the cost can have."""
        misses = [cost / each - 1 if each else math.inf if cost else 0.0 for each in self]
        return max(-misses[0], misses[1], 0.0), min(max(misses[0], -misses[1]), 100.0)


class _Proof(NamedTuple):
    """What the best plan was made from: its grid's size, and on rank 0 its potential and source."""

    cells: float
    potential: Potential | None
    source: SourceProfile | None


def why_no_bounds(
    model: Model, periodic: str, flat: bool = True, convex: bool = True
) -> str | None:
    """The reason why a model has no proved bounds on such a domain, or None if it has."""
    bent = {"is a surface or a curve": not flat, "is not convex": not convex}
    bent["is periodic"] = bool(periodic)
    if kind := next(filter(bent.get, bent), None):
        return f"the domain {kind}, and they need mass to move in straight lines within it"
    return model.why_no_bounds


def require_bounds(model: Model, periodic: str, flat: bool = True, convex: bool = True) -> None:
    """Raise InputError, with the reason, unless this model has bounds on such a domain."""
    if reason := why_no_bounds(model, periodic, flat, convex):
        raise InputError(f"there are no bounds and no plan: {reason}")


class Enclosure:
    """The best bounds so far on the true cost of a solution's problem. All methods are collective.

    Attributes:
        bounds: The bounds; at first 0 and infinity.
        sizing: Guesses the width that a grid will give.
        source_cost: That of the plan behind the upper bound.
    """

    def __init__(self, solution: DiscreteSolution) -> None:
        """Take the data and the first potential from a solution.

        Raises:
            InputError: With the reason, if its problem has no bounds.
        """
        require_bounds(
            solution.problem.model,
            solution.settings.periodic,
            solution.space.cells.is_flat,
            solution.convex,
        )
        self._solution, self._comm = solution, solution.space.comm
        self._region = region_of(solution.space, solution.inputs.get("half_axes"))
        self._data, self.sizing = (
            GridData(solution, self._region),
            Sizing.of(solution, self._region),
        )
        self._steps = solution.problem.model.source.free_steps(ascent.GAUSS_POINTS)
        self.bounds, self.source_cost = Bounds(), 0.0
        self._latest = self._best = _Proof(0.0, None, None)

    @property
    def has_begun(self) -> bool:
        """Whether any bounds have been proved. Not collective."""
        return self._latest.cells > 0

    @property
    def is_refined(self) -> bool:
        """Whether they took more than the least grid. Not collective."""
        return self._latest.cells > self.sizing.cells_for(math.inf)

    def _cells_for(self, accuracy: float) -> float:
        """The size of the grid that is likely to give this accuracy."""
        sizing, cells, (lower, upper) = self.sizing, self._latest.cells, self.bounds
        if not cells:
            return sizing.cells_for(2 * accuracy * self._solution.outcome.cost)
        cost = max(lower, min(self._solution.outcome.cost, upper))
        aim = 0.85 * 2 * accuracy * cost / (upper - lower) * sizing.width(cells)
        return max(sizing.cells_for(aim), 1.5 * cells)

    def tighten(self, accuracy: float | None = None) -> Bounds:
        """Refine until the bounds have this `Bounds.accuracy`, or the grid is at its largest."""
        limit = self._most_cells()
        if self._solution.problem.is_trivial:  # no grid is fine enough for a share of nothing
            limit = self.sizing.cells_for(math.inf)
        if accuracy is None:
            accuracy = USUAL_ACCURACY
            limit = min(limit, USUAL_CELLS[self._solution.space.cells.dimension])
        while self.bounds.accuracy > accuracy and self._latest.cells < limit / 1.4:
            self._prove(
                min(self._cells_for(accuracy), 64 * self._latest.cells or limit, limit), accuracy
            )
        return self.bounds

    def tighten_if_cheap(self, accuracy: float, most_cells: float) -> None:
        """Refine only for as long as a grid of so many cells promises this accuracy."""
        limit = min(max(most_cells, self.sizing.cells_for(math.inf)), self._most_cells())
        while self.bounds.accuracy > accuracy and (cells := self._cells_for(accuracy)) <= limit:
            self._prove(cells, accuracy)

    def _most_cells(self) -> float:
        return min(MOST_CELLS, from_root(self._comm, memory.available) / BYTES_PER_CELL)

    def plan(self) -> Plan:
        """The plan behind the upper bound, on every rank."""
        cells, potential, source = self._best
        stage = self._stage(cells, [])
        plan = from_root(
            self._comm, lambda: potential and stage.coupling(potential, source)[0].plan()
        )
        assert plan is not None
        return plan

    def _stage(self, cells: float, coarsenings: list[int]) -> Stage:
        """The problem on a grid of this size, and on those that are so many times coarser."""
        grid, slabs = self.sizing.grid(cells), self.sizing.slabs(cells)
        ends, allowance = self._data.ends(grid)
        source, levels = self._solution.problem.model.source, []
        alpha, steps = source.alpha, source.free_steps(max(self._steps, int(slabs.number / 4)))
        for level in (*map(grid.coarsened, coarsenings), grid.coarsened(slabs.coarsening), grid):
            barrier = self._region.cover(level).barrier()
            even = self._data.even(level) if self._steps and level is not grid else None
            levels.append(GridLevel(level, barrier, even))
        return Stage(ends, levels, alpha, steps, slabs.number, allowance)

    def _prove(self, cells: float, accuracy: float) -> None:
        """Ascend and prove on one grid, as far as this accuracy needs."""
        solution, comm, before = self._solution, self._comm, self._latest
        signals.safe_point(comm)
        d, aim = solution.space.cells.dimension, 2 * accuracy * self.bounds.lower
        known = max(before.cells / 2**d, solution.space.global_size)
        coarsenings = [k for k in ASCENTS if cells / k**d > known or k == min(ASCENTS)]
        stage, start = self._stage(cells, coarsenings), before.potential
        if known == solution.space.global_size:
            pivot = pivot_of(solution.source) if self._steps else 0.5
            start = self._data.potential(stage.levels[0].grid, pivot)

        def prove() -> tuple[_Proof, float, float, float]:
            assert start is not None
            limits = [ASCENTS[k] for k in coarsenings]
            potential = stage.ascended(start, limits, STALLED * max(aim, self.sizing.width(cells)))
            lower, source = stage.lower_bound(potential)
            coupling, source_cost = stage.coupling(potential, source)
            upper = coupling.cost() + source_cost
            slack = stage.allowance + ROUNDING * upper
            return _Proof(cells, potential, source), lower - slack, upper + slack, source_cost

        found = only_on_root(comm, prove)
        self._latest = found[0] if found else _Proof(cells, None, None)
        lower, upper, source_cost = comm.bcast(found and found[1:])
        if upper <= self.bounds.upper:
            self._best, self.source_cost = self._latest, source_cost
        self.bounds = self.bounds.within(Bounds(lower, upper))
