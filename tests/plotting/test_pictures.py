"""What the pictures say and show, read from Matplotlib's objects."""

import numpy as np
import pytest

import feuot

PAIR = ("interval", "1 + x", "3 - x")


@pytest.mark.parametrize(
    ("options", "words", "panel"),
    [
        ({}, "masses 1.5 and 2.5", "source"),
        (
            {"source": "local", "congestion": 0.5},
            r"local source,   $\gamma$ = 0.5",
            "mean of the source",
        ),
        ({"p": 1}, "$UW_{1}$", "flux"),
    ],
    ids=["paper", "variants", "flux"],
)
def test_the_title_and_the_panels_follow_the_model(options, words, panel):
    figure = feuot.solve(*PAIR, h=1 / 16, **options).plot()
    assert words in figure.get_suptitle()
    assert panel in [axes.get_title() for axes in figure.axes]


def test_the_lines_are_the_densities():
    s = feuot.solve(*PAIR, h=1 / 16)
    first, middle = s.plot(times=[0, 0.5]).axes[0].lines
    x = first.get_xdata()
    np.testing.assert_allclose(first.get_ydata(), 1 + x, rtol=1e-2)
    np.testing.assert_allclose(middle.get_ydata(), s.density(0.5, at=x))
