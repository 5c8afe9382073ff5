"""The public surface of releases 7e4ef1a and b568823. Names may be added; nothing may change."""

import inspect
import json
import shutil
from functools import reduce
from pathlib import Path

import numpy as np
import pytest
from dolfinx import fem
from dolfinx.mesh import Mesh

import feuot
from feuot.cli.parser import parse
from tests.support import ROOT, call, printed

pytestmark = pytest.mark.usefixtures("here", "quick_pictures")

OPTIONS = """alpha p h steps degree tol max_iterations normalize invert clip_negative source
    congestion periodic time_degree join_points"""
PROBLEM = f"{OPTIONS} accuracy max_unknowns comm"
WATCHING = "petsc_options progress callback"
KEEPING = "initial checkpoint checkpoint_every resume overwrite"
WHERE = "at shape V"
# For each function, its positional and its keyword arguments.
SIGNATURES = {
    "load_mesh": ("mesh h", "degree join_points comm"),
    "solve": ("mesh mu0 mu1", f"{PROBLEM} {WATCHING} {KEEPING} method step_sizes estimate_error"),
    "sweep": ("mesh mu0 mu1 alpha", f"{PROBLEM} {WATCHING} method step_sizes"),
    "pairwise": ("mesh densities", PROBLEM),
    "barycenter": ("mesh densities weights", f"{PROBLEM} {WATCHING} {KEEPING}"),
    "load": ("folder", "comm"),
    **{
        f"Solution.{name}": ("self t", WHERE)
        for name in ("source", "density", "potential", "velocity", "flux")
    },
    "Solution.trajectories": ("self points times", ""),
    "Solution.gradient": ("self", "shape V"),
    "Solution.monge": ("self", ""),
    "Solution.save": ("self folder", "overwrite"),
    "Solution.plot": ("self file", "times view dpi"),
    "Barycenter.values": ("self", WHERE),
    "Barycenter.gradient": ("self", "shape V"),
    "Barycenter.save": ("self folder", "overwrite"),
    "Barycenter.plot": ("self file", "view dpi"),
    "MongeMap.__call__": ("self points", ""),
    "MongeMap.inverse": ("self points", ""),
    "MongeMap.trajectories": ("self points times", ""),
    "MongeMap.source": ("self t", ""),
    "MongeMap.plot": ("self file", "view dpi"),
    "jax.cost": ("a b", ""),
}
REQUIRED = "self mesh mu0 mu1 densities folder t points a b"
# Every other argument's default is None.
DEFAULTS = {"alpha": 100, "p": 2, "source": "uniform", "congestion": 0, "method": "admm"}
DEFAULTS |= {"checkpoint_every": 600, ("load_mesh", "degree"): 1}
DEFAULTS |= {("sweep", "alpha"): (0.1, 1, 10, 100, 1000)}
SWITCHES = "normalize invert clip_negative join_points estimate_error progress resume overwrite"

NUMBERS = """distance cost cost_error transport_cost source_cost dual_cost gap hj_violation volume
    converged iterations unknowns"""
OF_A_PATH = f"{NUMBERS} mass0 mass1"
OF_A_BARYCENTER = "mass cost cost_error costs weights density_error converged iterations"
MAP_NUMBERS = "cost residual convex stays_inside defined_fraction"
HISTORY = "cost gap continuity hamilton_jacobi"
PROVENANCE = "options versions warnings format_version"
COLUMNS = "distance,cost,transport_cost,source_cost,iterations,converged,cost_error"

COMMON = """--mesh M --h 1 --alpha 1 --p 2 --steps 3 --degree 1 --tol 0.1 --max-iterations 4
    --petsc-options a=b --normalize --invert --clip-negative --join-points --source local
    --congestion 1 --periodic xy --accuracy 0.1 --max-unknowns 9 --time-degree 2
    -o DIR --output DIR --overwrite --json"""
SETTINGS = f"{COMMON} --method admm --step-sizes 1,2"
COMMANDS = [
    f"solve FILE {SETTINGS} --mu0 A --mu1 B --map --estimate-error --checkpoint-every 1 --resume",
    "solve --no-normalize --no-invert --no-clip-negative --no-map --no-estimate-error",
    "solve --no-overwrite --no-json --no-resume --no-join-points",
    f"sweep {SETTINGS} --mu0 A --mu1 B --alpha 1,2",
    f"pairwise A B C {SETTINGS}",
    f"barycenter A B C {COMMON} --weights 1,2,1 --checkpoint-every 1 --resume",
    "plot DIR --cut z=0.5 --view 30,-60 --times 0,1 --format pdf --dpi 300 -o DIR",
    "mesh SHAPE --h 1/8 --degree 2 --join-points -o FILE",
    "info FILE --json",
    "demo A B --list --quick -o DIR",
    "bench A B --strong --weak --merge --here --ranks 1,2 --launcher srun --mesh cube --h 1",
    "bench --steps 2 --degree 1 -o DIR",
]
DEMOS = """ball barycenters crowd disk experiment1 experiment2 experiment3 experiment4 inverse
    obstacle shapes sources sphere uw1"""
