"""Checks of the numbers that users pass."""

import math
from collections.abc import Callable
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from feuot.errors import InputError
from feuot.runtime.arrays import Floats

HIGHEST_DEGREE = 12


def number(
    name: str, value: object, *, above: float = -math.inf, least: float = -math.inf
) -> float:
    """Check that a value is a finite number within bounds, and return it as a float.

    Args:
        name: The option's name, for the message.
        value: What the caller gave.
        above: It must be greater than this.
        least: It must be at least this.
    """
    try:
        finite = isinstance(value, Real) and math.isfinite(value)
    except OverflowError:  # an integer beyond any float
        finite = False
    if isinstance(value, bool) or not isinstance(value, Real) or not finite:
        raise InputError(f"{name} must be a finite number, not {value!r}")
    if float(value) <= above or float(value) < least:
        bound = f"greater than {above:g}" if above > least else f"at least {least:g}"
        raise InputError(f"{name} must be {bound}, not {value}")
    return float(value)


def count(name: str, value: object) -> int:
    """A whole number, at least 1."""
    result = number(name, value, least=1)
    if not result.is_integer():
        raise InputError(f"{name} must be a whole number, not {value}")
    return int(result)


def degree(value: object, name: str = "degree") -> int:
    """A polynomial degree."""
    result = count(name, value)
    if result > HIGHEST_DEGREE:
        raise InputError(f"{name} must be at most {HIGHEST_DEGREE}, not {result}")
    return result


def points(value: ArrayLike, dimension: int) -> Floats:
    """Points of shape (n, dimension). On a line, a list of numbers will do."""
    try:
        array = np.asarray(value, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"points must be numbers, in the shape (n, {dimension})") from None
    if array.ndim == 1 and (dimension == 1 or len(array) == 0):
        array = array.reshape(-1, dimension)
    if array.ndim != 2 or array.shape[1] != dimension or not np.isfinite(array).all():
        raise InputError(f"points must be finite and of shape (n, {dimension}), not {array.shape}")
    return array


def time(t: object) -> float:
    """A time in [0, 1], give or take rounding."""
    value = number("t", t)
    if not -1e-12 <= value <= 1 + 1e-12:
        raise InputError(f"t must lie in [0, 1], not {t}")
    return min(max(value, 0.0), 1.0)


def at_times(function: Callable[[Floats], Floats], t: ArrayLike) -> float | Floats:
    """A function of times at one checked time, or at an array of them."""
    values = function(np.array([time(each) for each in np.ravel(t).tolist()]))
    return np.reshape(values, np.shape(t)) if np.ndim(t) else float(values[0])
