"""Installations that are not as they should be."""

import ctypes.util
import re
import sys
from pathlib import Path

import numpy as np
import pytest
from dolfinx import mesh
from mpi4py import MPI

import feuot
from feuot.cli import first_run
from feuot.mesh import cell_maps, deformation, locator, walking
from feuot.runtime import stack
from feuot.solvers.multigrid import loops
from tests.support import call, finish, launch, printed, run

pytestmark = pytest.mark.usefixtures("here")

PROBLEM = ["solve", "--mesh", "interval", "--mu0", 1, "--mu1", 2, "--json"]


def assert_refused(result, advice):
    assert result.returncode == 2
    assert result.stderr.count("\n") == 1
    assert advice in result.stderr


@pytest.mark.parametrize("variable", ["OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS"])
def test_a_foreign_launcher(variable):
    assert_refused(run(*PROBLEM, "-o", "out", **{variable: "2"}), "another MPI")
    assert not Path("out").exists()


def test_independent_tasks_are_refused_only_a_solve_that_they_would_all_repeat(monkeypatch):
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "2")
    monkeypatch.setenv("SLURM_PROCID", "1")
    stack.check()
    assert feuot.jax.cost(np.ones(4), np.full(4, 2.0)) == pytest.approx(0.01)
    assert printed(call("info", "--json"))["ranks"] == 1
    own = mesh.create_unit_interval(MPI.COMM_SELF, 4)
    for alone in (feuot.solve(own, 1, 2), feuot.solve("interval", 1, 2, comm=MPI.COMM_SELF)):
        assert alone.cost == pytest.approx(0.01)
    for repeated in [
        lambda: feuot.solve("interval", 1, 2),
        lambda: feuot.solve(mesh.create_unit_interval(MPI.COMM_WORLD, 4), 1, 2),
        lambda: feuot.sweep("interval", 1, 2),
        lambda: feuot.pairwise("interval", [1, 2]),
    ]:
        with pytest.raises(feuot.InputError, match="another MPI"):
            repeated()


def test_a_missing_compiler(here):
    assert_refused(run(*PROBLEM, CC="no-such-compiler", XDG_CACHE_HOME=str(here)), "install gcc")


def test_missing_gmsh_libraries(here):
    Path("gmsh.py").write_text("raise OSError('libGLU.so.1: cannot open shared object file')")
    assert_refused(run("mesh", "disk", "-o", "disk.msh"), "libglu1-mesa")


def test_complex_petsc(monkeypatch):
    from petsc4py import PETSc

    monkeypatch.setattr(PETSc, "ScalarType", np.complex128)
    with pytest.raises(feuot.InputError, match="dolfinx-solver-real"):
        stack.check()


@pytest.mark.slow
def test_unusable_and_stale_caches(here):
    Path("file").touch()

    def solve(cache):  # compiling is quicker unoptimised
        variables = {"XDG_CACHE_HOME": str(cache), "NUMBA_CACHE_DIR": str(cache), "NUMBA_OPT": "0"}
        result = run(*PROBLEM, **variables)
        assert printed(result)["cost"] == pytest.approx(0.01)
        return result.stderr

    solve(here / "file" / "cache")
    assert solve(here / "cache").count("feuot: compiling") == 1
    assert solve(here / "cache") == ""
    damaged = [
        path for ending in ("so", "nbi", "nbc") for path in here.glob(f"cache/**/*.{ending}")
    ]
    for path in damaged:
        path.write_bytes(b"cut short")
    next(here.glob("cache/fenics/*.cached")).unlink()
    assert len(damaged) >= 3
    assert "feuot: compiling" in solve(here / "cache")


def test_what_a_first_run_compiles_ahead_is_what_the_job_uses():
    kernels = loops.relax, loops.restrict, walking.walk_cells, locator._search
    kernels += cell_maps._interpolate, deformation.jacobian_determinants
    feuot.solve("disk", 1, "2 + x", h=0.3).density(0.5)
    used = [list(kernel.signatures) for kernel in kernels]
    first_run.prepare_later_kernels()
    assert [kernel.signatures for kernel in kernels] == used
    assert [len(each) for each in used[2:]] == [1] * 4


