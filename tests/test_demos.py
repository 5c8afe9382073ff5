import runpy

import numpy as np
import pytest
from PIL import Image

from feuot.cli.demo import scripts
from tests import cases

approx = pytest.approx


def disk(n):
    assert (n["mass0"], n["mass1"]) == approx((2 * np.pi / 20, 1.5 * np.pi / 20), rel=1e-2)
    assert n["distance"] == approx(0.4353, rel=2e-2)


def experiment1(n):
    assert (n["W2 cost"], n["UW2 cost"]) == approx((0.1109075, 0.104753), rel=1e-4)
    assert n["f(0)"] > 1


def experiment2(n):
    assert n["balanced cost, alpha 0.1"] == approx(0.2151307, rel=3e-3)
    assert n["balanced cost, alpha 100"] == approx(0.194252, rel=3e-3)
    assert n["unbalanced cost, alpha 10"] == approx(0.50448, rel=3e-3)
    assert 10 < n["unbalanced cost, alpha 0.1"] < 10.6


def experiment3(n):
    assert n["cost"] == approx(cases.EXPERIMENT_3_COST, rel=1e-3)
    assert n["f changes sign at"] == approx(0.31, abs=0.01)


def experiment4(n):
    assert n["mass1"] == approx(np.pi * 0.2 * 0.11 + 0.8 * (0.16**2 - 0.04**2), rel=1e-2)
    assert n["cost"] > n["source_cost"] > (n["mass0"] - n["mass1"]) ** 2 / 10
    assert n["cost"] == approx(0.02523, rel=2e-2)


def uw1(n):
    assert n["uw1 source"] == approx(1 / 100, rel=1e-6)
    assert (n["uw1 flux"], n["uw1_silhouettes flux"]) == approx((0.6628, 0.05937), rel=1e-2)


def shapes(n):
    assert n["disk"] < n["square"] < n["triangle"] < n["ellipse"]
    assert n["hexagon"] == approx(0.2582, rel=1e-2)


def ball(n):
    assert n["cost of the shift"] == approx(0.64 * (np.pi / 12) ** 1.5, rel=1e-2)
    assert n["cost"] == approx(0.0386, rel=0.1)


def sphere(n):
    assert 2**0.5 < n["distance"] < np.pi / 2
    assert n["area"] == approx(4 * np.pi, rel=5e-3)


def obstacle(n):
    tangent = np.sqrt(0.65**2 - 0.3**2)
    assert n["distance without the obstacle"] == approx(1.3, rel=5e-3)
    assert 1.36 < n["distance"] < 2 * (tangent + 0.3 * np.arcsin(0.3 / 0.65))


def inverse(n):
    assert n["UW2 error"] < 1e-2
    assert n["L2 error"] > 0.6


@pytest.mark.filterwarnings("ignore:the domain is not convex", "ignore:the path and the map")
@pytest.mark.parametrize("name", scripts())
def test_demo(name, tmp_path):
    globals()[name](runpy.run_path(str(scripts()[name]))["main"](tmp_path, quick=True))
    assert np.asarray(Image.open(tmp_path / f"{name}.png")).std() > 10
