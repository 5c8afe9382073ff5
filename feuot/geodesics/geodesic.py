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
    """

    error_name: str

    def __init__(self, solution: DiscreteSolution) -> None:
        self.solution, self._space = solution, solution.space

    @cached_property
    def error(self) -> float:
        """An estimate of the density's L1 error over its mass; 0 for one that is exact."""
        return 0.0

    def numbers(self) -> dict[str, Any]:
        """The error under its public name, if it has been computed. Not collective."""
        return {self.error_name: self.error} if "error" in vars(self) else {}

    def check(self) -> None:
        """Compute `error`, and warn if it is large."""
        if self.error > TRUSTED:
            subject, cure = self._advice()
            cure = cure if self.solution.outcome.converged else "let the solve converge"
            size = f"{self.error:.0%} ({self.error_name})"
            self.solution.warn(f"{subject} may be off by {size}; {cure}")

    @abstractmethod
    def _advice(self) -> tuple[str, str]:
        """The subject of the warning about a large error, and the cure that it advises."""

    @abstractmethod
    def frame(self, t: float) -> dict[str, Floats]:
        """The nodal fields of the ParaView frame at the time `t`, by name."""
