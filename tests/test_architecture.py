import ast
import tomllib
from collections import Counter

import feuot
from tests.support import ROOT

LAYERS = """errors runtime model settings geometry discretization inputs solvers estimates monge
    outputs pipeline result monge_map solution barycenters
    api __init__ jax torch cli __main__""".split()  # noqa: SIM905
SOURCES = [path for path in (ROOT / "feuot").rglob("*.py") if not path.name.startswith("__")]


def imported(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("feuot"):
            parts = node.module.split(".")
            yield from parts[1:2] or [alias.name for alias in node.names]


def test_imports_point_one_way():
    for path in (ROOT / "feuot").rglob("*.py"):
        own = path.relative_to(ROOT / "feuot").parts[0].removesuffix(".py")
        assert all(LAYERS.index(name) <= LAYERS.index(own) for name in imported(path)), path


def test_one_name_means_one_thing():
    classes = [
        node.name
        for path in SOURCES
        for node in ast.parse(path.read_text("utf-8")).body
        if isinstance(node, ast.ClassDef)
    ]
    for names in (classes, [path.name for path in SOURCES]):
        assert [name for name, count in Counter(names).items() if count > 1] == []


def test_only_the_model_tests_the_exponent():
    for path in SOURCES:
        if path.parent.name != "model":
            for node in ast.walk(ast.parse(path.read_text("utf-8"))):
                if isinstance(node, ast.Compare):
                    assert ast.unparse(node.left).split(".")[-1] != "p", (path, node.lineno)


def test_the_wheel_lists_every_package():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    found = {
        ".".join(path.parent.relative_to(ROOT).parts) for path in (ROOT / "feuot").rglob("*.py")
    }
    assert found <= set(listed)


def test_the_public_names_are_documented():
    reference = (ROOT / "docs" / "reference.md").read_text()
    s = feuot.solve("interval", 1, 2)
    for name in [*dir(feuot), *dir(s), *dir(s.monge())]:
        assert name.startswith("_") or f"`{name}" in reference or f".{name}" in reference, name
