"""The public functions."""

import os
import signal
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from dolfinx.mesh import Mesh
from mpi4py import MPI

from feuot.barycenters import Barycenter
from feuot.errors import ConvergenceWarning, InputError
from feuot.estimates.budget import with_cost_error
from feuot.inputs import meshes
from feuot.inputs.densities import DensitySpec
from feuot.inputs.meshes import MeshSpec
from feuot.monge.path import MassPath
from feuot.outputs import folders
from feuot.outputs.distance_matrix import DistanceMatrix
from feuot.pipeline import sequence
from feuot.pipeline.batches import distance_matrix, solve_pairs, sweep_alpha
from feuot.pipeline.keeping import KeptSolution
from feuot.pipeline.preparation import listed, weights_for
from feuot.pipeline.request import Request, Storage
from feuot.pipeline.watching import CHECKPOINT_INTERVAL, Callback, Watch
from feuot.runtime import checks, job, signals
from feuot.runtime.notes import warn
from feuot.runtime.ranks import Comm
from feuot.runtime.threads import exclusive
from feuot.settings import SWEPT_ALPHAS, Settings, from_options
from feuot.solution import Solution

type Folder = str | os.PathLike[str]


@exclusive
def load_mesh(
    mesh: MeshSpec,
    h: float | None = None,
    *,
    degree: int = 1,
    join_points: bool = False,
    comm: Comm | None = None,
) -> Mesh:
    """Make or read a mesh. Collective.

    Args:
        mesh: A shape such as "disk" or "ellipse:2,1", a polygon's corners, or a mesh file.
        h: The edge length, for a shape or a `.geo` file.
        degree: The degree to solve at. Above 1 the cells are quadrilaterals or hexahedra, and
            those of a round shape are curved.
        join_points: Make all points of a file that coincide one, and so close its slits.
        comm: The ranks that share the mesh; all by default.

    Raises:
        InputError: On every rank, if the mesh cannot be read or is unsound.
    """
    return meshes.open_mesh(mesh, h, degree, comm, bool(join_points))


@exclusive
def solve(
    mesh: MeshSpec,
    mu0: DensitySpec,
    mu1: DensitySpec,
    *,
    alpha: float = Settings.alpha,
    p: float = Settings.p,
    source: str = Settings.source,
    congestion: float = Settings.congestion,
    periodic: str | None = None,
    accuracy: float | None = None,
    max_unknowns: int | None = None,
    h: float | None = None,
    steps: int | None = None,
    degree: int | None = None,
    time_degree: int | None = None,
    tol: float | None = None,
    max_iterations: int | None = None,
    method: str = Settings.method,
    step_sizes: tuple[float, float] | None = None,
    petsc_options: Mapping[str, object] | None = None,
    normalize: bool = False,
    invert: bool = False,
    clip_negative: bool = False,
    join_points: bool = False,
    estimate_error: bool = False,
    initial: Solution | None = None,
    progress: bool = False,
    callback: Callback | None = None,
    checkpoint: Folder | None = None,
    checkpoint_every: float = CHECKPOINT_INTERVAL,
    resume: bool | Folder = False,
    overwrite: bool = False,
    comm: Comm | None = None,
) -> Solution:
    """Find the unnormalized Wasserstein distance between two densities, and the path. Collective.

    Args:
        mesh: A DOLFINx mesh, anything that `load_mesh` takes, or "grid" for the arrays' own box.
        mu0: The first density: a number, a formula, a file, a callable on points of shape (3, n),
            a Function, a UFL expression, or an array of pixels.
        mu1: The second density.
        alpha: How cheap it is to create mass. Zero is classical transport between equal masses.
        p: The exponent, at least 1.
        source: "uniform", the paper's f(t); or for p = 2 "local", f(t, x), or "proportional" to the
            density, which is Wasserstein-Fisher-Rao.
        congestion: γ, which adds γ ∫∫ μ² to the cost; for p = 2.
        periodic: The axes, such as "xy", along which opposite sides are joined.
        accuracy: Refine until `cost_error` is below this. It chooses those of `h`, `degree`,
            `steps` and `tol` that are not given, and the result may live on another mesh.
        max_unknowns: The size at which that climb ends; by default, what memory allows.
        h: The edge length, for a shape or a `.geo` file.
        steps: The number of time slices; by default it follows how far the mass moves.
        degree: The polynomial degree in space; by default 1.
        time_degree: That in time; by default at least 4.
        tol: A bound on the relative error of the discrete problem's cost; by default 1e-4.
        max_iterations: By default 5,000 for ADMM and 500,000 for Chambolle-Pock.
        method: "admm" or "chambolle-pock".
        step_sizes: Chambolle-Pock's (τ1, τ2), in place of the safe defaults.
        petsc_options: Options for ADMM's linear solve, with or without the prefix `feuot_`.
        normalize: Scale both densities to mass 1.
        invert: In images and arrays, take black as 1 and white as 0.
        clip_negative: Set negative values to zero, in place of refusing them.
        join_points: See `load_mesh`.
        estimate_error: Also solve at a finer resolution, for `discretization_error`.
        initial: An earlier solution on the same domain to start from.
        progress: Report on stderr, as the command does.
        callback: Called on each rank after each iteration, with a named tuple of `iteration`,
            `cost`, `gap`, `continuity` and `hamilton_jacobi`. If it returns True on any rank, the
            solve stops, writes its checkpoint, and returns an unconverged solution.
        checkpoint: A folder for checkpoints, and at the end for the result. With one, SIGTERM,
            SIGHUP and Ctrl-C keep the work before they take effect. A failed write only warns.
        checkpoint_every: The seconds between checkpoints.
        resume: Go on from what `checkpoint` holds, if anything, on any number of ranks; or the
            folder to go on from, which is then also the default of `checkpoint`.
        overwrite: Discard the result or checkpoint that `checkpoint` holds.
        comm: The ranks that solve, if `mesh` is not yet a DOLFINx mesh; all by default.

    Raises:
        InputError: On every rank, for input that cannot be used.
        SolverError: On every rank, if a linear solve fails or the iteration diverges.

    Warns:
        ConvergenceWarning: If the solve ends short of `tol` or `accuracy`.
        FeuotWarning: If `cost_error` is above 1%, with its cause.
    """
    return Solution(_run((mu0, mu1), locals()))