SMALL = ["--mesh", "interval", "--h", 0.1, "--steps", 4]
PAIR = [*SMALL, "--mu0", "1 + x", "--mu1", "2 - x"]


def has(record, names):
    return set(names.split()) <= set(record)


def files(folder):
    return [path.name for path in Path(folder).iterdir()]


def stored(path):
    return json.loads(Path(path).read_text())


@pytest.mark.parametrize("name", SIGNATURES)
def test_arguments_and_defaults(name):
    signature = inspect.signature(reduce(getattr, name.split("."), feuot))
    positional, keywords = map(str.split, SIGNATURES[name])
    assert list(signature.bind(*positional).arguments) == positional
    assert has(signature.bind(**dict.fromkeys(positional + keywords)).arguments, " ".join(keywords))
    defaults = DEFAULTS | dict.fromkeys(SWITCHES.split(), False)
    for argument in {*positional, *keywords} - set(REQUIRED.split()):
        if not name.endswith("trajectories"):
            expected = defaults.get((name, argument), defaults.get(argument))
            assert signature.parameters[argument].default == expected, argument


def test_names_and_errors():
    assert has(feuot.__all__, "Solution Barycenter MongeMap solve sweep pairwise barycenter load")
    assert isinstance(feuot.__version__, str)
    assert issubclass(feuot.InputError, ValueError)
    assert issubclass(feuot.SolverError, RuntimeError)
    assert issubclass(feuot.ConvergenceWarning, feuot.FeuotWarning)
    assert issubclass(feuot.FeuotWarning, UserWarning)


def test_a_solution():
    steps, points = [], np.array([[0.2, 0.3], [2.0, 0.0]])
    s = feuot.solve("square", "1 + x", "2 - x", h=0.2, callback=steps.append)
    assert isinstance(s, feuot.Solution)
    assert has(dir(s), f"{OF_A_PATH} path_error")
    assert s.discretization_error is None
    assert isinstance(s.mesh, Mesh)
    assert steps[0]._fields == ("iteration", *HISTORY.split())
    assert [len(s.history[name]) for name in HISTORY.split()] == [s.iterations] * 4
    assert isinstance(s.source(0.5), float)
    assert s.source([0, 1]).shape == (2,)
    for field, shape in {s.density: (), s.potential: (), s.velocity: (2,), s.flux: (2,)}.items():
        V = fem.functionspace(s.mesh, ("DG", 0, shape))
        assert field(0.5).function_space.mesh is s.mesh
        assert field(0.5, V=V).function_space is V
        assert field(0.5, shape=(3, 4)).shape == (3, 4, *shape)
        assert np.isnan(field(0.5, at=points)).reshape(2, -1)[:, 0].tolist() == [False, True]
    assert s.trajectories(points[:1], [0, 0.5, 1]).shape == (3, 1, 2)
    assert [type(each) for each in s.gradient()] == [fem.Function] * 2
    assert [each.shape for each in s.gradient(shape=(3, 4))] == [(3, 4)] * 2
    assert s.plot(dpi=20).axes


def test_a_map():
    m = feuot.solve("interval", "1 + x", "2 - x").monge()
    assert isinstance(m, feuot.MongeMap)
    assert has(dir(m), MAP_NUMBERS)
    for name in ("psi", "map", "hessian", "residual_field", "defined"):
        assert isinstance(getattr(m, name), fem.Function)
    assert m(points := [[0.3], [0.6]]).shape == m.inverse(points).shape == (2, 1)
    assert m.trajectories(points, [0, 0.5, 1]).shape == (3, 2, 1)
    assert isinstance(m.source(0.5), float)


def test_batches_and_barycenters():
    problem = ("interval", "1 + x", "2 - x")
    assert [type(each) for each in feuot.sweep(*problem, [1, 10], h=0.1)] == [feuot.Solution] * 2
    matrix = feuot.pairwise("interval", problem[1:], h=0.1)
    assert isinstance(matrix, np.ma.MaskedArray)
    assert matrix.mask.shape == matrix.cost_error.shape == (2, 2)
    b = feuot.barycenter("interval", problem[1:], [1, 3], h=0.1)
    assert has(dir(b), OF_A_BARYCENTER)
    assert b.density.function_space.mesh is b.mesh
    assert (b.weights.tolist(), b.costs.shape, len(b.gradient())) == ([0.25, 0.75], (2,), 2)
    b.save("out")
    assert isinstance(feuot.load("out"), feuot.Barycenter)


