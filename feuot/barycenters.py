"""The public face of a barycenter."""

import os
from typing import Any

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh
from numpy.typing import ArrayLike

from feuot.monge.centre import Centre
from feuot.outputs import digits, pictures
from feuot.outputs.delivery import Counts, Delivery, Field, Space
from feuot.pipeline.keeping import KeptSolution
from feuot.result import Result
from feuot.runtime.arrays import Floats
from feuot.runtime.threads import exclusive


def _density(centre: Centre) -> fem.Function:
    return centre.solution.space.function(centre.at_nodes(), "density")


class Barycenter(Result):
    """What `feuot.barycenter` returns. Numbers are the same on every rank; methods are collective.

    Attributes:
        density_error: An estimate of the L1 error of `density`, ν, over its mass.
        mass: ∫ ν.
        cost: The weighted sum of `costs`, which ν minimises.
        cost_error: An estimate from above of its relative error against the true problem.
        costs: The cost between ν and each input.
        weights: The inputs' weights, scaled to sum to 1.
        converged: Whether `tol` was met, and `accuracy` if that was given.
        iterations: How many it took.
    """

    __module__ = "feuot"  # where a pickle finds it

    def __init__(self, kept: KeptSolution) -> None:
        """Collective."""
        self._kept, numbers = kept, kept.solution.summary()
        kept.derived("density", _density)
        self.density_error: float = self._centre.error
        self.mass: float = numbers["mass"]
        self.cost: float = numbers["cost"]
        self.cost_error: float = numbers["cost_error"]
        self.costs: Floats = np.array(numbers["costs"])
        self.weights: Floats = np.array(numbers["weights"])
        self.converged: bool = numbers["converged"]
        self.iterations: int = numbers["iterations"]

    @property
    def _centre(self) -> Centre:
        centre: Centre = self._kept.traced()
        return centre

    @property
    def density(self) -> fem.Function:
        """ν, a Function. Collective if 128 newer results are kept."""
        return self._kept.derived("density", _density)

    @property
    def mesh(self) -> Mesh:
        """The mesh that the Functions live on. Collective if 128 newer results are kept."""
        return self._kept.attached().solution.space.mesh

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT converged"
        cost = digits.with_error(self.cost, self.cost_error)
        return f"<Barycenter: cost {cost}, {state} in {self.iterations} iterations>"

    def _repr_html_(self) -> str:
        numbers = self._kept.solution.summary() | {"density_error": self.density_error}
        return digits.as_html(
            numbers, 2, "mass cost cost_error density_error weights costs converged iterations"
        )

    @exclusive
    def values(
        self, *, at: ArrayLike | None = None, shape: Counts | None = None, V: Space = None
    ) -> Field:
        """The density at points, as pixels, or in a space; see `Solution`."""
        delivery = Delivery(self._discrete, at, shape, V)
        return delivery.density(self._centre.at_nodes, self._centre.at, self.mass)

    @exclusive
    def gradient(self, *, shape: Counts | None = None, V: Space = None) -> tuple[Field, ...]:
        """The derivatives of `cost` in each input; see `Solution.gradient`."""
        return Delivery(self._discrete, None, shape, V).gradient()

    @exclusive
    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the result, its summary and a ParaView file; `feuot.load` reads it back."""
        self._save(folder, overwrite, lambda: {"density_error": self.density_error})

    @exclusive
    def plot(
        self,
        file: str | os.PathLike[str] | None = None,
        *,
        view: str | tuple[float, float] | None = None,
        dpi: float | None = None,
    ) -> Any:
        """Draw the inputs and their barycenter; see `Solution.plot`."""
        return pictures.draw_barycenter(self._centre, self._sheet(file, None, view, dpi))
