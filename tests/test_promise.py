"""The public surface of the release 0.1.0. Names may be added; nothing here may change."""

import inspect
import json

import pytest

import feuot
from feuot.cli.parser import parse
from tests.support import call, printed

pytestmark = pytest.mark.usefixtures("here")

PROBLEM = "alpha p h steps degree tol max_iterations normalize invert clip_negative comm"
# For each function, its positional and its keyword arguments.
SIGNATURES = {
    "load_mesh": ("mesh h", "degree comm"),
    "solve": ("mesh mu0 mu1", f"{PROBLEM} method step_sizes petsc_options estimate_error initial"),
    "pairwise": ("mesh densities", PROBLEM),
    "load": ("folder", "comm"),
    **{
        f"Solution.{name}": ("self t", "")
        for name in ("source", "density", "potential", "velocity", "flux")
    },
    "Solution.gradient": ("self", ""),
    "Solution.monge": ("self", ""),
    "Solution.save": ("self folder", "overwrite"),
    "Solution.plot": ("self file", ""),
    "MongeMap.__call__": ("self points", ""),
    "MongeMap.inverse": ("self points", ""),
    "MongeMap.trajectories": ("self points times", ""),
    "MongeMap.source": ("self t", ""),
}
NUMBERS = """distance cost transport_cost source_cost dual_cost gap hj_violation mass0 mass1 volume
    converged iterations unknowns discretization_error"""
MAP_NUMBERS = "cost residual convex stays_inside defined_fraction"
SETTINGS = """--mesh M --h 1 --alpha 1 --p 2 --steps 3 --degree 1 --tol 0.1 --max-iterations 4
    --method admm --step-sizes 1,2 --petsc-options a=b --normalize --invert --clip-negative
    -o DIR --output DIR --overwrite --json"""
COMMANDS = [
    f"solve FILE {SETTINGS} --mu0 A --mu1 B --map --estimate-error --checkpoint-every 1 --resume",
    "solve --no-normalize --no-invert --no-clip-negative --no-map --no-estimate-error",
    "solve --no-overwrite --no-json --no-resume",
    f"sweep {SETTINGS} --mu0 A --mu1 B --alpha 1,2",
    f"pairwise A B C {SETTINGS}",
    "plot DIR --cut z=0.5 -o DIR",
    "mesh SHAPE --h 1 --degree 2 -o FILE",
    "info FILE --json",
    "demo A B --list --quick -o DIR",
    "bench A B --strong --weak --merge --here --ranks 1,2 --launcher srun --mesh cube --h 1",
    "bench --steps 2 --degree 1 -o DIR",
]
SMALL = ["--mesh", "interval", "--h", 0.1, "--steps", 4]
PAIR = [*SMALL, "--mu0", "1 + x", "--mu1", "2 - x"]


def has(record, names):
    return set(names.split()) <= set(record)


@pytest.mark.parametrize("name", SIGNATURES)
def test_arguments(name):
    function = feuot
    for part in name.split("."):
        function = getattr(function, part)
    signature = inspect.signature(function)
    positional, keywords = map(str.split, SIGNATURES[name])
    assert list(signature.bind(*positional).arguments) == positional
    assert has(signature.bind(**dict.fromkeys(positional + keywords)).arguments, " ".join(keywords))


def test_defaults_attributes_and_errors():
    defaults = {n: p.default for n, p in inspect.signature(feuot.solve).parameters.items()}
    assert [defaults[n] for n in ("alpha", "p", "method", "normalize")] == [100, 2, "admm", False]
    s = feuot.solve("interval", "1 + x", "2 - x")
    assert has(dir(s), f"{NUMBERS} history mesh")
    assert has(s.history, "cost gap continuity hamilton_jacobi")
    assert has(dir(s.monge()), f"{MAP_NUMBERS} psi map hessian residual_field defined")
    assert isinstance(feuot.__version__, str)
    assert issubclass(feuot.InputError, ValueError)
    assert issubclass(feuot.SolverError, RuntimeError)
    assert issubclass(feuot.ConvergenceWarning, feuot.FeuotWarning)
    assert issubclass(feuot.FeuotWarning, UserWarning)


@pytest.mark.parametrize("line", COMMANDS)
def test_flags(line):
    assert parse(line.split()).command == line.split()[0]


def test_json_keys(here):
    solved = printed(call("solve", *PAIR, "--map", "--estimate-error", "--json", "-o", "out"))
    assert has(solved, f"{NUMBERS} ranks map")
    assert has(solved["map"], MAP_NUMBERS)
    summary = json.loads((here / "out" / "summary.json").read_text())
    assert has(summary, f"{NUMBERS} ranks map options versions warnings format_version")
    assert has(
        summary["options"], PROBLEM.replace("comm", "mesh mu0 mu1 map estimate_error method")
    )
    swept = printed(call("sweep", *PAIR, "--alpha", 1, "--json"))["results"][0]
    assert has(swept, NUMBERS.replace("discretization_error", "alpha ranks"))
    assert has(printed(call("pairwise", *SMALL, 1, "x", "--json")), "names distance converged")
    assert has(printed(call("info", "--json")), "feuot python dolfinx petsc mpi ranks c_compiler")


def test_exit_codes():
    """Those after a signal are in test_checkpoints.py."""
    diverging = ["--method", "chambolle-pock", "--step-sizes", "9,9"]
    flags = ([], diverging, ["--alpha", -1], ["--max-iterations", 2])
    assert [call("solve", *PAIR, *more).returncode for more in flags] == [0, 1, 2, 3]
