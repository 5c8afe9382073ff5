"""The public class `Barycenter`: the numbers of a barycenter, and its density."""

import os
from typing import Any

import numpy as np
from dolfinx import fem

from feuot.geodesics.barycenter_density import BarycenterDensity
from feuot.io.field_evaluator import Counts, Field, FieldEvaluator, Points, Space
from feuot.plotting import pictures
from feuot.results.keeping import KeptSolution
from feuot.results.result import SolvedResult
from feuot.runtime import digits
from feuot.runtime.arrays import Floats
from feuot.runtime.threads import exclusive


def _density(density: BarycenterDensity) -> fem.Function:
    return density.solution.space.function(density.at_nodes(), "density")


class Barycenter(SolvedResult):
    """What `feuot.barycenter` returns. Numbers are the same on every rank; methods are collective.

    Attributes:
        density_error: An estimate of the L1 error of `density`, ν, over its mass.
        mass: `∫ ν`.
        cost: `Σ λ_k cost(ν, μ_k)`, which ν minimises; the product of `weights` and `costs`.
        cost_error: An estimate from above of the relative error of `cost`, against the true
            problem.
        costs: The cost between ν and each of the K inputs, shape (K,).
        weights: The λ_k, scaled to sum to 1, shape (K,).
        converged: Whether `tol` was met, and `accuracy` if that was given.
        iterations: The number of iterations on the final mesh.
    """

    __module__ = "feuot"  # where a pickle finds it

    def __init__(self, kept: KeptSolution) -> None:
        """Take the numbers from a kept solution, and make the Function of ν. Collective."""
        self._kept, numbers = kept, kept.solution.summary()
        kept.derived("density", _density)
        self.density_error: float = kept.traced().error
        self.mass: float = numbers["mass"]
        self.cost: float = numbers["cost"]
        self.cost_error: float = numbers["cost_error"]
        self.costs: Floats = np.array(numbers["costs"])
        self.weights: Floats = np.array(numbers["weights"])
        self.converged: bool = numbers["converged"]
        self.iterations: int = numbers["iterations"]

    @property
    def density(self) -> fem.Function:
        """ν, as a scalar Function on `mesh`. Collective if 128 newer results are kept."""
        return self._kept.derived("density", _density)

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT converged"
        cost = digits.with_error(self.cost, self.cost_error)
        return f"<Barycenter: cost {cost}, {state} in {self.iterations} iterations>"

    def _repr_html_(self) -> str:
        numbers = self._kept.solution.summary() | {"density_error": self.density_error}
        names = "mass cost cost_error density_error weights costs converged iterations"
        return digits.as_html(numbers, 2, names)

    @exclusive
    def values(self, *, at: Points = None, shape: Counts = None, V: Space = None) -> Field:
        """The density ν at points, as pixels, or in a function space.

        Args:
            at: Each rank's own points, shape (n, d), for an array of the values there.
            shape: The numbers of pixels along the axes, for an array of their means.
            V: A function space on any mesh of the domain, for a Function in it.

        Returns:
            An array of shape (n,), NaN outside the domain; one of the given `shape`; or a Function.
        """
        density, evaluator = self._kept.traced(), FieldEvaluator(self._discrete, at, shape, V)
        return evaluator.density(density.at_nodes, density.at, self.mass)

    @exclusive
    def plot(
        self,
        file: str | os.PathLike[str] | None = None,
        *,
        view: str | tuple[float, float] | None = None,
        dpi: float | None = None,
    ) -> Any:
        """Draw the inputs and their barycenter on one colour scale.

        Args:
            file: Where to save the picture, if anywhere; the ending chooses the format.
            view: For a solid a cut, such as "z=0.5"; for a surface (elevation, azimuth) in degrees.
            dpi: The dots for an inch.

        Returns:
            Matplotlib's figure on rank 0, and None on the others.
        """
        return pictures.draw(self._kept.traced(), self._figure_options(file, None, view, dpi))
