"""feuot replaces and removes only what it wrote itself, and never an input."""

import json
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from PIL import Image

import feuot
from feuot.solvers.solver import Solver
from tests.support import ROOT, call, printed

pytestmark = pytest.mark.usefixtures("here")

SMALL = ["--mesh", "interval", "--h", 0.1, "--steps", 2, "--tol", 1e-2]
PAIR = [*SMALL, "--mu0", "2 + x", "--mu1", "3 - x"]


def small(**options):
    return feuot.solve("interval", "2 + x", "3 - x", h=0.1, steps=2, tol=1e-2, **options)


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def refusal(result):
    assert (result.returncode, result.stdout) == (2, "")
    return result.stderr


def test_pictures_that_are_the_inputs_stay():
    for name, turn in (("source.png", 1), ("target.png", -1)):
        Image.fromarray(np.arange(64, 128, dtype=np.uint8).reshape(8, 8)[::turn]).save(name)
    Figure().savefig("map.pdf")
    before = contents(".")
    command = ["solve", "--mesh", "grid", "--mu0", "source.png", "--mu1", "target.png", "-o", "."]
    assert [call(*command, *more).returncode for more in ([], ["--overwrite"])] == [0, 0]
    assert "source.png is an input" in refusal(call("plot", "."))
    assert before.items() <= contents(".").items()


def command(*words):
    def run(folder):
        result = call(*(str(word).replace("DIR", str(folder)) for word in words))
        if result.returncode:
            raise feuot.InputError(refusal(result))

    return run


WRITERS = {
    "solve": command("solve", *PAIR, "--map", "--estimate-error", "-o", "DIR", "--overwrite"),
    "resume": command("solve", *PAIR, "--checkpoint-every", 0, "-o", "DIR", "--resume"),
    "barycenter": command("barycenter", *SMALL, "2 + x", "3 - x", "-o", "DIR", "--overwrite"),
    "sweep": command("sweep", *PAIR, "--alpha", 1, "-o", "DIR", "--overwrite"),
    "pairwise": command("pairwise", *SMALL, 1, "1 + x", "-o", "DIR", "--overwrite"),
    "plot": command("plot", "saved", "--dpi", 10, "-o", "DIR"),
    "mesh": command("mesh", "interval", "-o", "DIR/mesh.xdmf"),
    "bench": command("bench", "--merge", "run.json", "-o", "DIR"),
    "demo": command("demo", "experiment1", "--quick", "-o", "DIR"),
    "checkpoint=": lambda folder: small(checkpoint=folder, checkpoint_every=0, overwrite=True),
    "save": lambda folder: small().save(folder, overwrite=True),
    "Solution.plot": lambda folder: small().plot(folder / "path.png"),
    "MongeMap.plot": lambda folder: small().monge().plot(folder / "map.pdf"),
}
BYSTANDERS = ["source.png", "map.pdf", "path.gif", "convergence.svg", "paraview/frame_900.vtu"]
RUN = {"format_version": 1, "ranks": 1, "unknowns": 1, "iterations": 1, "converged": True}
RUN |= {"seconds": 1.0, "phases": {"all": 1.0}, "peak_bytes": 1}
RUN |= {"study": {"kind": "weak", "shape": "cube", "h": 1, "steps": 1, "degree": 1}}


@pytest.mark.usefixtures("quick_pictures")
@pytest.mark.parametrize("writer", WRITERS)
def test_foreign_files_under_any_of_its_names_are_unchanged(writer, here):
    small().save("saved")
    Path("run.json").write_text(json.dumps(RUN))
    WRITERS[writer](own := here / "own")
    written = sorted(str(path.relative_to(own)) for path in contents(own))
    hidden = [f".{name}.partial" for name in written if "/" not in name]
    extras = [*BYSTANDERS, *hidden, "checkpoint.h5", "estimate/checkpoint.h5"]

    def check(files, after_a_run):
        folder = Path(tempfile.mkdtemp(dir=here))
        if after_a_run:
            shutil.copytree(own, folder, dirs_exist_ok=True)
        for name, content in files.items():
            (folder / name).parent.mkdir(exist_ok=True)
            (folder / name).write_bytes(content)
        before = contents(folder)
        try:
            WRITERS[writer](folder)
        except feuot.InputError as error:
            assert "is in the way" in str(error)  # noqa: PT017
            assert contents(folder) == before
            return False
        assert {name: (folder / name).read_bytes() for name in files} == files
        return True

    for name in written:
        assert not check({name: b"mine"}, after_a_run=True), name
    beside = set(BYSTANDERS + hidden) - set(written)
    assert check(dict.fromkeys(beside, b"mine"), after_a_run=True)

    @settings(max_examples=2 if writer == "demo" else 6)
    @given(
        st.dictionaries(st.sampled_from(written + extras), st.binary(min_size=1), min_size=1),
        st.booleans(),
    )
    def for_any_files(files, after_a_run):
        check(files, after_a_run)

    for_any_files()


