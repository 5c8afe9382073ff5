"""The public face of a barycenter."""

import os
from pathlib import Path
from typing import Any

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh
from numpy.typing import ArrayLike

from feuot.inputs import freezing
from feuot.monge.centre import Centre
from feuot.outputs import digits, folders, paraview, pictures
from feuot.outputs.delivery import Counts, Delivery, Field, Space
from feuot.outputs.sheets import Sheet
from feuot.runtime.arrays import Floats


class Barycenter:
    """What `feuot.barycenter` returns. Numbers are the same on every rank; methods are collective.

    Attributes:
        density: ν, a Function.
        density_error: An estimate of its L1 error over its mass.
        mass: ∫ ν.
        cost: The weighted sum of `costs`, which ν minimises.
        cost_error: An estimate from above of its relative error against the true problem.
        costs: The cost between ν and each input.
        weights: The inputs' weights, scaled to sum to 1.
        converged: Whether `tol` was met, and `accuracy` if that was given.
        iterations: How many it took.
        mesh: The mesh that the Functions live on.
    """

    def __init__(self, centre: Centre, home: Path | None = None) -> None:
        """`home` is the folder that the solve itself stored the result in. Collective."""
        self._centre, self._home = centre, home
        discrete = self._discrete = centre.solution
        numbers = discrete.summary()
        self.density: fem.Function = discrete.space.function(centre.at_nodes(), "density")
        self.density_error: float = centre.error
        self.mass: float = numbers["mass"]
        self.cost: float = numbers["cost"]
        self.cost_error: float = numbers["cost_error"]
        self.costs: Floats = np.array(numbers["costs"])
        self.weights: Floats = np.array(numbers["weights"])
        self.converged: bool = numbers["converged"]
        self.iterations: int = numbers["iterations"]
        self.mesh: Mesh = discrete.space.mesh
        freezing.offer(discrete.space)

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT converged"
        cost = digits.with_error(self.cost, self.cost_error)
        return f"<Barycenter: cost {cost}, {state} in {self.iterations} iterations>"

    def _repr_html_(self) -> str:
        numbers = self._discrete.summary() | {"density_error": self.density_error}
        return digits.as_html(
            numbers, 2, "mass cost cost_error density_error weights costs converged iterations"
        )

    def values(
        self, *, at: ArrayLike | None = None, shape: Counts | None = None, V: Space = None
    ) -> Field:
        """The density at points, as pixels, or in a space; see `Solution`."""
        delivery = Delivery(self._discrete, at, shape, V)
        return delivery.density(self._centre.at_nodes, self._centre.at, self.mass)

    def gradient(self, *, shape: Counts | None = None, V: Space = None) -> tuple[Field, ...]:
        """The derivatives of `cost` in each input; see `Solution.gradient`."""
        return Delivery(self._discrete, None, shape, V).gradient()

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the result, its summary and a ParaView file; `feuot.load` reads it back."""
        path = Path(folder)
        folders.make_room(
            path, self.mesh.comm, overwrite=overwrite, own=path.resolve() == self._home
        )
        folders.store(path, self._discrete, {"density_error": self.density_error})
        paraview.write_barycenter(path, self._centre)
        self._home = None

    def plot(
        self,
        file: str | os.PathLike[str] | None = None,
        *,
        view: str | tuple[float, float] | None = None,
        dpi: float | None = None,
    ) -> Any:
        """Draw the inputs and their barycenter; see `Solution.plot`."""
        return pictures.draw_barycenter(self._centre, Sheet.checked(file, None, view, dpi))