def _check_launcher(mesh: MeshSpec, comm: Comm | None) -> None:
    job.check_launcher(meshes.comm_of(mesh, None) if comm is None else comm)


def _run(densities: tuple[DensitySpec, ...], options: dict[str, Any]) -> KeptSolution:
    """Solve for the arguments of `solve` or `barycenter`, and store the result if they ask."""
    _check_launcher(options["mesh"], options["comm"])
    (settings, goal), initial = from_options(options), options["initial"]
    kind = Solution if settings.weights is None else Barycenter
    if initial is not None and not isinstance(initial, kind):
        raise InputError(f"initial must be a {kind.__name__}, not a {type(initial).__name__}")
    if isinstance(initial, Barycenter) and len(initial.weights) != len(densities):
        raise InputError(f"initial must be a barycenter of {len(densities)} densities")
    storage = _storage(options["checkpoint"], options["resume"], options["overwrite"])
    interval = checks.number("checkpoint_every", options["checkpoint_every"], least=0)
    request = Request(
        options["mesh"],
        densities,
        settings,
        options["h"],
        options["comm"],
        goal,
        initial=None if initial is None else initial._discrete,
        estimate_error=bool(options.get("estimate_error")),
        watch=Watch(options["progress"], options["callback"], storage.folder is not None, interval),
        storage=storage,
    )
    try:
        with signals.scope():
            answer, folder = sequence.run(request), storage.folder
            sequence.store_if_possible(folder, answer.solution, answer.traced)
            return KeptSolution(answer.found, folder and folder.resolve())
    except signals.Stopped as stop:
        number, exit_code = stop.number, stop.exit_code
    signal.raise_signal(number)  # the caller's own handler is back in place
    raise SystemExit(exit_code)


def _storage(checkpoint: Folder | None, resume: bool | Folder, overwrite: bool) -> Storage:
    if not isinstance(checkpoint, str | os.PathLike | None):
        raise InputError(f"checkpoint must be a folder, not {checkpoint!r}")
    folder = None if checkpoint is None else Path(checkpoint)
    if isinstance(resume, str | os.PathLike):
        same = folder is None or folder.resolve() == Path(resume).resolve()
        return Storage(Path(resume) if same else folder, Path(resume), overwrite)
    if resume and folder is None:
        raise InputError("resume=True needs a folder: add checkpoint=FOLDER")
    if resume and overwrite:
        raise InputError("resume continues a run and overwrite discards it; choose one")
    return Storage(folder, folder if resume else None, overwrite)