@pytest.mark.parametrize("kind", ["file", "link", "folder"])
def test_the_refusal_comes_before_the_work(kind, monkeypatch):
    monkeypatch.delattr(Solver, "solve")
    Path("out").mkdir()
    path = Path("out/path.png")
    {"file": path.touch, "link": lambda: path.symlink_to("gone"), "folder": path.mkdir}[kind]()
    assert "path.png is in the way" in refusal(call("solve", *PAIR, "-o", "out", "--overwrite"))


@pytest.mark.usefixtures("quick_pictures")
def test_a_new_result_removes_its_predecessors_pictures_but_none_that_was_named():
    assert call("solve", *PAIR, "--map", "-o", "out").returncode == 0
    assert call("plot", "out", "--format", "svg").returncode == 0
    s = small()
    s.plot("out/path.pdf")
    s.plot("out/path.pdf")
    s.save("out", overwrite=True)
    left = {path.name for path in Path("out").iterdir()}
    assert left == {".feuot", "result.h5", "summary.json", "path.pvd", "paraview", "path.pdf"}


def test_an_empty_temporary_file_can_be_drawn_into():
    with tempfile.NamedTemporaryFile(suffix=".png", dir=".") as file:
        small().plot(file.name, dpi=20)
        assert Image.open(file.name).format == "PNG"


@pytest.mark.usefixtures("quick_pictures")
def test_its_own_files_are_not_replaced_while_they_are_inputs():
    small().save("out")
    assert call("mesh", "interval", "-o", "line.xdmf").returncode == 0
    before, frame = contents("."), "out/paraview/frame_001.vtu:density"
    s = feuot.solve("line.xdmf", frame, 1)
    for words in [
        ["solve", "--mesh", "line.xdmf", "--mu0", frame, "--mu1", 1, "-o", "out", "--overwrite"],
        ["mesh", "line.xdmf", "-o", "line.xdmf"],
        ["mesh", "line.xdmf", "-o", "line.xmf"],  # which would share line.h5
    ]:
        assert "is an input" in refusal(call(*words))
    with pytest.raises(feuot.InputError, match="is an input"):
        s.save("out", overwrite=True)
    assert contents(".") == before
    feuot.solve("line.xdmf", "out/path.pvd:density@1", 1, checkpoint="out", overwrite=True)
    assert Path("out/path.pvd").exists()
    assert len(contents("out/paraview")) == 3


@pytest.mark.parametrize("version", [1, 2])
def test_folders_of_earlier_releases_can_be_overwritten(version, coarse_pictures):
    """Their pictures are drawn as today's are, their frames not. None has a record."""
    assert call("solve", *PAIR, "--steps", 4, "--map", "-o", "old").returncode == 0
    for ending in ("pdf", "svg"):
        small().plot(f"old/path.{ending}", dpi=20)
    shutil.rmtree("old/.feuot")
    for frame in Path("old/paraview").glob("*.vtu"):
        shutil.copy(ROOT / "tests" / "io" / "format2-frame.vtu", frame)
    shutil.copytree(ROOT / "tests" / "io" / f"format{version}", "old", dirs_exist_ok=True)
    Figure((10, 8)).savefig("old/map.pdf")
    Figure().savefig("old/source.png")
    kept = {path.name for path in Path("old").iterdir()}
    assert "--overwrite" in refusal(call("solve", *PAIR, "-o", "old"))
    cost = printed(call("solve", *PAIR, "-o", "old", "--overwrite", "--json"))["cost"]
    assert feuot.load("old").cost == cost
    gone = kept - {path.name for path in Path("old").iterdir()}
    assert gone == {"checkpoint.h5", "map.png", "path.pdf", "path.svg"}
    assert len(contents("old/paraview")) == 3
