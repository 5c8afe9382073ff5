"""The manual's blocks and links. Blocks marked `text` install software or need a cluster."""

import contextlib
import io
import re
import subprocess

import nbformat
import pytest
from nbclient import NotebookClient

from feuot.cli.demo import scripts
from tests.support import ENVIRONMENT, ROOT

NUMBER = r"\d+\.?\d*(?:e-?\d+)?"


def assert_shown(printed, shown):
    """Words agree, and numbers to 2%. Counts and error estimates may vary with the processor."""
    lines = iter(printed.splitlines())
    for line in shown.splitlines():
        if line != "...":
            words = re.sub(NUMBER, "", line).split()
            found = next(each for each in lines if re.sub(NUMBER, "", each).split() == words)
            count = 0 if "error" in line else 1 if "±" in line else None
            got, wanted = ([*map(float, re.findall(NUMBER, t))][:count] for t in (found, line))
            assert got == pytest.approx(wanted, rel=0.02), found


@pytest.mark.parametrize(
    "page", ["README.md", pytest.param("docs/tutorial.md", marks=pytest.mark.slow)]
)
def test_the_blocks_run(page, here):
    text = (ROOT / page).read_text("utf-8")
    blocks = re.findall(r"^```(sh|python|output)\n(.*?)^```", text, re.M | re.S)
    assert len(blocks) > 1
    namespace, printed = {}, ""
    for language, code in blocks:
        if language == "python":
            with contextlib.redirect_stdout(io.StringIO()) as out:
                exec(code, namespace)
            printed = out.getvalue()
        elif language == "sh":
            command = ["bash", "-ec", code]
            printed = subprocess.check_output(command, env=ENVIRONMENT, timeout=150, text=True)
        else:
            assert_shown(printed, code)
    assert list(here.glob("*/path.png"))


@pytest.mark.slow
def test_the_notebook_runs(here):
    notebook = nbformat.read(ROOT / "docs" / "arrays.ipynb", 4)
    NotebookClient(notebook, timeout=150).execute(env=ENVIRONMENT)
    table, figure, masses = (cell.outputs[-1].data for cell in notebook.cells if "outputs" in cell)
    assert "<table" in table["text/html"]
    assert "image/png" in figure
    first, middle, last = map(float, re.findall(NUMBER, masses["text/plain"]))
    assert first < middle < last


def test_the_gallery_has_every_demo():
    gallery = (ROOT / "docs" / "gallery.md").read_text("utf-8")
    assert set(re.findall(r"images/(\w+)\.png", gallery)) == set(scripts())


def test_the_links_lead_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for target, anchor in re.findall(
            r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")
        ):
            linked = page.parent / target if target else page
            assert linked.exists(), (page, target)
            if anchor:
                titles = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.M)
                assert anchor in [
                    re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles
                ]
