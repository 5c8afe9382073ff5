import json
from pathlib import Path

import meshio
import numpy as np
import pytest
from mpi4py import MPI
from PIL import Image
from vtkmodules.util.numpy_support import vtk_to_numpy

import feuot
from tests import files
from tests.exact import AFFINE
from tests.mesh.test_foreign_meshes import read_vtu
from tests.parallel import scenarios
from tests.support import (
    SOLVE_ON_DISK,
    call,
    finish,
    launch,
    printed,
    run,
    run_with_coarse_pictures,
)

pytestmark = pytest.mark.usefixtures("here")


def write_inputs():
    points, _, triangles = files.grid()
    values = 3 + points[:, 0] + points[:, 1]
    files.write("grid.vtu", points, [("triangle", triangles)], {"rho": values})
    np.savetxt("grid.txt", values)
    np.savetxt("cells.txt", 1 + points[triangles, 0].mean(axis=1))
    Image.fromarray(np.random.default_rng(0).integers(99, 255, (9, 7), np.uint8)).save("image.png")
    Path("pair.msh").write_text(files.SCRAMBLED_MSH)
    np.savetxt("order.txt", [1, 2, 2, 3])
    feuot.solve("disk", *scenarios.SMOOTH, h=0.3, degree=2, steps=4).save("stored")


@pytest.mark.filterwarnings("ignore::feuot.FeuotWarning")
def test_two_ranks_agree_with_one():
    write_inputs()
    expected = scenarios.few_cells() + scenarios.everything()
    serial = feuot.load("written")
    found = printed(finish(launch(["-m", scenarios.__name__, "few_cells", "everything"], ranks=2)))
    np.testing.assert_allclose(found, expected, rtol=1e-5, atol=2e-6)
    np.testing.assert_allclose(
        scenarios.fields(feuot.load("written")), scenarios.fields(serial), rtol=1e-5
    )


@pytest.mark.filterwarnings("ignore::feuot.FeuotWarning")
def test_models_and_arrays_on_two_ranks():
    found = printed(finish(launch(["-m", scenarios.__name__, "models", "arrays"], ranks=2)))
    np.testing.assert_allclose(found, scenarios.models() + scenarios.arrays(), rtol=1e-4, atol=1e-7)


@pytest.mark.filterwarnings("ignore::feuot.FeuotWarning")
def test_bounds_and_carried_fields_on_two_ranks():
    found = printed(finish(launch(["-m", scenarios.__name__, "carried", "bounds"], ranks=2)))
    carried = scenarios.carried()
    np.testing.assert_allclose(found[len(carried) :], scenarios.bounds(), rtol=1e-5)
    assert found[2 : len(carried)] == carried[2:]
    for backward, forward in (found[:2], carried[:2]):
        assert backward < 1.2 * forward < 4e-3


@pytest.mark.filterwarnings("ignore::feuot.FeuotWarning")
def test_metrics_on_two_ranks():
    found = printed(finish(launch(["-m", scenarios.__name__, "exact_metrics", "metrics"], ranks=2)))
    assert (np.abs(found[:4]) < [1e-4, 1e-2, 1e-4, 1e-2]).all()
    np.testing.assert_allclose(found[4:], scenarios.metrics(), rtol=1e-3, atol=1e-6)


@pytest.mark.slow
def test_what_only_large_jobs_do_on_two_ranks():
    path, said, forward, back = printed(
        finish(launch(["-m", scenarios.__name__, "as_if_large"], 2))
    )
    assert path < min(said, 0.01)
    assert forward < 0.5 / 64
    assert back < 1e-9
    exact = AFFINE["shear"].density
    grid, other = read_vtu(name := "large/paraview/frame_004.vtu"), meshio.read(name)
    x, density = other.points[:, :2], other.point_data["density"]
    assert density.dtype == np.float32
    assert np.abs(density - exact(x.T, 0.5)).sum() < 0.01 * density.sum()
    np.testing.assert_array_equal(vtk_to_numpy(grid.GetPointData().GetArray("density")), density)
    sides = np.diff(x[other.cells_dict["triangle"]], axis=1)
    np.testing.assert_allclose(np.abs(np.linalg.det(sides)), np.full(2 * 64**2, 64.0**-2), 1e-4)


@pytest.mark.filterwarnings("ignore::feuot.FeuotWarning")
@pytest.mark.slow
def test_three_ranks_agree_with_one():
    write_inputs()
    found = printed(finish(launch(["-m", scenarios.__name__, "two_cells"], ranks=3)))
    np.testing.assert_allclose(found, scenarios.two_cells(), rtol=1e-5)
    problem = [*SOLVE_ON_DISK, "--h", 0.15, "--steps", 1]
    numbers = printed(run_with_coarse_pictures(*problem, "--map", "-o", "out", ranks=3))
    assert numbers["ranks"] == 3
    assert numbers["cost"] == pytest.approx(printed(call(*problem))["cost"], rel=1e-4)


