"""Interval arithmetic on arrays, so that a formula can be bounded over whole boxes.

Rounding is ignored. An operation that cannot be bounded gives the whole line.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from feuot.runtime.arrays import Floats

type Ends = tuple[Floats, Floats]

_RISING = "positive exp log log10 sqrt sign floor ceil sinh tanh arcsin arctan add minimum maximum"
_DOMAINS = {"log": (0, None), "log10": (0, None), "sqrt": (0, None), "arcsin": (-1, 1)}


def _hull(*values: Floats) -> Ends:
    """The least and the largest of some candidates, of which 0 · ∞ counts as 0."""
    stacked = np.nan_to_num(np.broadcast_arrays(*values), nan=0.0, posinf=np.inf, neginf=-np.inf)
    return stacked.min(axis=0), stacked.max(axis=0)


def _absolute(x: Ends) -> Ends:
    return np.maximum(np.maximum(x[0], -x[1]), 0.0), np.maximum(-x[0], x[1])


def _product(x: Ends, y: Ends) -> Ends:
    return _hull(*(a * b for a in x for b in y))


def _inverse(x: Ends) -> Ends:
    low = np.where((x[0] < 0) & (x[1] >= 0), -np.inf, 1 / x[1])
    return low, np.where((x[0] <= 0) & (x[1] > 0), np.inf, 1 / x[0])


def _power(x: Ends, y: Ends) -> Ends:
    if np.ndim(y[0]) or y[0] != y[1] or y[0] % 1:
        return _hull(*(np.maximum(a, 0.0) ** b for a in x for b in y))
    low, high = x if y[0] % 2 else _absolute(x)
    ends = low ** abs(y[0]), high ** abs(y[0])
    return _inverse(ends) if y[0] < 0 else ends


def _cosine(x: Ends) -> Ends:
    low, high = _hull(np.cos(x[0]), np.cos(x[1]))
    trough, crest = (np.floor(x[1] / (2 * np.pi) - k) >= x[0] / (2 * np.pi) - k for k in (0.5, 0))
    return np.where(trough, -1.0, low), np.where(crest, 1.0, high)


def _sine(x: Ends) -> Ends:
    return _cosine((x[0] - np.pi / 2, x[1] - np.pi / 2))


def _remainder(x: Ends, y: Ends) -> Ends:
    one_piece = (y[0] == y[1]) & (np.floor(x[0] / y[0]) == np.floor(x[1] / y[0]))
    low, high = _hull(0 * y[0], *y)
    return np.where(one_piece, x[0] % y[0], low), np.where(one_piece, x[1] % y[0], high)


def _angle(y: Ends, x: Ends) -> Ends:
    cut = (x[0] <= 0) & (y[0] <= 0) & (y[1] >= 0)
    low, high = _hull(*(np.arctan2(a, b) for a in y for b in x))
    return np.where(cut, -np.pi, low), np.where(cut, np.pi, high)


def _truth(x: Ends) -> Ends:
    """1 where a value surely differs from zero, and where it may."""
    low, high = _absolute(x)
    return np.sign(low), np.sign(high)


def _differs(x: Ends, y: Ends) -> Ends:
    return _truth((x[0] - y[1], x[1] - y[0]))


_RULES: dict[str, Callable[..., Ends]] = {
    "negative": lambda x: (-x[1], -x[0]),
    "subtract": lambda x, y: (x[0] - y[1], x[1] - y[0]),
    "multiply": _product,
    "divide": lambda x, y: _product(x, _inverse(y)),
    "power": _power,
    "remainder": _remainder,
    "absolute": _absolute,
    "cos": _cosine,
    "sin": _sine,
    "tan": lambda x: _product(_sine(x), _inverse(_cosine(x))),
    "cosh": lambda x: _hull(*map(np.cosh, _absolute(x))),
    "arccos": lambda x: _hull(*(np.arccos(np.clip(a, -1, 1)) for a in x)),
    "arctan2": _angle,
    "isnan": lambda x: (np.zeros(()), np.zeros(())),
    "bitwise_or": lambda x, y: x,  # it only joins two results of isnan
    "less": lambda x, y: (1.0 * (x[1] < y[0]), 1.0 * (x[0] < y[1])),
    "less_equal": lambda x, y: (1.0 * (x[1] <= y[0]), 1.0 * (x[0] <= y[1])),
    "greater": lambda x, y: _RULES["less"](y, x),
    "greater_equal": lambda x, y: _RULES["less_equal"](y, x),
    "not_equal": _differs,
    "equal": lambda x, y: _hull(*(1 - each for each in _differs(x, y))),
    "logical_and": lambda x, y: _product(_truth(x), _truth(y)),
    "logical_or": lambda x, y: _hull(*map(np.maximum, _truth(x), _truth(y))),
}


def ends_of(value: Any) -> Ends:
    """The two ends of an interval, or a plain number twice."""
    return value.ends if isinstance(value, Interval) else (np.asarray(value, float),) * 2


class Interval(NDArrayOperatorsMixin):
    """All numbers between two arrays. It takes the operators and functions that formulas use."""

    def __init__(self, low: Floats, high: Floats) -> None:
        self.ends = np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)

    def __array_ufunc__(self, function: np.ufunc, _: str, *operands: Any) -> "Interval":
        name, ends = function.__name__, [ends_of(operand) for operand in operands]
        if name in _DOMAINS:
            ends = [_hull(*np.clip(ends[0], *_DOMAINS[name]))]
        if name in _RISING.split():
            return Interval(*map(function, *ends))
        return Interval(*_RULES[name](*ends))

    def __array_function__(self, _: Any, __: Any, arguments: Any, ___: Any) -> "Interval":
        """`numpy.where`, which is the only other function that formulas call."""
        (surely, maybe), (a, b) = _truth(ends_of(arguments[0])), map(ends_of, arguments[1:])
        low = np.where(maybe, np.where(surely, a[0], np.minimum(a[0], b[0])), b[0])
        return Interval(low, np.where(maybe, np.where(surely, a[1], np.maximum(a[1], b[1])), b[1]))