@exclusive
def barycenter(
    mesh: MeshSpec,
    densities: Sequence[DensitySpec],
    weights: Sequence[float] | None = None,
    *,
    alpha: float = Settings.alpha,
    p: float = Settings.p,
    source: str = Settings.source,
    congestion: float = Settings.congestion,
    periodic: str | None = None,
    accuracy: float | None = None,
    max_unknowns: int | None = None,
    h: float | None = None,
    steps: int | None = None,
    degree: int | None = None,
    time_degree: int | None = None,
    tol: float | None = None,
    max_iterations: int | None = None,
    petsc_options: Mapping[str, object] | None = None,
    normalize: bool = False,
    invert: bool = False,
    clip_negative: bool = False,
    join_points: bool = False,
    initial: Barycenter | None = None,
    progress: bool = False,
    callback: Callback | None = None,
    checkpoint: Folder | None = None,
    checkpoint_every: float = CHECKPOINT_INTERVAL,
    resume: bool | Folder = False,
    overwrite: bool = False,
    comm: Comm | None = None,
) -> Barycenter:
    """Find the density, of any mass, whose weighted sum of costs to these is least. Collective.

    The `weights` are equal by default, and are scaled to sum to 1. The options are those of
    `solve`, but p must be 2 and the source uniform.
    """
    given = listed(densities)
    return Barycenter(_run(given, locals() | {"weights": weights_for(len(given), weights)}))


@exclusive
def sweep(
    mesh: MeshSpec,
    mu0: DensitySpec,
    mu1: DensitySpec,
    alpha: Iterable[float] = SWEPT_ALPHAS,
    *,
    p: float = Settings.p,
    source: str = Settings.source,
    congestion: float = Settings.congestion,
    periodic: str | None = None,
    accuracy: float | None = None,
    max_unknowns: int | None = None,
    h: float | None = None,
    steps: int | None = None,
    degree: int | None = None,
    time_degree: int | None = None,
    tol: float | None = None,
    max_iterations: int | None = None,
    method: str = Settings.method,
    step_sizes: tuple[float, float] | None = None,
    petsc_options: Mapping[str, object] | None = None,
    normalize: bool = False,
    invert: bool = False,
    clip_negative: bool = False,
    join_points: bool = False,
    progress: bool = False,
    callback: Callback | None = None,
    comm: Comm | None = None,
) -> list[Solution]:
    """The solution for each value of `alpha`. Collective.

    The options are those of `solve`. One warning names the values that did not converge.
    """
    settings, goal = from_options(locals() | {"alpha": None})
    _check_launcher(mesh, comm)
    if isinstance(alpha, str) or not isinstance(alpha, Iterable):
        raise InputError(f"alpha must be a list of numbers, not {alpha!r}")
    request = Request(mesh, (mu0, mu1), settings, h, comm, goal, watch=Watch(progress, callback))
    return [Solution(KeptSolution(MassPath(each))) for each in sweep_alpha(request, alpha)]


@exclusive
def pairwise(
    mesh: MeshSpec,
    densities: Sequence[DensitySpec],
    *,
    alpha: float = Settings.alpha,
    p: float = Settings.p,
    source: str = Settings.source,
    congestion: float = Settings.congestion,
    periodic: str | None = None,
    accuracy: float | None = None,
    max_unknowns: int | None = None,
    h: float | None = None,
    steps: int | None = None,
    degree: int | None = None,
    time_degree: int | None = None,
    tol: float | None = None,
    max_iterations: int | None = None,
    normalize: bool = False,
    invert: bool = False,
    clip_negative: bool = False,
    join_points: bool = False,
    comm: Comm | None = None,
) -> DistanceMatrix:
    """The matrix of distances between many densities, on every rank. Collective.

    Each rank solves its own share of the pairs. The options are those of `solve`.

    Returns:
        A masked array: entries that did not converge are masked, and a warning names them.
        Its attribute `cost_error` is the matrix of the costs' relative errors.
    """
    settings, goal = from_options(locals())
    _check_launcher(mesh, comm)
    given = listed(densities)
    return distance_matrix(len(given), solve_pairs(Request(mesh, given, settings, h, comm, goal)))


@exclusive
def load(folder: Folder, *, comm: Comm | None = None) -> Solution | Barycenter:
    """Open a result that `save` or a command's `-o` wrote, on any ranks. Collective."""
    solution = folders.load(Path(folder), MPI.COMM_WORLD if comm is None else comm)
    if solution.outcome.cost_error is None:
        solution = with_cost_error(solution)
    if not solution.outcome.is_final:
        warn(solution.failure(), ConvergenceWarning)
    kept = KeptSolution(sequence.trace(solution))
    return Solution(kept) if solution.centre is None else Barycenter(kept)
