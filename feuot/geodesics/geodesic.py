"""What a result shows between its given densities: a path, or a barycenter's density."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

from feuot.fem.discrete_solution import DiscreteSolution
from feuot.runtime.arrays import Floats

TRUSTED = 0.1
"""Above this estimate of a density's L1 error, whatever hands out the density warns."""


class Geodesic(ABC):
    """The densities of a solution, with an estimate of their error. Methods are collective.

    Attributes:
        solution: The discrete solution that it is built from.
        error_name: The public name of `error`.
        subject: What a warning about it calls the densities.
    """

    error_name: str
    subject: str

    def __init__(self, solution: DiscreteSolution) -> None:
        self.solution, self._space = solution, solution.space

    @cached_property
    def error(self) -> float:
        """An estimate of the density's L1 error over its mass; 0 for one that is exact."""
        return 0.0

    def numbers(self) -> dict[str, Any]:
        """The error under its public name, if it has been computed. Not collective."""
        return {self.error_name: self.error} if "error" in vars(self) else {}

    @property
    def singular_share(self) -> float:
        """The share of the mass whose true density has no bound."""
        return 0.0

    def check(self) -> None:
        """Compute `error`. Warn if it is large, and if much of the density is singular."""
        if self.error > TRUSTED:
            size = f"{self.error:.0%} ({self.error_name})"
            self.solution.warn(f"{self.subject} may be off by {size}; {self._cure()}")
        if self.singular_share > TRUSTED / 2:
            self.solution.warn(
                f"{self.singular_share:.0%} of the mass hugs a wall, where its density has no "
                f"bound; it is shown up to {self._space.cell_size / self._space.degree:.2g} from "
                f"its place, which {self.error_name} does not count"
            )

    def _cure(self) -> str:
        solution, space = self.solution, self._space
        if not solution.outcome.converged:
            return "let the solve converge"
        travel = solution.typical_speed / solution.problem.time.single_path.steps
        return "use more steps" if travel > 3 * space.spacing else "use a smaller h"

    @abstractmethod
    def frame(self, t: float) -> dict[str, Floats]:
        """The nodal fields of the ParaView frame at the time `t`, by name."""
