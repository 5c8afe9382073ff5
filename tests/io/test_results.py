import json
import shutil
from xml.etree import ElementTree

import h5py
import matplotlib
import numpy as np
import pytest
from PIL import Image
from vtkmodules.util.numpy_support import vtk_to_numpy

import feuot
from tests.mesh.test_foreign_meshes import read_vtu
from tests.support import ROOT, call, nodal, printed

NUMBERS = "distance cost transport_cost source_cost dual_cost mass0 mass1 volume"
NUMBERS += " converged iterations unknowns"
KINDS = {
    "line": ("interval", {}),
    "curved": ("disk", {"h": 0.4, "degree": 3, "steps": 7}),
    "solid": ("cube", {"h": 0.3, "steps": 4, "p": 3}),
    "surface": (ROOT / "meshes" / "sphere.msh", {"steps": 4}),
    "flux": ("square", {"h": 0.1, "p": 1}),
}


def sorted_field(function):
    x, values = nodal(function)
    return values.T[np.lexsort(x.round(9))]


@pytest.mark.filterwarnings("ignore:the mesh is a surface")
@pytest.mark.parametrize("kind", KINDS)
def test_a_result_round_trips_and_is_drawn(kind, here, monkeypatch):
    mesh, options = KINDS[kind]
    if kind != "line":  # one whole animation will do
        monkeypatch.setattr("feuot.plotting.pictures.ANIMATION_FRAMES", 3)
    s = feuot.solve(mesh, "2 + x", "2 - x + y^2", **options)
    s.save("result")
    back = feuot.load("result")
    for name in NUMBERS.split():
        assert getattr(back, name) == pytest.approx(getattr(s, name), rel=1e-14)
    assert back.source(0.3) == pytest.approx(s.source(0.3))
    np.testing.assert_array_equal(back.history["gap"], s.history["gap"])
    for name in ("density", "potential", "velocity", "flux"):
        np.testing.assert_allclose(
            *(sorted_field(getattr(r, name)(0.37)) for r in (s, back)), atol=1e-11
        )

    frames = ElementTree.parse("result/path.pvd").findall(".//DataSet")
    last = read_vtu(f"result/{frames[-1].get('file')}")
    assert frames[-1].get("timestep") == "1.0"
    x, y, _ = vtk_to_numpy(last.GetPoints().GetData()).T
    density = vtk_to_numpy(last.GetPointData().GetArray("density"))
    np.testing.assert_allclose(density, 2 - x + y**2, atol=0.3)

    assert call("plot", "result", "--dpi", 30).returncode == 0
    for name in ("path.png", "source.png", "convergence.png"):
        assert np.asarray(Image.open(f"result/{name}")).std() > 10
    assert Image.open("result/path.gif").n_frames == (21 if kind == "line" else 3)


def test_figures_for_a_paper(here):
    s, before = feuot.solve("disk", "2 + x", "2 - y", h=0.15), dict(matplotlib.rcParams)
    figure = s.plot(times=[0.3, 0.6], dpi=40)
    assert [axes.get_title() for axes in figure.axes[:2]] == ["t = 0.3", "t = 0.6"]
    assert not list(here.iterdir())
    s.monge().plot("map.svg")
    assert 1e4 < (here / "map.svg").stat().st_size < 1e6
    assert dict(matplotlib.rcParams) == before
    s.save("result")
    assert call("plot", "result", "--format", "pdf", "--times", "0.5", "--dpi", 40).returncode == 0
    assert (here / "result" / "path.pdf").read_bytes().startswith(b"%PDF")


def test_h5py_alone_can_rebuild_the_dual_cost(here):
    s = feuot.solve("square", "1 + x", "2 - y", alpha=3, h=0.2)
    s.save("result")
    with h5py.File("result/result.h5") as file:
        assert json.loads(file.attrs["summary"])["cost"] == s.cost
        phi = file["potential"][:] + file.attrs["potential_level"]
        loads, tau, source = file["loads"][:], file["time/weights"][:], file["source"][:]
        x = file["nodes/points"][:]
    assert 2 * (loads[1] @ phi[-1] - loads[0] @ phi[0]) - tau @ source**2 / 3 == pytest.approx(
        s.cost, rel=1e-4
    )
    assert loads[0] @ x[:, 0] == pytest.approx(5 / 6)


