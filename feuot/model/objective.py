"""The one object that solvers ask about the cost."""

from dataclasses import dataclass
from functools import cached_property

from feuot.model.kinetic import FluxCost, KineticCost
from feuot.model.source import SOURCES, UniformSource


@dataclass(frozen=True)
class Model:
    """cost = ∫∫ μ |v|^p dx dt + (|Ω|/α) ∫ |f|^p dt, the paper's equation (1a).

    For p = 2 the source may be of another `kind`, and `congestion` adds γ ∫∫ μ².
    """

    p: float
    alpha: float
    kind: str = "uniform"
    congestion: float = 0.0

    @property
    def unlike_the_paper(self) -> str | None:
        """Why mass does not simply ride along straight lines, if it does not."""
        if self.congestion:
            return "congestion bends the paths"
        if self.alpha and not self.source.is_uniform:
            return f"a {self.kind} source makes and removes mass in place, where no map takes it"
        return None

    @property
    def is_steady(self) -> bool:
        """Whether time drops out, which leaves one flux and one potential: for p = 1."""
        return self.p == 1

    @property
    def is_quadratic(self) -> bool:
        """Whether the velocity is ∇Φ itself, and the map the gradient of a convex function."""
        return self.p == 2

    def moves_like(self, other: "Model") -> bool:
        """Whether both have the same kinetic cost, so that one's solution can start the other."""
        return self.p == other.p

    @cached_property
    def kinetic(self) -> KineticCost:
        """The cost of moving mass."""
        return FluxCost() if self.is_steady else KineticCost(self.p, self.congestion)

    @cached_property
    def source(self) -> UniformSource:
        """The cost of making mass."""
        return SOURCES[self.kind](self.p, self.alpha)
