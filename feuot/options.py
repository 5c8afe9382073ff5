"""The one list of the keyword options that the public functions take.

`feuot.solve` documents them. Each function names the groups that it takes in the annotation of its
`**options`, and `spelled_out` turns that into the signature that `help` and `inspect` show.
"""

import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields
from functools import wraps
from typing import TypedDict, get_args

from feuot.data.densities import DensitySpec
from feuot.driver.watching import CHECKPOINT_INTERVAL, Callback
from feuot.results.barycenters import Barycenter
from feuot.results.solution import Solution
from feuot.runtime.ranks import Comm
from feuot.settings import Settings

type MetricSpec = DensitySpec | Sequence[Sequence[DensitySpec]]
type Folder = str | os.PathLike[str]

_DEFAULTS = {field.name: field.default for field in fields(Settings)}
_DEFAULTS |= dict.fromkeys(("degree", "tol", "periodic"))  # None lets `accuracy` choose
_DEFAULTS["checkpoint_every"] = CHECKPOINT_INTERVAL


class ProblemOptions(TypedDict, total=False):
    """What is solved and how well, apart from α and the accuracy."""

    p: float
    source: str
    congestion: float
    metric: MetricSpec | None
    periodic: str | None
    max_unknowns: int | None
    h: float | None
    steps: int | None
    degree: int | None
    time_degree: int | None
    tol: float | None
    max_iterations: int | None
    normalize: bool
    invert: bool
    clip_negative: bool
    join_points: bool
    comm: Comm | None


class PairwiseOptions(ProblemOptions, total=False):
    """The options of `pairwise`."""

    accuracy: float | None
    alpha: float


class _WatchedOptions(ProblemOptions, total=False):
    petsc_options: Mapping[str, object] | None
    progress: bool
    callback: Callback | None


class DistanceOptions(_WatchedOptions, total=False):
    """The options of `distance`."""

    alpha: float
    method: str


class SweepOptions(_WatchedOptions, total=False):
    """The options of `sweep`."""

    accuracy: float | None
    method: str
    step_sizes: tuple[float, float] | None


class BarycenterOptions(PairwiseOptions, _WatchedOptions, total=False):
    """The options of `barycenter`."""

    initial: Solution | Barycenter | None
    checkpoint: Folder | None
    checkpoint_every: float
    resume: bool | Folder
    overwrite: bool


class SolveOptions(SweepOptions, BarycenterOptions, total=False):
    """The options of `solve`."""

    estimate_error: bool


def spelled_out[**P, T](function: Callable[P, T]) -> Callable[P, T]:
    """List a function's `**options` and their defaults in its signature, and refuse all others."""
    signature = inspect.signature(function)
    *parameters, rest = signature.parameters.values()
    for name, kind in get_args(rest.annotation)[0].__annotations__.items():
        default = _DEFAULTS.get(name, False if bool in (kind, *get_args(kind)) else None)
        keyword = inspect.Parameter(name, rest.KEYWORD_ONLY, default=default, annotation=kind)
        parameters.append(keyword)
    signature = signature.replace(parameters=parameters)

    @wraps(function)
    def checked(*arguments: P.args, **options: P.kwargs) -> T:
        if unknown := sorted(set(options) - set(signature.parameters)):
            raise TypeError(
                f"{function.__name__}() got an unexpected keyword argument {unknown[0]!r}"
            )
        return function(*arguments, **options)

    vars(checked)["__signature__"] = signature
    return checked