def bad_commands():
    """Each with a word that its message must hold."""

    def solve(*flags, mesh="square", mu0=1):
        return ["solve", "--mesh", mesh, "--mu0", mu0, "--mu1", "1 + x", *flags]

    def truncated(name, share=0.7):
        data = Path(name).read_bytes()
        Path(name).write_bytes(data[: int(share * len(data))])
        return name

    write_inputs()
    Path("file").touch()
    Path("typo.toml").write_text('mesh = "disk"\nalpah = 3\n')
    Path("cut.toml").write_text('mesh = "dis')
    Path("cut.geo").write_text("Point(1) = {0, 0")
    np.save("array.npy", np.ones((30, 30)))
    np.save("negative.npy", np.diag([1, -0.25]))
    for name in ("a.jpg", "a.tif"):
        Image.open("image.png").resize((90, 70)).save(name)
    huge = Image.new("1", (1, 1))
    huge.save("huge.bmp")
    header = Path("huge.bmp").read_bytes()
    Path("huge.bmp").write_bytes(header[:18] + (10**6).to_bytes(4, "little") * 2 + header[26:])
    call(*solve("--h", 0.3, "-o", "stopped", "--max-iterations", 2))
    truncated("stopped/checkpoint.h5")
    truncated("stopped/result.h5")
    Path("whole.vtu").write_bytes(Path("grid.vtu").read_bytes())
    return [
        (solve(mu0="-x"), "negative"),
        (solve(mu0="0/0"), "NaN"),
        (solve(mu0="foo*x"), "foo"),
        (solve(mu0="9^9^9^9"), "finite"),
        (solve(mu0="negative.npy"), "-0.25"),
        (solve(mu0="huge.bmp"), "GB"),
        (solve("--alpha", "-1e-3"), "alpha"),
        (solve("--alpha", 0), "equal masses"),
        (solve("--h", 1e-6), "GB"),
        (solve("--steps", 10000000), "GB"),
        (solve("--steps", "many"), "many"),
        (solve("--alpah", 1), "--alpha"),
        (solve("--p", 3, "--map"), "no Monge map"),
        (solve("--petsc-options", "pc_type=nonsense"), "PETSc"),
        (solve("-o", "file/out"), "cannot write"),
        (solve("-o", "stored"), "--overwrite"),
        (solve("--resume"), "-o"),
        (solve("--h", 0.3, "-o", "stopped", "--resume"), "damaged"),
        (solve(mesh="missing.msh"), "no such file"),
        (solve(mesh="cut.geo"), "cut.geo"),
        (solve(mesh="whole.vtu", mu0=truncated("grid.txt")), "values"),
        (["solve", "typo.toml"], "'alpha'"),
        (["solve", "cut.toml"], "TOML"),
        (["solve", "--mesh", "disk"], "--mu0"),
        (["plot", "stopped"], "damaged"),
        (["plot", "nowhere"], "no result"),
        (["demo", "nothing"], "no demo"),
        (["pairwise", "--mesh", "square", 1, 2, "--alpha", 0], "equal masses"),
        *(
            (solve(mu0=truncated(name)), name)
            for name in ("image.png", "a.jpg", "a.tif", "array.npy")
        ),
        *((solve(mesh=truncated(files.write_grid(name))), name) for name in files.FORMATS),
    ]


def test_bad_input_ends_on_every_rank_with_one_message():
    commands = bad_commands()
    Path("commands.json").write_text(json.dumps([command for command, _ in commands]))
    result = finish(launch(["-m", "tests.parallel.refusals", "commands.json"], ranks=2))
    first, second = printed(result)
    assert result.stderr == ""
    for (command, word), (code, out, err), other in zip(
        commands, first["commands"], second["commands"], strict=True
    ):
        assert (code, out, other) == (2, "", [2, "", ""]), (command, err)
        assert err.count("\n") == 1, command
        assert word in err, command
    assert first["raised"] == second["raised"]
    assert all(first["raised"])


def test_the_exit_code_reaches_the_launcher():
    result = run("solve", "--mesh", "disk", "--mu0", -1, "--mu1", 1, ranks=2)
    assert (result.returncode, result.stdout, result.stderr.count("feuot:")) == (2, "", 1)
    assert "Traceback" not in result.stderr
    if MPI.get_vendor()[0] != "Open MPI":  # whose launcher adds a notice of its own
        assert result.stderr.count("\n") == 1


@pytest.mark.parametrize(
    "entry",
    ["feuot.solve('disk', 1, '2 + x')", "main('solve --mesh disk --mu0 1 --mu1 2+x'.split())"],
)
def test_an_exception_on_one_rank_ends_the_job(entry):
    script = (
        "import feuot; from mpi4py import MPI; from feuot.cli.main import main\n"
        "from feuot.solvers import solver\n"
        "if MPI.COMM_WORLD.rank == 1: solver.assess = None\n" + entry
    )
    result = finish(launch(["-c", script], ranks=2), timeout=60)
    assert result.returncode != 0
    assert "TypeError" in result.stderr
