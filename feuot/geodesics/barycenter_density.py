"""A barycenter's density ν, at the nodes and at any points.

The solver's own ν is as blurred as the multiplier in the middle of a path, and the remedy is the
same (`characteristics.py`). From each label one leg leads to every input, and ν is the density
where the legs meet.
"""

from abc import abstractmethod
from functools import cached_property

import numpy as np

from feuot.fem.discrete_solution import DiscreteSolution
from feuot.fem.space import AtPoints
from feuot.geodesics.carried_density import CarriedDensity
from feuot.geodesics.characteristics import trace
from feuot.geodesics.end_densities import end_density
from feuot.geodesics.geodesic import Geodesic, Quality
from feuot.geodesics.legs import Leg
from feuot.geodesics.multiplier_density import MultiplierDensity
from feuot.runtime.arrays import Floats


class BarycenterDensity(Geodesic):
    """The density that is nearest to several given ones.

    Attributes:
        inputs: The given densities.
    """

    error_name, subject = "density_error", "the barycenter"

    def __init__(self, solution: DiscreteSolution) -> None:
        super().__init__(solution)
        self._weights = np.array(solution.problem.model.ends.weights)
        self.inputs = [end_density(path.problem, 1) for path in solution.paths]

    @abstractmethod
    def at(self, points: Floats, sharp: bool = True) -> Floats:
        """ν at this rank's own points of shape (n, 3); `sharp` keeps the data's finest detail."""

    @abstractmethod
    def at_nodes(self) -> Floats:
        """ν at the owned nodes, with the right mass."""

    def frame(self, t: float) -> dict[str, Floats]:
        """ν, and the inputs beside it."""
        inputs = {f"density{n}": values for n, values in enumerate(self.solution.problem.ends)}
        return {"density": self.at_nodes()} | inputs


class BlendedBarycenter(BarycenterDensity):
    """The weighted mean of the inputs, which is exact if nothing moves."""

    def at(self, points: Floats, sharp: bool = True) -> Floats:
        """The mean of the data."""
        return np.asarray(self._weights @ [each.at(points, sharp) for each in self.inputs])

    def at_nodes(self) -> Floats:
        """The mean of the loads."""
        return self.solution.problem.origin / self._space.weights


class TracedBarycenter(BarycenterDensity):
    """The mass that the inputs agree on, carried back along the characteristics."""

    @property
    def _multiplier(self) -> Floats:
        return self.solution.end_fields["barycenter"][:, 0]

    @cached_property
    def _carried(self) -> CarriedDensity:
        parts = zip(self.solution.paths, self.inputs, self._weights.tolist(), strict=True)
        masses = trace(
            [Leg(path, data, weight, 0.0, 1.0) for path, data, weight in parts if weight]
        )
        return CarriedDensity(masses, 0, 0.0, masses.curves.weights, self._multiplier)

    @cached_property
    def _judged(self) -> tuple[Quality, AtPoints | None]:
        """The quality, and the multiplier if that is better than the carried density."""
        values, carried = self._multiplier, self._carried.quality(self.solution.outcome.mass or 0.0)
        multiplier = MultiplierDensity(self.solution)
        if (better := multiplier.quality_if_better([values], carried)) is None:
            return carried, None
        return better, self._space.linear_interpolant(multiplier.filtered(values))

    @cached_property
    def quality(self) -> Quality:
        """The quality of the carried density, or of the multiplier where that stands in."""
        return self._judged[0]

    def at(self, points: Floats, sharp: bool = True) -> Floats:
        """What the curves through the points carry, unless the multiplier is better."""
        multiplier = self._judged[1]
        return multiplier(points) if multiplier else self._carried.at(points, sharp)[0]

    def at_nodes(self) -> Floats:
        """The values at the nodes, with rough data averaged, scaled to the mass."""
        density, mass = self.at(self._space.points, sharp=False), self.solution.outcome.mass or 0.0
        return density * mass / (self._space.integral(density) or 1.0)
