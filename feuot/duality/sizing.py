"""How fine the grids of the bounds should be. Nothing here bears on whether the bounds hold."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from feuot.duality.regions import Region
from feuot.duality.regular_grid import RegularGrid
from feuot.fem.discrete_solution import DiscreteSolution

FEWEST_CELLS = {1: 2**12, 2: 2**14, 3: 2**15}
"""By dimension. Such a grid takes less time than the coarsest solve."""

OF_THE_ENDS, OF_THE_SOURCE = 1.2, 2.0
"""The width for a unit of mass over a cell's squared diagonal, in `python -m benchmarks bounds`."""

SLAB_TRAVEL, SLAB_PIECES, SLABS = 1.6, 2.0, (4, 256)
"""The cells that mass passes in a slab; all slabs' pieces over an end's; the range of slabs."""


class Slabs(NamedTuple):
    """The number of slabs in a unit of time, and how many times wider their cells are."""

    number: float
    coarsening: float


@dataclass(frozen=True)
class Sizing:
    """What the choice of the grids depends on.

    Attributes:
        region: The domain.
        mass: The mean of the two masses.
        made: All that the source makes and removes.
        speed: The typical speed of the mass.
    """

    region: Region
    mass: float
    made: float
    speed: float

    @classmethod
    def of(cls, solution: DiscreteSolution, region: Region) -> "Sizing":
        """The sizes that a solution shows."""
        made = region.volume * sum(solution.source_part(sign, 0.0, 1.0) for sign in (1.0, -1.0))
        mass = solution.problem.mean_mass
        speed = solution.typical_speed * (mass / (mass + made / 2 or 1.0)) ** 0.5
        return cls(region, mass, made, speed)

    def grid(self, cells: float) -> RegularGrid:
        """A grid with about so many cells in the domain, or for a slender one in a part of it."""
        emptiness = np.ptp(self.region.box, axis=0).prod() / self.region.volume
        return RegularGrid.over(self.region.box, cells * min(emptiness, 4.0))

    def _spacing(self, cells: float) -> float:
        return float((self.region.volume / cells) ** (1 / self.region.box.shape[1]))

    def slabs(self, cells: float) -> Slabs:
        """Slabs whose length in time costs the plan as much as the size of their cells."""
        d, travel = self.region.box.shape[1], self.speed / (SLAB_TRAVEL * self._spacing(cells))
        count = float(np.clip(travel ** (d / (d + 1)) * SLAB_PIECES ** (1 / (d + 1)), *SLABS))
        return Slabs(count, (count / SLAB_PIECES) ** (1 / d))

    def width(self, cells: float) -> float:
        """A guess at the width of the bounds from so many cells."""
        masses = OF_THE_ENDS * self.mass + OF_THE_SOURCE * self.made * self.slabs(cells)[1] ** 2
        return masses * self.region.box.shape[1] * self._spacing(cells) ** 2

    def cells_for(self, width: float) -> float:
        """The cells for which `width` guesses this one; no fewer than `FEWEST_CELLS`."""
        cells = float(FEWEST_CELLS[self.region.box.shape[1]])
        while self.width(cells) > width and cells < 1e15:
            cells *= 1.1
        return cells
