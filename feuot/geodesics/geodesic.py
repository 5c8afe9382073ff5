"""What a result shows between its given densities: a path, or a barycenter's density."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, NamedTuple

from feuot.fem.discrete_solution import DiscreteSolution
from feuot.runtime.arrays import Floats

TRUSTED = 0.1
"""Above this estimate of a density's L1 error, whatever hands out the density warns."""


class Quality(NamedTuple):
    """How near the truth a density is.

    Attributes:
        error: An estimate of its L1 error over its mass, without the collapsed mass.
        collapsed: The share of the mass that has no volume, as on the wall of an obstacle.
        misplacement: How far from its place mass may be shown, if some has collapsed.
    """

    error: float = 0.0
    collapsed: float = 0.0
    misplacement: float = 0.0

    @property
    def is_singular(self) -> bool:
        """Whether so much has collapsed that a distance says more than an L1 error."""
        return self.collapsed > TRUSTED / 2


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
    def quality(self) -> Quality:
        """How near the truth the densities are; here, exact."""
        return Quality()

    @property
    def error(self) -> float:
        """The density's estimated L1 error over its mass; if that is singular, off the walls."""
        quality = self.quality
        return quality.error + quality.collapsed * (not quality.is_singular)

    def numbers(self) -> dict[str, Any]:
        """The error under its public name, if it has been computed. Not collective."""
        return {self.error_name: self.error} if "quality" in vars(self) else {}

    def caveat(self) -> str:
        """What a picture's title must say about the densities; nothing if they are trusted."""
        if self.quality.is_singular:
            return f"mass may be misplaced by {self.quality.misplacement:.2g}"
        name = self.error_name.replace("_", " ").upper()
        return f"{name} {self.error:.0%}" if self.error > TRUSTED else ""

    def check(self) -> None:
        """Compute `error`. Warn if it is large, or if the density is singular."""
        size = f"{self.error:.0%} ({self.error_name})"
        if self.quality.is_singular:
            self.solution.warn(
                f"mass hugs a wall, where its density has no bound. The {self.caveat()}, which "
                f"changes the density elsewhere by {size}; {self._cure()}"
            )
        elif self.error > TRUSTED:
            self.solution.warn(f"{self.subject} may be off by {size}; {self._cure()}")

    def _cure(self) -> str:
        solution = self.solution
        if not solution.outcome.converged:
            return "let the solve converge"
        travel = solution.typical_speed / solution.problem.time.single_path.steps
        return "use more steps" if travel > 3 * solution.problem.spacing else "use a smaller h"

    @abstractmethod
    def frame(self, t: float) -> dict[str, Floats]:
        """The nodal fields of the ParaView frame at the time `t`, by name."""
