"""Running the product as a user does, and measuring its Functions with DOLFINx alone."""

import contextlib
import io
import json
import os
import resource
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import ufl
from dolfinx import fem

from feuot.cli.main import main

ROOT = Path(__file__).parents[1]
BIN = Path(sys.executable).parent
ENVIRONMENT = os.environ | {
    "PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}",
    "PYTHONPATH": str(ROOT),
    "PYTHONDONTWRITEBYTECODE": "",  # or each of some 200 processes would parse the package anew
}
QUICK_TO_COMPILE = {"cffi_extra_compile_args": ["-O0"]}

SOLVE_ON_DISK = ["solve", "--mesh", "disk", "--mu0", "2 + x", "--mu1", "1 + y^2", "--json"]


def launch(arguments, ranks=1, **variables):
    """Start Python with these arguments, in a process group of its own."""
    mpiexec = [shutil.which("mpiexec", path=ENVIRONMENT["PATH"]), "-n", str(ranks)]
    command = [*(mpiexec if ranks > 1 else []), sys.executable, *map(str, arguments)]
    return subprocess.Popen(
        command,
        env=ENVIRONMENT | variables,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )


def finish(process, timeout=150):
    try:
        out, err = process.communicate(timeout=timeout)
    except subprocess.TimeoutExpired:
        os.killpg(process.pid, signal.SIGKILL)
        raise
    return subprocess.CompletedProcess(process.args, process.returncode, out, err)


def run(*arguments, ranks=1, **variables):
    """The feuot command in processes of its own."""
    return finish(launch(["-m", "feuot", *arguments], ranks, **variables))


def run_with_coarse_pictures(*arguments, ranks):
    """As `run`, for a test whose subject is not the pictures."""
    return finish(launch(["-m", "tests.coarse_pictures", *arguments], ranks))


def call(*arguments):
    """The feuot command in this process, which is quicker."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        code = main([str(word) for word in arguments])
    return subprocess.CompletedProcess(arguments, code, out.getvalue(), err.getvalue())


def printed(result, code=0):
    assert result.returncode == code, result.stderr
    return json.loads(result.stdout)


def integral(integrand, mesh):
    form = fem.form(integrand * ufl.dx(mesh, degree=6), jit_options=QUICK_TO_COMPILE)
    return mesh.comm.allreduce(fem.assemble_scalar(form))


def nodal(function):
    """The nodes, of shape (dimension, n), and the values, of shape (n,) or (components, n)."""
    V = function.function_space
    x = V.tabulate_dof_coordinates()[:, : V.mesh.geometry.dim].T
    return x, function.x.array.reshape(x.shape[1], -1).T.squeeze()


def rms_error(function, exact):
    x, values = nodal(function)
    return np.sqrt(((values - exact(x)) ** 2).sum() / x.shape[1])


def order(sizes, errors):
    return np.polyfit(np.log(sizes), np.log(np.abs(errors)), 1)[0]


@contextlib.contextmanager
def files_up_to(size):
    """A larger file cannot be written, as under a quota."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
