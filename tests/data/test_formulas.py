import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from feuot import InputError
from feuot.data.formulas import parse_formula

POINT = np.array([[0.3], [0.4], [1.2]])


def value(text):
    return parse_formula(text)(POINT)[0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("r", 1.3), ("-x^2", -0.09), ("2^3^2", 512), ("2**-1", 0.5), ("1 + x^2*10", 1.9),
        ("0.2 < x < 0.35", 1), ("(x < 1) + (y < 1)", 2), ("x < 0.5 & y > 0.5", 0),
        ("x > 0.5 | y < 0.5", 1), ("not x > 1", 1), ("where(x > 1, 5, 7)", 7), ("-(x < 1)", -1),
        ("max(x, y, z)", 1.2), (" cos(pi)\n+ e ", math.e - 1), ("9^9^9^9", math.inf),
    ],
)  # fmt: skip
def test_values(text, expected):
    assert value(text) == pytest.approx(expected)


def test_a_comparison_does_not_hide_nan():
    assert np.isnan(value("sqrt(-x) < 1"))


@pytest.mark.parametrize(
    "text",
    [
        "", "t", "foo(x)", "2x", "1,5", "x.real", "x[0]", "'a'", "1j", "__import__('os')", "True",
        "lambda: 1", "sin", "sin(x, y)", "x if y else z", "1 # + x", "x is y", "(" * 5000 + "x",
        "-" * 9000 + "x", "x+" * 4000 + "x", "1" * 20000,
    ],
    ids=lambda text: text[:20],
)  # fmt: skip
def test_refusals(text):
    with pytest.raises(InputError):
        parse_formula(text)


def _combined(terms):
    def binary(sign, function):
        return st.tuples(terms, terms).map(
            lambda t: (f"({t[0][0]} {sign} {t[1][0]})", function(t[0][1], t[1][1]))
        )

    return st.one_of(
        binary("+", lambda a, b: a + b),
        binary("-", lambda a, b: a - b),
        binary("*", lambda a, b: a * b),
        binary("<", lambda a, b: float(a < b)),
        terms.map(lambda t: (f"abs({t[0]})", abs(t[1]))),
        terms.map(lambda t: (f"(-({t[0]})^2)", -(t[1] * t[1]))),
    )


LEAVES = st.sampled_from([("x", 0.3), ("y", 0.4), ("z", 1.2), ("2", 2.0), ("1.5e-1", 0.15)])


@given(st.recursive(LEAVES, _combined, max_leaves=8))
def test_random_formulas_have_their_value(term):
    assert value(term[0]) == pytest.approx(term[1], abs=1e-9)


@given(st.text("xyr019.e+-*/^()<>=&|, ~_ab\0é", max_size=14))
def test_any_text_is_a_formula_or_is_refused(text):
    try:
        formula = parse_formula(text)
    except InputError:
        return
    assert formula(POINT).shape == (1,)
