"""Installations that are not as they should be."""

import re
from pathlib import Path

import numpy as np
import pytest

import feuot
from feuot.runtime import stack
from tests.support import finish, launch, printed, run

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


def test_unusable_and_stale_caches(here):
    Path("file").touch()
    nowhere = str(here / "file" / "cache")
    assert printed(run(*PROBLEM, XDG_CACHE_HOME=nowhere, NUMBA_CACHE_DIR=nowhere))[
        "cost"
    ] == pytest.approx(0.01)
    caches = {"XDG_CACHE_HOME": str(here / "cache"), "NUMBA_CACHE_DIR": str(here / "cache")}
    printed(run(*PROBLEM, **caches))
    damaged = [
        path for ending in ("so", "nbi", "nbc") for path in here.glob(f"cache/**/*.{ending}")
    ]
    for path in damaged:
        path.write_bytes(b"cut short")
    next(here.glob("cache/fenics/*.cached")).unlink()
    assert len(damaged) >= 3
    assert printed(run(*PROBLEM, **caches))["cost"] == pytest.approx(0.01)


@pytest.mark.parametrize(
    "imports",
    ["dolfinx.fem.petsc, h5py, netCDF4, feuot", "feuot, h5py, netCDF4, dolfinx.fem.petsc"],
)
def test_the_order_of_imports_does_not_matter(imports):
    script = f"import {imports}; feuot.solve('interval', 1, 2).save('out')"
    script += "; h5py.File('out/result.h5'); netCDF4.Dataset('a.nc', 'w').close()"
    result = finish(launch(["-c", script]))
    assert (result.returncode, result.stderr) == (0, "")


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
