"""The manual's blocks and links. Blocks marked `text` install software or need a cluster."""

import re
import subprocess

import pytest

from tests.support import ENVIRONMENT, ROOT


@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md"])
def test_the_blocks_run(page, here):
    blocks = re.findall(
        r"^```(sh|python)\n(.*?)^```", (ROOT / page).read_text("utf-8"), re.M | re.S
    )
    assert len(blocks) > 1
    namespace = {}
    for language, code in blocks:
        if language == "python":
            exec(code, namespace)
        else:
            subprocess.run(["bash", "-ec", code], env=ENVIRONMENT, timeout=150, check=True)
    assert list(here.glob("*/path.png"))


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