@pytest.mark.parametrize("name", ["jax", pytest.param("torch", marks=pytest.mark.torch)])
def test_the_options_of_the_losses(name):
    options = dict.fromkeys([*OPTIONS.split(), "max_unknowns", "accuracy", "petsc_options"])
    options |= {"mesh": "interval", "ndim": 1, "method": "admm", "step_sizes": None, "comm": None}
    assert getattr(feuot, name).cost(a=np.ones((3, 4)), b=np.ones(4), **options).shape == (3,)


@pytest.mark.parametrize("line", COMMANDS)
def test_flags(line):
    assert parse(line.split()).command == line.split()[0]


def test_the_keys_and_files_of_a_solve():
    solved = printed(call("solve", *PAIR, "--map", "--estimate-error", "--json", "-o", "out"))
    assert has(solved, f"{OF_A_PATH} discretization_error path_error ranks map")
    assert has(solved["map"], MAP_NUMBERS)
    summary = stored("out/summary.json")
    assert has(summary, " ".join([*solved, PROVENANCE]))
    assert has(summary["options"], f"{OPTIONS} mesh mu0 mu1 map estimate_error method step_sizes")
    assert call("plot", "out", "--dpi", 10).returncode == 0
    assert has(files("out"), "result.h5 path.pvd paraview path.png map.png source.png path.gif")
    assert has(files("out"), "convergence.png")


def test_the_keys_and_files_of_a_barycenter():
    found = printed(call("barycenter", *SMALL, "1 + x", "2 - x", "--json", "-o", "out"))
    assert has(found, f"{NUMBERS} {OF_A_BARYCENTER} masses ranks")
    assert has(stored("out/summary.json"), " ".join([*found, PROVENANCE]))
    assert has(files("out"), "result.h5 path.pvd barycenter.png")


def test_the_keys_and_files_of_batches():
    swept = printed(call("sweep", *PAIR, "--alpha", 1, "--json", "-o", "out"))
    assert has(swept["results"][0], f"{OF_A_PATH} alpha ranks")
    pairs = printed(call("pairwise", *SMALL, 1, "x", "--json", "-o", "out"))
    assert has(pairs, "names distance cost_error converged")
    assert has(files("out"), "sweep.png distances.png")
    for name in ("sweep", "pairwise"):
        assert has(stored(f"out/{name}.json"), PROVENANCE)
    headers = {"sweep": f"alpha,{COLUMNS}", "pairs": f"first,second,{COLUMNS}"}
    for name, header in (headers | {"distances": "density,'1,x"}).items():
        assert Path(f"out/{name}.csv").read_text().startswith(header)


def test_the_keys_and_files_of_a_scaling_study():
    assert (
        call("bench", "--strong", "--here", "--h", 0.2, "--steps", 2, "-o", "out").returncode == 0
    )
    run = stored("out/strong-square-h0.2-s2-k1-n1.json")
    assert has(run, "format_version study ranks unknowns iterations converged cost seconds phases")
    assert has(run, "peak_bytes idle_bytes versions")
    assert call("bench", "--merge", "-o", "out").returncode == 0
    header = "study,ranks,unknowns,iterations,converged,seconds,efficiency,memory per rank (MB)"
    assert Path("out/scaling.csv").read_text().startswith(header)
    assert has(files("out"), "scaling.png")


def test_the_keys_of_info_and_the_demos():
    stack = printed(call("info", "--json"))
    assert has(stack, "feuot python dolfinx petsc mpi mpi4py numpy scipy numba gmsh meshio h5py")
    assert has(stack, "scalars ranks c_compiler available_memory_gb")
    shutil.copy(ROOT / "tests" / "io" / "format1" / "mesh.msh", ".")
    mesh = printed(call("info", "mesh.msh", "--json"))
    assert has(mesh, "cell_type order cells nodes dimension coordinates lower_corner upper_corner")
    assert has(mesh, "volume convex point_fields cell_fields time_steps")
    assert has(call("demo", "--list").stdout.split(), DEMOS)


def test_exit_codes():
    """Those after a signal are in test_checkpoints.py."""
    diverging = ["--method", "chambolle-pock", "--step-sizes", "9,9"]
    flags = ([], diverging, ["--alpha", -1], ["--max-iterations", 2])
    assert [call("solve", *PAIR, *more).returncode for more in flags] == [0, 1, 2, 3]
