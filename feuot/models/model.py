"""The parts of a model, and which of them may be combined."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from feuot.errors import InputError
from feuot.fem.discrete_problem import NO_IMBALANCE, DiscreteProblem
from feuot.fem.discrete_solution import DiscreteSolution
from feuot.fem.space import NodalSpace
from feuot.fem.time_axis import ReactionSupport
from feuot.geodesics.path import BlendedPath, MassPath
from feuot.models.fixed_ends import FixedEnds
from feuot.models.kinetic import CongestedCost, FluxCost, KineticCost, QuadraticCost
from feuot.models.local_source import LocalSource
from feuot.models.metric import EUCLIDEAN, Metric
from feuot.models.node_terms import NodeTerms
from feuot.models.proportional_source import ProportionalSource
from feuot.models.shared_end import SharedEnd
from feuot.models.source import Source
from feuot.models.uniform_source import PrescribedSource, UniformSource
from feuot.runtime.arrays import Floats

if TYPE_CHECKING:
    from feuot.settings import Settings

SOURCES: dict[str, type[Source]] = {
    "uniform": UniformSource,
    "local": LocalSource,
    "proportional": ProportionalSource,
}
"""The classes behind the option `source`. A new source needs only an entry here."""


@dataclass(frozen=True)
class Model:
    """The functional to minimise. By default it is the paper's equation (1a).

        cost = ∫∫ μ |v|^p dx dt + (|Ω|/α) ∫ |f|^p dt

    Attributes:
        kinetic: The cost of moving mass.
        source: The cost of making and removing mass.
        ends: What the path starts from and ends at.
        metric: What measures |v|. The settings give the Euclidean one, and a problem its own.
    """

    kinetic: KineticCost
    source: Source
    ends: FixedEnds
    metric: Metric = EUCLIDEAN

    @property
    def p(self) -> float:
        """The exponent."""
        return self.kinetic.p

    @property
    def moves_evenly(self) -> bool:
        """Whether all mass lasts from end to end, and nothing but the domain bends its way."""
        return not (self.source.alpha or self.kinetic.congestion or self.metric.bends)

    @property
    def has_gradient_velocity(self) -> bool:
        """Whether the optimal velocity is a gradient."""
        metric = self.metric
        return self.kinetic.has_gradient_velocity and metric.is_isotropic and not metric.bends

    @property
    def why_no_map(self) -> str | None:
        """The reason why no Monge map ∇Ψ exists, or None if one does."""
        return self.kinetic.why_no_map or self.source.why_no_map or self.metric.why_not_straight

    @property
    def why_no_bounds(self) -> str | None:
        """The reason why the cost has no proved bounds, or None if it has."""
        own = self.kinetic.why_no_bounds or self.source.why_no_bounds or self.ends.why_no_bounds
        return own or self.metric.why_not_straight

    @property
    def reaction_support(self) -> ReactionSupport:
        """The times at which the operator of the step in Φ has a term in Φ itself."""
        return self.ends.reaction_support or self.source.reaction_support

    @property
    def captions(self) -> list[str]:
        """The parameters as the title of a figure lists them."""
        return [*self.source.captions, *self.kinetic.captions, *self.metric.captions]

    def velocity(self, space: NodalSpace, potential: Floats) -> Floats:
        """v at the owned nodes, given Φ there; for p = 1, m/|m|. Collective."""
        return self.metric.velocity(space, potential, self.kinetic.velocity)

    def unknowns_per_node(self, steps: int) -> int:
        """The number of values of Φ at one spatial node, if each path has `steps` slices."""
        return (self.kinetic.time_steps(steps) + 1) * len(self.ends.weights)

    def is_trivial(self, problem: DiscreteProblem) -> bool:
        """Whether the densities differ by a constant, and that alone decides the cost."""
        return problem.imbalance <= NO_IMBALANCE and not self.kinetic.congestion * problem.mean_mass

    def is_at_rest(self, problem: DiscreteProblem) -> bool:
        """Whether nothing has to move, so that the cold start is the solution. Collective."""
        if self.kinetic.congestion:
            return self.is_trivial(problem)
        return self.source.suffices_alone(problem)

    def node_terms(self, problem: DiscreteProblem) -> NodeTerms:
        """The coefficients that the fused pass over the nodes takes."""
        return self.source.node_terms(problem)._replace(congestion=self.kinetic.congestion)

    def path(self, solution: DiscreteSolution) -> MassPath:
        """The path between two fixed ends. Nothing is traced until a field is asked for."""
        if solution.problem.is_trivial and not issubclass(self.kinetic.path_type, BlendedPath):
            return BlendedPath(solution)
        return self.kinetic.path_type(solution)

    def require_start_from(self, other: "Model") -> None:
        """Raise InputError unless a solution of `other` can be the first iterate of this model."""
        if self.p != other.p:
            raise InputError("initial must be a solution for the same p, in the same dimension")


def build_model(settings: "Settings") -> Model:
    """The model that the settings describe.

    Raises:
        InputError: For an unknown source, and for parts that cannot be combined.
    """
    p, alpha, name = settings.p, settings.alpha, settings.source
    if not isinstance(name, str) or name not in SOURCES:
        *others, last = map(repr, SOURCES)
        raise InputError(f"source must be {', '.join(others)} or {last}, not {name!r}")
    variants = {
        "a barycenter": settings.weights is not None,
        "congestion": settings.congestion,
        f"a {name} source": name != "uniform",
    }
    for what in filter(variants.get, variants):
        if p != 2:
            raise InputError(f"{what} needs p = 2, and p is {p:g}")
        if settings.method != "admm":
            raise InputError(
                f"{what} needs the method 'admm'; Chambolle-Pock solves the paper's model"
            )
    if settings.weights is not None and name != "uniform":
        raise InputError(f"a barycenter is defined for the uniform source, not a {name} one")
    quadratic = CongestedCost if settings.congestion else QuadraticCost
    kinetic = {1.0: FluxCost, 2.0: quadratic}.get(p, KineticCost)
    source = PrescribedSource if alpha == 0 or p == 1 else SOURCES[name]
    ends = FixedEnds() if settings.weights is None else SharedEnd(settings.weights)
    return Model(kinetic(p, settings.congestion), source(name, p, alpha), ends)
