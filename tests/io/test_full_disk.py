"""The numbers reach the user whatever happens to the files."""

import errno
import io
import json
import shutil
import sys
from pathlib import Path

import pytest

import feuot
from feuot.cli.main import main
from feuot.solvers.solver import Solver
from tests.support import call, files_up_to, printed

pytestmark = pytest.mark.usefixtures("here")

PROBLEM = ("square", "1 + x", "2 - y")
SOLVE = ["solve", "--mesh", "square", "--h", 0.1, "--mu0", "1 + x", "--mu1", "2 - y", "--json"]


def names(folder):
    return {path.name for path in Path(folder).iterdir()} - {".feuot"}


@pytest.fixture(scope="module")
def cost():
    return feuot.solve(*PROBLEM, h=0.1).cost


@pytest.mark.parametrize("more", [[], ["--accuracy", 1e-2]])
def test_room_is_checked_before_the_solve(more, monkeypatch):
    usage = shutil.disk_usage(".")._replace(free=50_000)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    monkeypatch.delattr(Solver, "solve")
    result = call(*SOLVE, *more, "-o", "out")
    assert result.returncode == 2
    assert "no space" in result.stderr


def test_a_result_that_just_fits_is_not_refused(monkeypatch):
    s = feuot.solve("disk", "2 + x", 1, h=0.2, degree=2)
    s.save("first")
    size = sum(path.stat().st_size for path in Path("first").rglob("*"))
    usage = shutil.disk_usage(".")
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=size))
    s.save("second")
    size = Path("first/result.h5").stat().st_size  # the frames may compress to almost nothing
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=0.8 * size))
    with pytest.raises(feuot.InputError, match="no space"):
        s.save("third")


@pytest.mark.parametrize("limit", [600, 5_000, 40_000])
def test_the_numbers_are_printed_although_nothing_can_be_saved(limit, cost):
    with files_up_to(limit):
        result = call(*SOLVE, "-o", "out", "--checkpoint-every", 0)
    assert printed(result, code=2)["cost"] == cost
    assert "a checkpoint was not saved" in result.stderr
    assert "cannot write out/result.h5: File too large" in result.stderr
    assert names("out") == set()


def test_a_failed_checkpoint_warns_and_the_solve_goes_on(cost):
    with files_up_to(150_000), pytest.warns(feuot.FeuotWarning, match="checkpoint was not saved"):
        s = feuot.solve(*PROBLEM, h=0.1, checkpoint="out", checkpoint_every=0)
    assert s.cost == feuot.load("out").cost == cost
    assert names("out") == {"result.h5", "summary.json"}


def test_a_solve_returns_its_result_although_it_cannot_be_stored(cost):
    with files_up_to(5_000), pytest.warns(feuot.FeuotWarning, match="result was not saved"):
        assert feuot.solve(*PROBLEM, h=0.1, checkpoint="out").cost == cost


def test_a_failed_write_leaves_the_old_file():
    s = feuot.solve("interval", 1, "1 + x")
    s.plot("path.png", dpi=30)
    assert call("mesh", "square", "--h", 0.5, "-o", "square.msh").returncode == 0
    before = {name: Path(name).read_bytes() for name in names(".")}
    with files_up_to(2_000):
        with pytest.raises(feuot.InputError, match="cannot write"):
            s.plot("path.png", dpi=30)
        assert call("mesh", "square", "-o", "square.msh").returncode == 2
    assert {name: Path(name).read_bytes() for name in names(".")} == before


@pytest.mark.usefixtures("quick_pictures")
@pytest.mark.parametrize(("number", "code"), [(errno.EPIPE, 141), (errno.ENOSPC, 2)])
def test_the_files_are_written_although_nothing_can_be_printed(number, code, cost, monkeypatch):
    class Closed(io.StringIO):
        def write(self, _):
            raise OSError(number, "it is closed")

    for name in ("stdout", "stderr"):
        monkeypatch.setattr(sys, name, Closed())
    assert main([*map(str, SOLVE), "-o", "out"]) == code
    assert json.loads(Path("out/summary.json").read_text())["cost"] == cost