@pytest.mark.parametrize(
    "imports",
    ["dolfinx.fem.petsc, h5py, netCDF4, feuot", "feuot, h5py, netCDF4, dolfinx.fem.petsc"],
)
def test_the_order_of_imports_does_not_matter(imports):
    script = f"import {imports}; feuot.solve('interval', 1, 2).save('out')"
    script += "; h5py.File('out/result.h5'); netCDF4.Dataset('a.nc', 'w').close()"
    result = finish(launch(["-c", script]))
    assert (result.returncode, result.stderr) == (0, "")


def test_the_import_hook_lets_another_allocator_serve_all_libraries():
    """A module loaded with RTLD_DEEPBIND frees the allocator's memory with the C library."""
    allocator = ctypes.util.find_library("jemalloc") or pytest.skip("jemalloc is not installed")
    script = "import dolfinx.fem.petsc, h5py, netCDF4; netCDF4.Dataset('a.nc', 'w').close()"
    script += "; file = h5py.File('a.h5', 'w'); file['text'] = ['a', 'b']; file['text'][:]"
    result = finish(launch(["-c", script], LD_PRELOAD=allocator))
    assert (result.returncode, result.stderr) == (0, "")


def test_the_import_hook_takes_the_keywords_of_a_finder():
    (hook,) = (each for each in sys.meta_path if type(each).__module__ == "_feuot_imports")
    assert hook.find_spec("json", path=None, target=None) is None


KERNEL = """
import resource, sys
from feuot.runtime.jit import kernel

@kernel
def scaled(x):
    return {} * x

resource.setrlimit(resource.RLIMIT_FSIZE, (int(sys.argv[1]), -1))
print(scaled(1), scaled(1.5), len(scaled.stats.cache_hits))
"""


@pytest.mark.slow
def test_a_kernel_never_runs_the_code_of_another_version(here):
    def run_version(factor, quota=-1):
        Path("module.py").write_text(KERNEL.format(factor))
        return finish(launch(["module.py", quota], NUMBA_CACHE_DIR="cache")).stdout

    assert run_version(2) == "2 3.0 0\n"
    assert run_version(30, quota=3_000) == "30 45.0 0\n"  # an index would fit, but no code
    assert run_version(30) == "30 45.0 0\n"
    assert run_version(30) == "30 45.0 2\n"
    first, second = here.rglob("*.nbc")  # as if two ranks had saved under each other's names
    for old, new in ((first, "spare"), (second, first), (Path("spare"), second)):
        old.rename(new)
    assert run_version(30) == "30 45.0 0\n"
    assert not list(here.rglob("*.tmp"))


@pytest.mark.parametrize("missing", ["mpi4py", "dolfinx"])
def test_a_platform_without_the_wheels_is_told_what_to_do(missing):
    script = f"import sys; sys.modules['{missing}'] = None; import feuot; feuot.solve"
    assert "conda-forge" in finish(launch(["-c", script])).stderr.splitlines()[-1]


def test_start_up_is_lazy():
    script = "import feuot, sys; feuot.solve('interval', 1, 2)"
    script += "; print({'matplotlib', 'gmsh', 'meshio'} & set(sys.modules))"
    assert finish(launch(["-c", script])).stdout == "set()\n"


def test_a_killed_slurm_job_leaves_no_shared_memory_for_its_next_start():
    script = "import feuot; print(open('/proc/self/maps').read())"
    result = finish(launch(["-c", script], ranks=2, SLURM_JOB_ID="7"))
    assert result.returncode == 0, result.stderr
    assert not [
        name for name in re.findall(r"/dev/shm/mpich_shm_\w+", result.stdout) if Path(name).exists()
    ]
