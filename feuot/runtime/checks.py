"""Checks of the numbers that users pass."""

import math
from numbers import Real

from feuot.errors import InputError

HIGHEST_DEGREE = 12


def number(
    name: str, value: object, *, above: float = -math.inf, least: float = -math.inf
) -> float:
    """A finite number, greater than `above` and at least `least`."""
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


def degree(value: object) -> int:
    """A polynomial degree."""
    result = count("degree", value)
    if result > HIGHEST_DEGREE:
        raise InputError(f"degree must be at most {HIGHEST_DEGREE}, not {result}")
    return result
