import csv
import json
import os
import pty
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import feuot
from tests import files
from tests.support import ENVIRONMENT, ROOT, call, printed, run, run_with_coarse_pictures

pytestmark = pytest.mark.usefixtures("here", "coarse_pictures")

PROBLEM = ["--mesh", "square", "--h", "1/8", "--mu0", "1 + x", "--mu1", "2 - y"]


def rows(path):
    return list(csv.reader(Path(path).read_text("utf-8-sig").splitlines()))


def test_solve_writes_its_folder():
    result = call(
        "solve", *PROBLEM, "--alpha", 4, "--map", "--estimate-error", "-o", "out", "--json"
    )
    numbers, s = printed(result), feuot.solve("square", "1 + x", "2 - y", alpha=4, h=1 / 8)
    names = set(numbers) - {"ranks", "map", "discretization_error"}
    assert {name: getattr(s, name) for name in names} == {name: numbers[name] for name in names}
    assert numbers["map"]["cost"] == pytest.approx(s.cost, rel=0.05)
    assert 0 < numbers["discretization_error"] < 0.05
    assert len(result.stderr.splitlines()) < 6
    summary = json.loads(Path("out/summary.json").read_text())
    assert summary["options"]["mu1"] == "2 - y"
    assert summary["versions"]["feuot"] == feuot.__version__
    assert b'Name="psi"' in Path("out/paraview/frame_000.vtu").read_bytes()
    assert all(Image.open(f"out/{name}.png").width > 800 for name in ("path", "map"))
    assert call("solve", *PROBLEM, "-o", "out").returncode == 2
    assert call("solve", *PROBLEM, "-o", "out", "--overwrite").returncode == 0
    assert not Path("out/map.png").exists()


def test_the_iteration_limit_keeps_the_output():
    result = call("solve", *PROBLEM, "--max-iterations", 2, "-o", "out", "--json")
    assert printed(result, code=3)["converged"] is False
    assert "warning: not converged" in result.stderr
    assert Path("out/path.png").exists()


def test_problem_file():
    Path("case").mkdir()
    points, _, triangles = files.grid()
    files.write("case/grid.vtu", points, [("triangle", triangles)], {"rho": 1 + points[:, 0]})
    text = 'mesh = "grid.vtu"\nmu0 = "grid.vtu:rho"\nmu1 = 3\nalpha = 7\n'
    text += 'max-iterations = 900\nnormalize = true\noutput = "out"\n'
    Path("case/problem.toml").write_text(text.replace("\n", "\r\n"), "utf-16")
    numbers = printed(call("solve", "case/problem.toml", "--alpha", 2, "--no-normalize", "--json"))
    assert numbers["cost"] == pytest.approx(feuot.solve("case/grid.vtu", "1 + x", 3, alpha=2).cost)
    assert Path("case/out/result.h5").exists()


def test_sweep():
    assert call("sweep", *PROBLEM, "--alpha", "0,1,100", "-o", "out").returncode == 0
    header, *table = rows("out/sweep.csv")
    for row in table:
        single = feuot.solve("square", "1 + x", "2 - y", h=1 / 8, alpha=float(row[0]))
        assert float(row[header.index("cost")]) == pytest.approx(single.cost, rel=1e-4)
    assert len(table) == 3
    assert json.loads(Path("out/sweep.json").read_text())["options"]["alpha"] == [0, 1, 100]
    assert (
        call("sweep", *PROBLEM, "--max-iterations", 2, "-o", "out", "--overwrite").returncode == 3
    )
    assert rows("out/sweep.csv")[1][header.index("converged")] == "false"
    assert Path("out/sweep.png").exists()


def test_pairwise():
    names = ["=1+1.npy", "größe, 2.npy", "7e0"]
    for name, array in zip(names, (np.eye(2), np.ones((2, 2))), strict=False):
        np.save(name, array)
    assert call("pairwise", *PROBLEM[:4], *names, "-o", "out").returncode == 0
    header, *table = rows("out/distances.csv")
    assert header[1:] == ["'=1+1.npy", "größe, 2.npy", "'7e0"]
    assert float(table[1][3]) == pytest.approx(0.6)
    assert (
        call("pairwise", *PROBLEM[:4], *names, "--max-iterations", 2, "-o", "bad").returncode == 3
    )
    assert rows("bad/distances.csv")[1][2].startswith("not converged")
    assert Path("bad/distances.png").exists()


@pytest.mark.slow
def test_bench():
    size, old = ["--h", 0.1, "--steps", 4], ROOT / "tests" / "cli" / "scaling-run-1.json"
    assert run("bench", "--strong", "--ranks", "1,2", *size, "-o", "first").returncode == 0
    assert call("bench", "--weak", "--here", *size, "-o", "second").returncode == 0
    third = run_with_coarse_pictures("bench", "--weak", "--here", *size, "-o", "third", ranks=2)
    assert third.returncode == 0
    assert call("bench", "--merge", "first", "second", "third", old, "-o", "all").returncode == 0
    header, *table = rows("all/scaling.csv")
    assert table.pop(2)[0].endswith("(solve alone)")
    phases = dict(zip(header[8:], map(float, table[1][8:]), strict=True))
    assert min(phases[name] for name in ("tracing", "map", "frames", "pictures")) > 0
    assert {path.suffix for path in Path("second").iterdir() if path.name[0] != "."} == {".json"}
    assert [(row[0].split()[0], row[1]) for row in table] == [
        ("strong", "1"),
        ("strong", "2"),
        ("weak", "1"),
        ("weak", "2"),
    ]
    unknowns = [int(row[header.index("unknowns")]) for row in table]
    assert unknowns[0] == unknowns[1]
    assert unknowns[3] / unknowns[2] == pytest.approx(2, rel=0.15)
    assert {"efficiency", "memory per rank (MB)", "projection", "iterations"} <= set(header)
    assert Path("all/scaling.png").exists()


def test_version_and_info():
    assert run("--version").stdout == f"feuot {feuot.__version__}\n"
    assert printed(call("info", "--json"))["dolfinx"].startswith("0.11")


def test_a_terminal_gets_a_bar():
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "feuot", "solve", *PROBLEM]
    subprocess.run(
        command, stderr=theirs, stdout=subprocess.DEVNULL, env=ENVIRONMENT, timeout=120, check=True
    )
    os.close(theirs)
    assert b"%|" in os.read(ours, 10000)
