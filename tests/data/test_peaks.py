import numpy as np
import pytest

from feuot.data.formulas import parse_formula
from feuot.data.peaks import narrow_peaks

FORMULAS = [
    "exp(-(x - 0.3)^2 / 0.01) * cos(7*y) - x*y",
    "1 / (x - y) + abs(z)^3 + x^-2",
    "max(0, 1 - r^2)^2 + min(x, y) * sqrt(abs(x)) + log(2 + y)",
    "(x < y < 0.5) + (x > 0 and not y > 0 or z == 0) + (3*x) % 0.7",
    "tan(2*x) + tanh(y) + atan2(y, x) + sin(9*r) + 2^x",
]


@pytest.mark.parametrize("text", FORMULAS)
def test_no_value_in_a_box_exceeds_its_bound(text):
    rng, formula = np.random.default_rng(0), parse_formula(text)
    lows, sides = rng.uniform(-1, 1, (3, 500)), 10 ** rng.uniform(-3, 0, (3, 500))
    bound = formula.upper_bound(lows, lows + sides)
    values = np.array([formula(lows + rng.random((3, 500)) * sides) for _ in range(40)])
    assert np.all(values <= bound + 1e-12 * abs(values))
    assert np.median(bound - values.max(axis=0)) < 0.3


@pytest.mark.parametrize("radius", [1e-2, 1e-4, 1e-6])
def test_a_peak_is_found_however_narrow(radius):
    text = f"1 + ((x - 0.573)^2 + (y - 0.641)^2 < {radius**2}) / {1000 * radius**2}"
    points, _ = narrow_peaks(text, np.array([[0.0, 0.0], [1.0, 1.0]])).surroundings()
    assert np.linalg.norm(points[:, :2] - [0.573, 0.641], axis=1).min() < radius


def test_a_wide_peak_is_left_to_the_quadrature():
    peaks = narrow_peaks("exp(-(x - 0.4)^2 / 0.02)", np.array([[0.0], [1.0]]))
    assert len(peaks.widths) == 0
