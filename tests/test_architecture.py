import ast
import doctest
import inspect
import re
import tomllib
from collections import Counter

import pytest

import feuot
from feuot.models.fixed_ends import FixedEnds
from feuot.models.source import Source
from tests.support import ROOT

LAYERS = """errors runtime mesh fem data geodesics models settings solvers adapt duality io plotting
    driver results options api __init__ jax torch cli __main__""".split()  # noqa: SIM905
PACKAGE = ROOT / "feuot"
SOURCES = [path for path in PACKAGE.rglob("*.py") if not path.name.startswith("__")]
MODELS = [path for path in SOURCES if path.parent.name == "models"]

MODEL_OPTIONS = {"p", "alpha", "source", "congestion", "weights"}
PARTS = {"source": {"name", *dir(Source)}, "ends": set(dir(FixedEnds))}

ALLOWED = {
    "node_pass.py": {"terms.congestion"},  # the fused kernel
    "monge.py": {"model.why_no_map"},  # the model's own reason, which is raised
    "settings.py": {"self.weights", "weights"},  # checks of what the user typed
    "api.py": {"alpha"},
    "batch_commands.py": {"arguments.alpha"},
}


def parsed(path):
    return ast.parse(path.read_text("utf-8"))


MODEL_CLASSES = {n.name for path in MODELS for n in parsed(path).body if type(n) is ast.ClassDef}


def run_time_nodes(node):
    """All but what only a type checker sees."""
    for child in ast.iter_child_nodes(node):
        if not (isinstance(child, ast.If) and "TYPE_CHECKING" in ast.unparse(child.test)):
            yield child
            yield from run_time_nodes(child)


def imported(path):
    for node in run_time_nodes(parsed(path)):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("feuot"):
            parts = node.module.split(".")
            yield from parts[1:2] or [alias.name for alias in node.names]


def test_imports_point_one_way():
    for path in PACKAGE.rglob("*.py"):
        own = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        assert all(LAYERS.index(name) <= LAYERS.index(own) for name in imported(path)), path


def test_the_tests_mirror_the_folders():
    for folder in PACKAGE.glob("*/__init__.py"):
        assert any((ROOT / "tests" / folder.parent.name).glob("test_*.py")), folder.parent


def test_one_name_means_one_thing():
    classes = [
        node.name
        for path in SOURCES
        for node in ast.parse(path.read_text("utf-8")).body
        if isinstance(node, ast.ClassDef)
    ]
    for names in (classes, [path.name for path in SOURCES]):
        assert [name for name, count in Counter(names).items() if count > 1] == []


def conditions(tree):
    """The expressions whose values decide a branch or a comparison."""
    for node in ast.walk(tree):
        if isinstance(node, ast.If | ast.IfExp | ast.While | ast.Assert):
            yield node.test
        elif isinstance(node, ast.comprehension):
            yield from node.ifs
        elif isinstance(node, ast.Match):
            yield node.subject
        elif isinstance(node, ast.BoolOp):
            yield from node.values[:-1]
        elif isinstance(node, ast.Compare):
            yield from (node.left, *node.comparators)


def operands(node):
    """The names and attributes that a condition looks at directly, and not through a method."""
    match node:
        case ast.Name() | ast.Attribute():
            yield node
        case ast.Call(func=ast.Name(id="isinstance" | "issubclass" | "type" | "hasattr" | "bool")):
            for argument in node.args:
                yield from operands(argument)
        case ast.NamedExpr():
            yield from operands(node.value)
        case ast.BoolOp() | ast.UnaryOp() | ast.Compare() | ast.Tuple():
            for child in ast.iter_child_nodes(node):
                yield from operands(child)
        case ast.BinOp(op=ast.BitOr()):
            yield from (*operands(node.left), *operands(node.right))


def model_tests(text):
    """Where code branches on a model's class, on an attribute of its parts, or on its options."""
    for condition in conditions(ast.parse(text)):
        for node in operands(condition):
            *owners, last = names = ast.unparse(node).split(".")
            part = PARTS.get(owners[-1]) if owners else None
            of_a_part = "model" in names or "kinetic" in owners or (part and last in part)
            if of_a_part or last in MODEL_CLASSES | MODEL_OPTIONS:
                yield ".".join(names)


def test_only_the_models_test_which_model_it_is():
    found = {
        path.name: set(model_tests(path.read_text("utf-8")))
        for path in SOURCES
        if path not in MODELS
    }
    assert {name: tests for name, tests in found.items() if tests} == ALLOWED


@pytest.mark.parametrize(
    "code",
    [
        "if problem.model.kinetic.congestion: pass",
        "x = 1 if settings.p == 1 else 2",
        "if settings.weights is None: pass",
        "if not isinstance(law, LocalSource | FluxCost): pass",
        "x = [n for n in m if model.source.name != 'uniform']",
        "x = problem.model.source.alpha and f()",
        "if kinetic.is_steady: pass",
        "if source.alpha is None: pass",
    ],
)
def test_a_test_of_the_model_is_noticed(code):
    assert list(model_tests(code))


def test_docstrings_stand_alone():
    leaning = re.compile(r"(That|Those|These|Likewise|See) |Collective\.$")
    for path in SOURCES:
        for node in ast.walk(parsed(path)):
            if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
                assert not leaning.match(ast.get_docstring(node) or ""), (path, node.name)


def public_functions():
    for name in feuot.__all__:
        member = getattr(feuot, name)
        methods = [n for n in dir(member) if not n.startswith("_") or n == "__call__"]
        candidates = [getattr(member, n) for n in methods] if inspect.isclass(member) else [member]
        yield from filter(inspect.isfunction, candidates)


def test_public_docstrings_list_every_argument():
    for function in public_functions():
        shared = feuot.solve.__doc__ if "**options" in function.__doc__ else ""
        for name in set(inspect.signature(function).parameters) - {"self"}:
            assert f" {name}: " in function.__doc__ + shared, (function, name)


def test_the_examples_in_public_docstrings():
    runner = doctest.DocTestRunner()
    for name in feuot.__all__:
        for example in doctest.DocTestFinder().find(
            getattr(feuot, name), name, False, {"feuot": feuot}
        ):
            runner.run(example)
    assert runner.tries >= 15
    assert runner.failures == 0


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
