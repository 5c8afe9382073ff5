"""The public face of a solution."""

import os
from pathlib import Path
from typing import Any

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh
from numpy.typing import ArrayLike

from feuot.discretization.discrete_solution import at_times, checked_time
from feuot.monge.path import MassPath
from feuot.monge_map import MongeMap
from feuot.outputs import digits, folders, paraview, pictures
from feuot.outputs.sheets import Sheet
from feuot.runtime import checks
from feuot.runtime.arrays import Floats
from feuot.runtime.ranks import fail_together

type Field = fem.Function | Floats


class Solution:
    """What `feuot.solve` and `feuot.load` return. Numbers are the same on every rank.

    All methods but `source` are collective. A field is a Function; or with `at=points`, of shape
    (n, d), an array of its values there, NaN outside the domain. Each rank brings its own points.

    Attributes:
        distance: UW_p.
        cost: distance^p, the sum of the next two.
        cost_error: An estimate from above of its relative error against the true problem.
        transport_cost: ∫∫ μ |v|^p.
        source_cost: (|Ω|/α) ∫ |f|^p.
        dual_cost: Kantorovich's dual value.
        gap: |cost − dual_cost| / cost.
        hj_violation: The mean excess of Φ over the Hamilton-Jacobi inequality, times p and the
            mean mass, over the cost. For p = 1, the mean excess of |∇Φ| over 1.
        discretization_error: The estimated relative error of the cost; None unless asked for.
        mass0: The mass of the first density, after any normalization.
        mass1: That of the second.
        volume: |Ω|.
        converged: Whether `tol` was met, and `accuracy` if that was given.
        iterations: How many it took.
        unknowns: The number of values of Φ in space and time.
        history: Arrays "cost", "gap", "continuity" and "hamilton_jacobi", by iteration.
        mesh: The mesh that the Functions live on.
    """

    def __init__(self, path: MassPath, home: Path | None = None) -> None:
        """`home` is the folder that the solve itself stored the result in."""
        self._path, self._home = path, home
        discrete = self._discrete = path.solution
        numbers = discrete.summary()
        self.distance: float = numbers["distance"]
        self.cost: float = numbers["cost"]
        self.cost_error: float = numbers["cost_error"]
        self.transport_cost: float = numbers["transport_cost"]
        self.source_cost: float = numbers["source_cost"]
        self.dual_cost: float = numbers["dual_cost"]
        self.gap: float = numbers["gap"]
        self.hj_violation: float = numbers["hj_violation"]
        self.discretization_error: float | None = numbers.get("discretization_error")
        self.mass0: float = numbers["mass0"]
        self.mass1: float = numbers["mass1"]
        self.volume: float = numbers["volume"]
        self.converged: bool = numbers["converged"]
        self.iterations: int = numbers["iterations"]
        self.unknowns: int = numbers["unknowns"]
        self.history: dict[str, Floats] = discrete.history
        self.mesh: Mesh = discrete.space.mesh

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT converged"
        distance = digits.with_error(
            self.distance, (self.cost_error or 0) / self._discrete.problem.model.p
        )
        return f"<Solution: distance {distance}, {state} in {self.iterations} iterations>"

    def source(self, t: ArrayLike) -> float | Floats:
        """f(t), the mass created per volume and time, for a time or an array of times."""
        return at_times(self._discrete.source, t)

    @property
    def path_error(self) -> float:
        """An estimate of the L1 error of μ(t) over its mass. Collective, unless already traced."""
        return self._path.error

    def density(self, t: float, *, at: ArrayLike | None = None) -> Field:
        """μ(t), for t in [0, 1]. At points it is as sharp as the data, whatever the mesh."""
        return self._along_path("density", t, at)

    def velocity(self, t: float, *, at: ArrayLike | None = None) -> Field:
        """v(t), which means something only where there is mass."""
        return self._along_path("velocity", t, at)

    def flux(self, t: float, *, at: ArrayLike | None = None) -> Field:
        """m(t) = μ v."""
        return self._along_path("flux", t, at)

    def potential(self, t: float, *, at: ArrayLike | None = None) -> Field:
        """Φ(t)."""
        space, values = self._discrete.space, self._discrete.potential(checked_time(t))
        if at is None:
            return space.function(values, "potential")
        return space.find(self._checked(at)).values(space.evaluation(values))

    def trajectories(self, points: ArrayLike, times: ArrayLike) -> Floats:
        """Where the mass that starts at `points` is at each of `times`, shape (times, n, d)."""
        points, times = self._checked(points), [checked_time(t) for t in np.ravel(times).tolist()]
        self._path.check()
        return self._path.trajectories(points, np.array(times))

    def _along_path(self, name: str, t: float, at: ArrayLike | None) -> Field:
        time, points = checked_time(t), None if at is None else self._checked(at)
        self._path.check()
        if points is None:
            return self._discrete.space.function(getattr(self._path.at_nodes(time), name), name)
        return getattr(self._path.at(points, time), name)

    def _checked(self, points: ArrayLike) -> Floats:
        with fail_together(self.mesh.comm):
            return checks.points(points, self.mesh.geometry.dim)

    def gradient(self) -> tuple[fem.Function, fem.Function]:
        """The L2 derivatives of `cost` in μ0 and in μ1."""
        space, (first, second) = self._discrete.space, self._discrete.cost_gradient()
        return space.function(first, "gradient0"), space.function(second, "gradient1")

    def monge(self) -> MongeMap:
        """The Monge map. Raises InputError unless p = 2 and the domain is flat and convex."""
        return MongeMap(self._path)

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the result, its summary and a ParaView series; `feuot.load` reads it back."""
        path, comm = Path(folder), self._discrete.space.comm
        own = path.resolve() == self._home
        folders.claim(path, comm, overwrite=overwrite or own)
        if not own:
            folders.remove(path, comm, folders.CHECKPOINT)
        self._path.check()
        folders.store(path, self._discrete, {"path_error": self._path.error})
        paraview.write(path, self._path, None)
        self._home = None

    def plot(
        self,
        file: str | os.PathLike[str] | None = None,
        *,
        times: ArrayLike | None = None,
        view: str | tuple[float, float] | None = None,
        dpi: float | None = None,
    ) -> Any:
        """Draw the path and f(t), or for p = 1 the flux. Rank 0 gets Matplotlib's figure.

        Args:
            file: Where to save it, too; the ending chooses the format.
            times: Those of the snapshots; by default five.
            view: For a solid a cut, such as "z=0.5"; for a surface (elevation, azimuth) in degrees.
            dpi: The resolution.
        """
        return pictures.draw_path(self._path, Sheet.checked(file, times, view, dpi))
