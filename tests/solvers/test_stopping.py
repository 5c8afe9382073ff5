"""The stopping rule on iterations whose remaining error is known."""

import math

import numpy as np
import pytest

import feuot
from feuot.solvers.splitting import Measures
from feuot.solvers.stopping import Progress, assess, shortfall

TOL = 1e-4


def stop(lag, gap=lambda count: 0.0, split=0.0):
    """The count and the residual at which a residual that falls by e in `lag` iterations stops."""
    history = []
    while not history or shortfall(history, TOL) > 1:
        residual = math.exp(-len(history) / lag)
        history.append(Progress(1.0, gap(len(history)), (1 - split) * residual, split * residual))
    return len(history), residual


@pytest.mark.parametrize("lag", [3, 30, 300, 1500])
@pytest.mark.parametrize("split", [0, 1])
def test_what_later_iterations_would_add_is_below_tol(lag, split):
    """Each iteration changes the cost by its squared residual, so the rest is a geometric sum."""
    residual = stop(lag, split=split)[1]
    assert residual**2 / (1 - math.exp(-2 / lag)) < TOL


def test_a_fast_iteration_stops_once_the_fields_are_accurate():
    assert 3e-4 < stop(3)[1] < 1e-3


def test_small_residuals_do_not_excuse_a_gap():
    assert stop(3, gap=lambda count: 2 * TOL if count < 100 else TOL / 2)[0] == 101


@pytest.mark.parametrize(("p", "factor"), [(1.5, 1), (2, 1), (6, 3)])
def test_a_high_power_magnifies_the_residuals(p, factor):
    """A relative change δ of the speed changes |v|^p by p δ, and its square by 2 δ."""
    problem = feuot.solve("interval", 1, 1, p=p)._discrete.problem
    measures = Measures(1.0, 0.0, 1.0, 1.0, 0.0, np.ones((4, 1)), 1e-4, 4e-4, (False, False))
    assert assess(problem, measures, "")[2:] == pytest.approx((factor * 1e-2, factor * 2e-2))
