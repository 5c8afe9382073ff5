"""The options that say what is solved and how well, as checked and immutable values.

A result stores its `Settings`, and a resumed run compares them. `options.py` has the whole list of
options, which includes those of a single run.
"""

import math
import sys
from collections.abc import Collection, Mapping, Sized
from dataclasses import asdict, dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any

from feuot.errors import InputError
from feuot.runtime import checks

if TYPE_CHECKING:
    from feuot.models.model import Model

SWEPT_ALPHAS = (0.1, 1.0, 10.0, 100.0, 1000.0)
ITERATION_LIMITS = {"admm": 5_000, "chambolle-pock": 500_000}
MODEL = ("alpha", "p", "source", "congestion", "periodic", "weights")
"""The settings that say what is minimised, and which a resumed run must keep."""


@dataclass(frozen=True)
class Settings:
    """The model, the resolution and the method of one solve; `feuot.solve` describes each."""

    alpha: float = 100.0
    p: float = 2.0
    steps: int | None = None
    degree: int = 1
    tol: float = 1e-4
    max_iterations: int | None = None
    method: str = "admm"
    step_sizes: tuple[float, float] | None = None
    petsc_options: Mapping[str, object] | None = None
    normalize: bool = False
    invert: bool = False
    clip_negative: bool = False
    time_degree: int | None = None
    join_points: bool = False
    source: str = "uniform"
    congestion: float = 0.0
    periodic: str = ""
    weights: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        """Refuse what cannot be solved, and store plain Python numbers."""
        checked: dict[str, object] = {
            "alpha": checks.number("alpha", self.alpha, least=0),
            "p": checks.number("p", self.p, least=1),
            "degree": checks.degree(self.degree),
            "tol": checks.number("tol", self.tol, above=0),
        }
        if self.tol >= 1:
            raise InputError(f"tol is a relative error and must be below 1, not {self.tol}")
        for name in ("steps", "max_iterations"):
            if getattr(self, name) is not None:
                checked[name] = checks.count(name, getattr(self, name))
        if self.time_degree is not None:
            checked["time_degree"] = checks.degree(self.time_degree, "time_degree")
        if not isinstance(self.method, str) or self.method not in ITERATION_LIMITS:
            raise InputError(f"method must be 'admm' or 'chambolle-pock', not {self.method!r}")
        if self.step_sizes is not None:
            if self.method == "admm":
                raise InputError("step_sizes belong to the method 'chambolle-pock'")
            if not isinstance(self.step_sizes, tuple | list) or len(self.step_sizes) != 2:
                raise InputError(f"step_sizes must be two numbers, not {self.step_sizes!r}")
            sizes = (checks.number("a step size", size, above=0) for size in self.step_sizes)
            checked["step_sizes"] = tuple(sizes)
        if self.petsc_options:
            if not isinstance(self.petsc_options, Mapping):
                raise InputError("petsc_options must map the names of options to their values")
            if self.method != "admm":
                raise InputError("petsc_options belong to 'admm'; Chambolle-Pock solves no system")
        for name, value in (checked | self._checked_model()).items():
            object.__setattr__(self, name, value)
        _ = self.model  # which refuses the parts that cannot be combined

    def _checked_model(self) -> dict[str, object]:
        axes = self.periodic.lower().replace(",", "") if isinstance(self.periodic, str) else "?"
        if set(axes) - set("xyz"):
            raise InputError(f"periodic names axes, as in 'x' or 'xy', not {self.periodic!r}")
        checked: dict[str, object] = {
            "congestion": checks.number("congestion", self.congestion, least=0),
            "periodic": "".join(sorted(set(axes))),
        }
        if self.weights is not None:
            if isinstance(self.weights, str) or not isinstance(self.weights, Collection):
                raise InputError(f"weights must be a list of numbers, not {self.weights!r}")
            given = [checks.number("a weight", weight) for weight in self.weights]
            rounding = len(given) * sys.float_info.epsilon * max(given, default=0.0)
            given = [weight if abs(weight) > rounding else 0.0 for weight in given]
            weights = [checks.number("a weight", weight, least=0) for weight in given]
            if not (whole := math.fsum(weights)):
                raise InputError("at least one weight must be positive")
            checked["weights"] = tuple(w / whole if abs(whole - 1) > 1e-14 else w for w in weights)
        return checked

    @cached_property
    def model(self) -> "Model":
        """What is minimised."""
        from feuot.models.model import build_model  # Numba is slow to import

        return build_model(self)

    @property
    def iteration_limit(self) -> int:
        """The most iterations to take: `max_iterations`, or the method's default."""
        return self.max_iterations or ITERATION_LIMITS[self.method]

    def as_dict(self) -> dict[str, Any]:
        """The settings by name, as a result stores them."""
        return asdict(self)


@dataclass(frozen=True)
class Goal:
    """An accuracy that adaptive refinement is to reach.

    Attributes:
        accuracy: The largest `cost_error` to accept.
        max_unknowns: No level after the first has more.
        fixed: Which of h, degree, steps and tol the caller gave, and refinement must keep.
        cost_only: Whether no field is wanted, so that the cost may come from proved bounds alone.
    """

    accuracy: float
    max_unknowns: float
    fixed: frozenset[str]
    cost_only: bool = False


def checked_accuracy(value: object) -> float:
    """A relative error that a caller asks for."""
    accuracy = checks.number("accuracy", value, least=1e-12)
    if accuracy >= 1:
        raise InputError(f"accuracy is a relative error and must be below 1, not {accuracy}")
    return accuracy


def from_options(options: Mapping[str, Any]) -> tuple[Settings, Goal | None]:
    """The settings and the goal among a caller's options; None stands for one not given."""
    given = {name: value for name, value in options.items() if value is not None}
    settings = Settings(**{f.name: given[f.name] for f in fields(Settings) if f.name in given})
    if "accuracy" not in given:
        if "max_unknowns" in given:
            raise InputError("max_unknowns limits the refinement to an accuracy, and none is given")
        return settings, None
    accuracy = checked_accuracy(given["accuracy"])
    if "step_sizes" in given:
        raise InputError("step_sizes suit one mesh, and accuracy refines through several")
    limit = given.get("max_unknowns")
    most = math.inf if limit is None else checks.count("max_unknowns", limit)
    return settings, Goal(accuracy, most, frozenset(given) & {"h", "degree", "steps", "tol"})


def weights_for(count: int, weights: object) -> object:
    """The weights of a barycenter of `count` densities; equal unless they are given."""
    if count < 2:
        raise InputError(f"a barycenter needs at least 2 densities, not {count}")
    if weights is None:
        return [1.0] * count
    if isinstance(weights, Sized) and not isinstance(weights, str) and len(weights) != count:
        raise InputError(f"there are {count} densities and {len(weights)} weights")
    return weights
