"""Numbers for people, with no more digits than their error supports."""

import math
from collections.abc import Mapping
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import Any


def _rounded(value: float, error: float) -> tuple[str, str]:
    """Both to the error's first digit, or its second after a 1; the error is rounded up."""
    place = math.floor(math.log10(error / 2))
    power = math.floor(math.log10(max(abs(value), error)))
    scale, suffix = (0, "") if -4 <= power < 6 and place <= 0 else (power, f"e{power}")
    numbers = round(value / 10.0**place), math.ceil(error / 10.0**place - 1e-9)
    decimals = max(scale - place, 0)
    first, second = (f"{n * 10.0 ** (place - scale):.{decimals}f}{suffix}" for n in numbers)
    return first, second


def with_error(value: float, relative: float | None) -> str:
    """Such as "0.545 ± 0.002"."""
    if not relative or not value:
        return f"{value:.8g}" + (" ± ?" if relative else "")
    return " ± ".join(_rounded(value, abs(value) * max(relative, 1e-14)))


def supported(numbers: Mapping[str, Any], p: float) -> dict[str, Any]:
    """A result's numbers, with the distance and the costs as text."""
    shown, error, cost = dict(numbers), numbers["cost_error"], numbers["cost"]
    shown["distance"] = with_error(numbers["distance"], error / p)
    shown["cost"] = with_error(cost, error)
    for name in ("transport_cost", "source_cost", "dual_cost"):
        if error and cost:
            shown[name] = _rounded(numbers[name], cost * max(error, 1e-14))[0]
    errors = [name for name in numbers if name.endswith(("_error", "gap", "_violation"))]
    shown |= {name: f"{numbers[name]:.2g}" for name in errors}
    if "lower_bound" in numbers:  # rounded outwards, so that they still hold
        low, high = numbers["lower_bound"], numbers["upper_bound"]
        places = min(max(2 - math.floor(math.log10((high - low) / (high or 1.0) or 1.0)), 3), 15)
        for name, way in (("lower_bound", ROUND_FLOOR), ("upper_bound", ROUND_CEILING)):
            shown[name] = f"{Context(places, way).create_decimal(numbers[name]):g}"
    if "costs" in numbers:  # a barycenter's; each has an error of first order in its density's
        significant = max(round(-math.log10(error or 1e-8)), 1)
        shown["costs"] = [f"{each:.{significant}g}" for each in numbers["costs"]]
    return shown


def as_text(value: object, digits: int) -> str:
    """A value as text, floats with so many digits, and lists between commas."""
    if isinstance(value, list):
        return ", ".join(as_text(each, digits) for each in value) or "none"
    return f"{value:.{digits}g}" if isinstance(value, float) else str(value)


def as_html(numbers: Mapping[str, Any], p: float, names: str) -> str:
    """A table of those of a result's numbers that are named, for a notebook."""
    shown = supported(numbers, p) | {"converged": "yes" if numbers["converged"] else "<b>NO</b>"}
    rows = (f"<tr><th>{name}</th><td>{as_text(shown[name], 6)}</td></tr>" for name in names.split())
    return f"<table>{''.join(rows)}</table>"