def test_a_result_is_not_replaced_unasked(here, square):
    feuot.solve(square, 1, 2).save("result")
    other = feuot.solve(square, 1, 3, steps=2)
    with pytest.raises(feuot.InputError, match="overwrite"):
        other.save("result")
    other.save("result", overwrite=True)
    assert feuot.load("result").cost == other.cost
    assert len(list(here.glob("result/paraview/*"))) == 3


def test_a_newer_format_is_refused(here, square):
    feuot.solve(square, 1, 2).save("result")
    with h5py.File("result/result.h5", "r+") as file:
        file.attrs["version"] = 99
    with pytest.raises(feuot.InputError, match="upgrade"):
        feuot.load("result")


@pytest.mark.usefixtures("quick_pictures")
def test_files_of_format_1_open(here):
    """They were written by `feuot solve stored.toml`, and are never to be regenerated."""
    shutil.copytree(ROOT / "tests" / "io" / "format1", "old")
    recorded = json.loads((here / "old" / "summary.json").read_text())
    with pytest.warns(feuot.ConvergenceWarning):
        stopped = feuot.load("old")
    assert stopped.cost == recorded["cost"]
    with h5py.File("old/result.h5") as file:
        np.testing.assert_array_equal(
            np.sort(stopped._discrete.densities.T), np.sort(file["density"])
        )
    assert stopped._discrete.notes == recorded["warnings"] != []
    np.testing.assert_allclose(stopped.density(0, at=[[0.31, 0.4]]), [1.31])
    resumed = printed(
        call("solve", "old/stored.toml", "--resume", "--max-iterations", 500, "--json")
    )
    fresh = printed(
        call(
            "solve",
            "old/stored.toml",
            "-o",
            "new",
            "--time-degree",
            1,
            "--max-iterations",
            500,
            "--json",
        )
    )
    assert resumed["cost"] == pytest.approx(fresh["cost"], rel=1e-4)
    assert feuot.load("old").history["cost"][:8].tolist() == stopped.history["cost"].tolist()


@pytest.mark.usefixtures("quick_pictures")
def test_files_of_format_2_open(here):
    """A refinement by `stored.toml`, stopped on its second level; never to be regenerated."""
    shutil.copytree(ROOT / "tests" / "io" / "format2", "old")
    recorded = json.loads((here / "old" / "summary.json").read_text())
    with pytest.warns(feuot.ConvergenceWarning):
        stopped = feuot.load("old")
    assert (stopped.cost, stopped.cost_error) == (recorded["cost"], recorded["cost_error"])
    refined = 1.795  # with accuracy=1e-4
    np.testing.assert_allclose(stopped.density(0.5, at=[[0.3, 0.4]]), [refined], rtol=0.01)
    resumed = printed(call("solve", "old/stored.toml", "--resume", "--json"))
    fresh = printed(call("solve", "old/stored.toml", "-o", "new", "--json"))
    assert resumed["converged"]
    assert resumed["cost_error"] <= 1e-2 < recorded["cost_error"]
    assert resumed["cost"] == pytest.approx(fresh["cost"], rel=1e-3)


@pytest.mark.usefixtures("quick_pictures")
def test_files_of_format_3_open(here):
    """A solve by `stored.toml` on sheared cells, stopped early; never to be regenerated."""
    shutil.copytree(ROOT / "tests" / "io" / "format3", "old")
    recorded = json.loads((here / "old" / "summary.json").read_text())
    with pytest.warns(feuot.ConvergenceWarning):
        stopped = feuot.load("old")
    assert (stopped.cost, stopped.cost_error) == (recorded["cost"], recorded["cost_error"])
    finish = ["solve", "old/stored.toml", "--max-iterations", 500, "--json"]
    resumed, fresh = (printed(call(*finish, *more)) for more in (["--resume"], ["-o", "new"]))
    assert resumed["cost"] == pytest.approx(fresh["cost"], rel=1e-4)
    assert feuot.load("old").history["cost"][:8].tolist() == stopped.history["cost"].tolist()
