"""A solution's densities, domain and potential, as regular grids take them."""

from functools import partial

import numpy as np

from feuot.data.sharp_data import FormulaData, PixelData, SampledData, SharpData
from feuot.duality.lower_bound import Potential
from feuot.duality.pieces import Pieces, cut_into_pieces
from feuot.duality.regions import Region
from feuot.duality.regular_grid import RegularGrid, points_of
from feuot.errors import InputError
from feuot.fem.discrete_solution import DiscreteSolution
from feuot.fem.loads import DOUBTFUL
from feuot.runtime.ranks import joined, largest, share


class GridData:
    """Integrates a solution's data on any grid. All methods are collective.

    Those that return pieces do so on rank 0 alone.
    """

    def __init__(self, solution: DiscreteSolution, region: Region) -> None:
        problem, space, self._densities = solution.problem, solution.space, list[SharpData]()
        self._solution, self._region, self._comm = solution, region, space.comm
        for data in problem.sharp:
            if not isinstance(data, FormulaData | PixelData | SampledData):
                raise InputError(
                    "there are no bounds: this result does not hold its densities, as with Samples"
                )
            self._densities.append(data.verified() if isinstance(data, SampledData) else data)
        factors = np.array(problem.factors or (1.0, 1.0))
        self._masses = problem.masses / factors
        peaks = np.array([largest(space.comm, end) for end in problem.ends])
        slopes, held = np.abs(solution.cost_gradient()), problem.ends > 1e-6 * peaks[:, None]
        # The cost of a unit of mass: at most anywhere, and at most where the density is.
        self._slopes = [
            [largest(space.comm, row) for row in rows] for rows in (slopes, slopes * held)
        ]
        self._leeway = DOUBTFUL * self._masses + abs(region.volume - space.volume) * peaks / factors
        self._misplaced = [
            data.misplaced_mass() if isinstance(data, SampledData) else 0.0
            for data in self._densities
        ]

    def ends(self, grid: RegularGrid) -> tuple[list[Pieces], float]:
        """The pieces of μ0 and μ1 as they were solved for, and the allowance for their quadrature.

        That is the most by which the doubts about their masses change the cost, to first order.
        Those of single cells are independent, and add as squares. Mass that the solve saw and this
        grid misses counts in full.
        """
        cut = partial(cut_into_pieces, self._comm, region=self._region, grid=grid)
        typical, allowance = self._masses / self._region.volume, 0.0
        ends = list(filter(None, map(cut, self._densities, typical)))
        masses = np.array([end.masses.sum() for end in ends])
        for k, end in enumerate(ends):
            missed = max(abs(masses[k] - self._masses[k]) - self._leeway[k], 0.0)
            doubt = np.linalg.norm(end.doubts) + self._misplaced[k]
            allowance += self._slopes[0][k] * missed + self._slopes[1][k] * doubt
            allowance += np.inf if missed and not masses[k] else 0.0
        if ends and self._solution.problem.factors is not None:
            mass = 1.0 if self._solution.settings.normalize else masses.mean()
            ends = [end.scaled_to(mass) for end in ends]
        return ends, float(allowance)

    def even(self, grid: RegularGrid) -> Pieces | None:
        """The pieces of the constant 1, whose mass is exactly the volume."""
        even = cut_into_pieces(self._comm, None, 1.0, self._region, grid)
        return even and even.scaled_to(self._region.volume)

    def potential(self, grid: RegularGrid, pivot: float) -> Potential:
        """The solution's Φ at the time `pivot`; outside the mesh, its nearest value."""
        solution, nodes = self._solution, points_of(grid.lines)
        field = solution.space.interpolant(solution.varying_potential(pivot))
        values = joined(self._comm, field(nodes[share(self._comm, len(nodes))]))
        return Potential(grid, (values - values.mean()).reshape(grid.shape), pivot)
