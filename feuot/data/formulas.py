"""Formulas in x, y, z and r. Python parses them; only the operations listed here are done."""

import ast
import operator
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from feuot.data.intervals import Interval, ends_of
from feuot.errors import InputError
from feuot.runtime.arrays import Floats

LONGEST = 10_000
DEEPEST = 150

type _Term = Callable[[dict[str, Floats]], Any]

_VARIABLES = ("x", "y", "z", "r")
_CONSTANTS = {"pi": np.pi, "e": np.e}
_SINGLE = "exp log log10 sqrt abs sign floor ceil sin cos tan sinh cosh tanh arcsin arccos arctan"
_FUNCTIONS: dict[str, tuple[Callable[..., Any], range]] = {
    **{name: (getattr(np, name), range(1, 2)) for name in _SINGLE.split()},
    **{f"a{name}": (getattr(np, f"arc{name}"), range(1, 2)) for name in ("sin", "cos", "tan")},
    **dict.fromkeys(("atan2", "arctan2"), (np.arctan2, range(2, 3))),
    "min": (lambda *terms: reduce(np.minimum, terms), range(2, LONGEST)),
    "max": (lambda *terms: reduce(np.maximum, terms), range(2, LONGEST)),
    "where": (
        lambda test, a, b: np.where(np.isnan(test), np.nan, np.where(test, a, b)),
        range(3, 4),
    ),
}


def _indicator(test: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """1 or 0, and NaN for NaN, so that a comparison hides no undefined value."""
    return lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, test(a, b))


_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Not: lambda a: 1.0 - np.abs(np.sign(a)),
    ast.And: _indicator(np.logical_and),
    ast.Or: _indicator(np.logical_or),
    ast.Lt: _indicator(operator.lt),
    ast.LtE: _indicator(operator.le),
    ast.Gt: _indicator(operator.gt),
    ast.GtE: _indicator(operator.ge),
    ast.Eq: _indicator(operator.eq),
    ast.NotEq: _indicator(operator.ne),
}


@dataclass(frozen=True)
class Formula:
    """A function of DOLFINx's (3, n) points, and the variables that it reads."""

    _term: _Term
    variables: frozenset[str]

    def __call__(self, points: Floats) -> Floats:
        """The values; all arithmetic is in floating point, so nothing takes long."""
        values = dict(zip("xyz", points, strict=True))
        if "r" in self.variables:
            values["r"] = np.sqrt((points**2).sum(axis=0))
        with np.errstate(all="ignore"):
            return np.broadcast_to(self._term(values), points.shape[1:])

    def upper_bound(self, lows: Floats, highs: Floats) -> Floats:
        """Numbers that the formula does not exceed in the boxes between these (3, n) corners."""
        values: Any = dict(zip("xyz", map(Interval, lows, highs), strict=True))
        with np.errstate(all="ignore"):
            if "r" in self.variables:
                values["r"] = np.sqrt(sum(each**2 for each in values.values()))
            return np.broadcast_to(ends_of(self._term(values))[1], lows.shape[1:])


def _apply(function: Callable[..., Any], terms: list[_Term]) -> _Term:
    return lambda values: function(*[term(values) for term in terms])


def _constant(number: float) -> _Term:
    value = np.float64(number if abs(number) < 1e308 else np.inf)
    return lambda _: value


def _translate(node: ast.expr, depth: int) -> _Term:
    if depth > DEEPEST:
        raise InputError(f"it is nested more than {DEEPEST} deep")

    def parts(*nodes: ast.expr) -> list[_Term]:
        return [_translate(part, depth + 1) for part in nodes]

    match node:
        case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
            return _constant(number)
        case ast.Name(id=name) if name in _CONSTANTS:
            return _constant(_CONSTANTS[name])
        case ast.Name(id=name) if name in _VARIABLES:
            return operator.itemgetter(name)
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]) if name in _FUNCTIONS:
            function, counts = _FUNCTIONS[name]
            if len(arguments) not in counts:
                raise InputError(f"{name} takes {counts.start} argument(s), not {len(arguments)}")
            return _apply(function, parts(*arguments))
        case ast.Name(id=name) | ast.Call(func=ast.Name(id=name), keywords=[]):
            raise InputError(
                f"unknown name {name!r}; it may use {', '.join([*_VARIABLES, *_CONSTANTS])} "
                f"and the functions {', '.join(_FUNCTIONS)}"
            )
        case ast.BinOp(left=left, op=sign, right=right) if type(sign) in _OPERATORS:
            return _apply(_OPERATORS[type(sign)], parts(left, right))
        case ast.UnaryOp(op=sign, operand=operand) if type(sign) in _OPERATORS:
            return _apply(_OPERATORS[type(sign)], parts(operand))
        case ast.BoolOp(op=sign, values=operands):
            return _apply(lambda *terms: reduce(_OPERATORS[type(sign)], terms), parts(*operands))
        case ast.Compare(ops=signs) if all(type(sign) in _OPERATORS for sign in signs):

            def chain(*terms: Any) -> Any:
                links = zip(signs, terms, terms[1:], strict=False)
                return reduce(operator.mul, (_OPERATORS[type(s)](a, b) for s, a, b in links))

            return _apply(chain, parts(node.left, *node.comparators))
    raise InputError(f"{ast.unparse(node)[:40]!r} is not allowed")


def parse_formula(text: str) -> Formula:
    """Raises InputError for anything but arithmetic."""
    if len(text) > LONGEST:
        raise InputError(f"a formula is too long: {len(text)} characters, of {LONGEST} at most")
    # As words, & and | bind less tightly than comparisons, as people mean them to.
    source = re.sub(r"\|\|?", " or ", re.sub(r"&&?", " and ", text))
    source = " ".join(source.replace("^", "**").replace("\N{MINUS SIGN}", "-").split())
    try:
        if stray := re.search(r"[^A-Za-z0-9_.,()+\-*/%<>=! ]", source):
            raise InputError(f"the character {stray[0]!r} is not allowed")
        try:
            with warnings.catch_warnings(action="ignore"):
                tree = ast.parse(source, mode="eval")
            term = _translate(tree.body, 0)
        except SyntaxError as error:
            cause = "it is nested too deep" if "nested" in error.msg else "its syntax is invalid"
            raise InputError(f"{cause} (a product needs a *, as in 2*x)") from error
        except (RecursionError, MemoryError) as error:
            raise InputError("it is nested too deep") from error
    except InputError as error:
        shown = text if len(text) <= 60 else text[:57] + "..."
        raise InputError(f"cannot use the formula {shown!r}: {error}") from error
    names = {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}
    return Formula(term, frozenset(names & set(_VARIABLES)))
