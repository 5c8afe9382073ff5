"""Each demo's numbers, against sources that owe nothing to feuot's solver.

"Benchmark" is `python -m benchmarks demos`: finite volumes on a fine grid for p = 2, POT's network
simplex for p = 1, and the static formula for the proportional source.
"""

import runpy

import numpy as np
import pytest
from PIL import Image

from feuot.cli.demo import scripts
from tests import cases

approx = pytest.approx
SLOW = {"barycenters", "crowd", "experiment4", "inverse", "sources"}


def disk(n):
    """The integrals of Gaussians, and the benchmark."""
    assert (n["mass0"], n["mass1"]) == approx((2 * np.pi / 20, 1.5 * np.pi / 20), rel=1e-2)
    assert n["cost"] == approx(0.1894, rel=2e-2)


def experiment1(n):
    """Quantile functions, a conic programme on finite volumes, and for f the benchmark."""
    assert (n["W2 cost"], n["UW2 cost"]) == approx((0.1109075, 0.104753), rel=1e-4)
    assert n["f(0)"] == approx(1.12, rel=2e-2)


def experiment2(n):
    """The same sources, in that order; the second gives two values."""
    assert n["balanced cost, alpha 0.1"] == approx(0.2151307, rel=3e-3)
    assert n["balanced cost, alpha 100"] == approx(0.194252, rel=3e-3)
    assert n["unbalanced cost, alpha 10"] == approx(0.50448, rel=3e-3)
    assert n["unbalanced cost, alpha 0.1"] == approx(10.5, rel=5e-3)


def experiment3(n):
    """The benchmark, whose f also changes sign at t = 0.31."""
    assert n["cost"] == approx(cases.EXPERIMENT_3_COST, rel=1e-3)
    assert n["f changes sign at"] == approx(0.31, abs=0.01)


def experiment4(n):
    """The area of the fish, Jensen's inequality, and the benchmark."""
    assert n["mass1"] == approx(np.pi * 0.2 * 0.11 + 0.8 * (0.16**2 - 0.04**2), rel=1e-2)
    assert n["cost"] > n["source_cost"] > (n["mass0"] - n["mass1"]) ** 2 / 10
    assert n["cost"] == approx(0.02525, rel=2e-2)


def uw1(n):
    """|Δmass|/α, and the benchmark."""
    assert n["uw1 source"] == approx(1 / 100, rel=1e-6)
    assert (n["uw1 flux"], n["uw1_silhouettes flux"]) == approx((0.6627, 0.05937), rel=1e-2)


def shapes(n):
    """The benchmark."""
    costs = {"disk": 0.06651, "hexagon": 0.06668, "square": 0.06724}
    costs |= {"ellipse": 0.07214, "triangle": 0.06988}
    assert n["disk"] < n["square"] < n["triangle"] < n["ellipse"]
    assert {name: distance**2 for name, distance in n.items()} == approx(costs, rel=2e-2)


def ball(n):
    """The integral of a Gaussian, and the benchmark."""
    assert n["cost of the shift"] == approx(0.64 * (np.pi / 12) ** 1.5, rel=1e-2)
    assert n["cost"] == approx(0.0390, rel=0.1)


def sphere(n):
    """The chord and the arc between the centres, and the sphere's area."""
    assert 2**0.5 < n["distance"] < np.pi / 2
    assert n["area"] == approx(4 * np.pi, rel=5e-3)


def obstacle(n):
    """A translation, the benchmark, and the way of the bump's centre by two tangents and an arc."""
    tangent = np.sqrt(0.65**2 - 0.3**2)
    assert n["distance without the obstacle"] == approx(1.3, rel=5e-3)
    assert n["distance"] ** 2 == approx(1.956, rel=2e-2)
    assert n["distance"] < 2 * (tangent + 0.3 * np.arcsin(0.3 / 0.65))


def sources(n):
    """The benchmark."""
    assert n == approx({"uniform": 0.297, "local": 0.1064, "proportional": 0.08925}, rel=5e-3)


def barycenters(n):
    """The shapes' areas. Between two, the cost is a quarter of theirs, from the benchmark."""
    areas = [np.pi * (0.34**2 - 0.2**2), 2 * 0.7 * 0.16 - 0.16**2, 0.6**2 / 2]
    assert [n[f"mass {w}"] for w in ("2:0:0", "0:2:0", "0:0:2")] == approx(areas, rel=1e-3)
    assert n["mass 1:1:0"] == approx(np.mean(areas[:2]), rel=2e-2)  # as α tends to 0
    assert n["cost 1:1:0"] == approx(0.01943 / 4, rel=3e-2)


def crowd(n):
    """The benchmark."""
    assert (n["free cost"], n["congested cost"]) == approx((0.2958, 0.4443), rel=1e-2)
    assert n["congested peak"] < n["free peak"] / 2


def inverse(n):
    """The truth is given, and the descent starts 0.64 from its place."""
    assert n["UW2 error"] < 1e-2
    assert n["L2 error"] > 0.6


def refraction(n):
    """Snell's law."""
    assert n["index"] == approx(1.5, rel=2e-2)


def hyperbolic(n):
    """The geodesics are known, and no plan beats the distance of the bumps' centres."""
    assert n["distance of the centres"] == approx(np.arccosh(1 + 2 * 1.1**2 / 0.575**2))
    assert 1 < n["distance"] / n["distance of the centres"] < 1.05
    assert n["largest miss"] < 1e-2


def terrain(n):
    """The shift at the least pace bounds the cost from below; at the mean pace it is near."""
    squared_shift = 20.5**2 + 12**2
    assert squared_shift * n["least pace"] ** 2 < n["cost"]
    assert n["cost"] == approx(squared_shift * n["mean pace"] ** 2, rel=0.2)


def cortex(n):
    """No way on a surface is shorter than the straight one. The area is that of the triangles."""
    assert 1 < n["distance"] / n["straight distance"] < 2
    assert n["area"] == approx(66619, rel=1e-4)


def adaptive(n):
    """A translation."""
    assert n["lower"] < 0.09 < n["upper"]
    assert n["true error"] < min(n["cost_error"], n["proved by the bounds"]) < 8e-3


@pytest.mark.filterwarnings("ignore:the mesh is a surface")
@pytest.mark.filterwarnings("ignore:the domain is not convex", "ignore:the path and the map")
@pytest.mark.filterwarnings("ignore:mass hugs a wall")
@pytest.mark.filterwarnings("ignore:the barycenter may be off")
@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.slow] * (n in SLOW)) for n in scripts()]
)
def test_demo(name, tmp_path, coarse_pictures):
    globals()[name](runpy.run_path(str(scripts()[name]))["main"](tmp_path, quick=True))
    assert np.asarray(Image.open(tmp_path / f"{name}.png")).std() > 10


def test_a_demo_runs_as_a_script(here, quick_pictures, monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", ["disk.py", "--quick", "-o", "out"])
    with pytest.raises(SystemExit) as stop:
        runpy.run_path(str(scripts()["disk"]), run_name="__main__")
    assert stop.value.code == 0
    assert "cost" in capsys.readouterr().out
    assert (here / "out" / "disk.png").exists()
