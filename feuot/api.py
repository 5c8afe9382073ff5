"""The public functions. Each checks its arguments, calls `driver/`, and wraps the answer."""

import signal
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Unpack

from dolfinx.mesh import Mesh
from mpi4py import MPI

from feuot.data.densities import DensitySpec
from feuot.driver import format1, sequence
from feuot.driver.batches import solve_pairs, sweep_alpha
from feuot.driver.request import Request
from feuot.errors import ConvergenceWarning, InputError
from feuot.io import folders
from feuot.io.distance_matrix import DistanceMatrix
from feuot.mesh import meshes
from feuot.mesh.meshes import MeshSpec
from feuot.options import (
    BarycenterOptions,
    DistanceOptions,
    Folder,
    PairwiseOptions,
    SolveOptions,
    SweepOptions,
    spelled_out,
)
from feuot.results.barycenters import Barycenter
from feuot.results.keeping import KeptSolution
from feuot.results.result import SolvedResult
from feuot.results.solution import Solution
from feuot.runtime import signals
from feuot.runtime.notes import warn
from feuot.runtime.ranks import Comm
from feuot.runtime.threads import exclusive
from feuot.settings import SWEPT_ALPHAS, checked_accuracy, weights_for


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

    Returns:
        A DOLFINx mesh, checked and distributed.

    Raises:
        InputError: On every rank, if the mesh cannot be read or is unsound.

    Example:
        >>> feuot.load_mesh("square", h=0.5, degree=2).topology.cell_name()
        'quadrilateral'
    """
    return meshes.open_mesh(mesh, h, degree, comm, bool(join_points))


@exclusive
@spelled_out
def solve(
    mesh: MeshSpec, mu0: DensitySpec, mu1: DensitySpec, **options: Unpack[SolveOptions]
) -> Solution:
    """Find the unnormalized Wasserstein distance between two densities, and the path. Collective.

    It minimises, over a density μ(t, x) ≥ 0, a velocity v(t, x) and a source f(t)::

        cost = ∫∫ μ |v|^p dx dt + (|Ω|/α) ∫ |f|^p dt

        subject to  ∂t μ + div(μ v) = f,  μ(0) = mu0,  μ(1) = mu1,  no flux through the boundary.

    The distance is cost^(1/p). The two masses may differ.

    Args:
        mesh: The domain Ω: a DOLFINx mesh, anything that `load_mesh` takes, or "grid" for the box
            of the given arrays, images or points.
        mu0: The first density: a number, a formula such as "1 + x^2", a file, a callable on points
            of shape (3, n), a Function, a UFL expression, `Samples`, or data in memory: pixels
            indexed [x, y, z], a value for each node or cell, or an object of xarray, pandas,
            netCDF4 or nibabel.
        mu1: The second density, in any of those forms.

    Model options:
        alpha: How cheap it is to make mass; 100. Zero is classical transport of equal masses.
        p: The exponent, at least 1; 2.
        source: "uniform", the f(t) above. For p = 2 also "local", an f(t, x) at the cost
            `∫∫ f²/α`, or "proportional", a g at the cost `∫∫ g²/(α μ)`: Wasserstein-Fisher-Rao.
        congestion: γ, which adds `γ ∫∫ μ²` to the cost; for p = 2.
        metric: A(x), which makes the cost of moving `∫∫ μ (v·A v)^(p/2)`: a positive number, a
            symmetric positive matrix, or a field of either in any form of a density; it may jump.
        periodic: The axes, such as "xy", along which opposite sides are joined.

    Input options:
        normalize: Scale both densities to mass 1.
        invert: In images and arrays, take black as 1 and white as 0.
        clip_negative: Set negative values to zero, in place of refusing them.
        join_points: In a mesh file, make all points that coincide one, and so close its slits.

    Resolution options:
        accuracy: Refine adaptively until `cost_error` is below this. That chooses those of `h`,
            `degree`, `steps` and `tol` that are not given, and the result may live on another mesh.
        max_unknowns: The size at which that refinement ends; by default, what memory allows.
        h: The edge length, for a shape or a `.geo` file.
        steps: The number of time slices; by default it follows how far the mass moves.
        degree: The polynomial degree in space; 1.
        time_degree: The polynomial degree in time; by default at least 4.
        estimate_error: Also solve at a finer resolution, for `discretization_error`.

    Solver options:
        tol: The relative error of the discrete problem's cost that the stopping rule aims at; 1e-4.
            The rule is empirical, so this is no bound, and it leaves out the error of the mesh.
        max_iterations: By default 5,000 for ADMM and 500,000 for Chambolle-Pock.
        method: "admm" or "chambolle-pock".
        step_sizes: Chambolle-Pock's (τ1, τ2), in place of the safe defaults.
        petsc_options: Options for ADMM's linear solve, with or without the prefix `feuot_`.
        initial: An earlier `Solution` for the same p, on any mesh of the domain, to start from.

    Run options:
        progress: Report on stderr, as the command does.
        callback: Called on each rank after each iteration, with a named tuple of `iteration`,
            `cost`, `gap`, `continuity` and `hamilton_jacobi`. If it returns True on any rank, the
            solve stops, writes its checkpoint, and returns an unconverged solution.
        checkpoint: A folder for checkpoints, and at the end for the result. With one, SIGTERM,
            SIGHUP and Ctrl-C keep the work before they take effect. A failed write only warns.
        checkpoint_every: The seconds between checkpoints; 600.
        resume: Go on from what `checkpoint` holds, if anything, on any number of ranks; or the
            folder to go on from, which is then also the default of `checkpoint`.
        overwrite: Discard the result or checkpoint that `checkpoint` holds.
        comm: The ranks that solve, if `mesh` is not yet a DOLFINx mesh; all by default.

    Returns:
        The `Solution`, with the same numbers on every rank.

    Raises:
        InputError: On every rank, for input that cannot be used.
        SolverError: On every rank, if a linear solve fails or the iteration diverges.

    Warns:
        ConvergenceWarning: If the solve ends short of `tol` or `accuracy`.
        FeuotWarning: If `cost_error` is above 1%, with its cause.

    Example:
        A bump that is moved by 0.4, and keeps its mass, is at the distance 0.4.

        >>> bumps = "exp(-200 * (x - 0.3)^2)", "exp(-200 * (x - 0.7)^2)"
        >>> s = feuot.solve("interval", *bumps, alpha=0, normalize=True)
        >>> round(s.distance, 3), s.converged
        (0.4, True)
    """
    request = Request.from_options(mesh, (mu0, mu1), options)
    return Solution(_run(request, options.get("initial"), Solution))


def _run(request: Request, initial: object, kind: type[SolvedResult]) -> KeptSolution:
    """Solve, from any `initial` result of this `kind`, and store the result if asked to."""
    if isinstance(initial, kind):
        request = replace(request, initial=initial._discrete)
    elif initial is not None:
        raise InputError(f"initial must be a {kind.__name__}, not a {type(initial).__name__}")
    try:
        with signals.scope():
            answer, folder = sequence.run(request), request.storage.folder
            sequence.store_if_possible(folder, answer.solution, answer.numbers)
            return KeptSolution(answer.geodesic, folder and folder.resolve())
    except signals.Stopped as stop:
        number, exit_code = stop.number, stop.exit_code
    signal.raise_signal(number)  # the caller's own handler is back in place
    raise SystemExit(exit_code)


def _listed(densities: object) -> tuple[DensitySpec, ...]:
    if isinstance(densities, str) or not isinstance(densities, Iterable):
        raise InputError("densities must be a list of densities")
    return tuple(densities)


@exclusive
@spelled_out
def distance(
    mesh: MeshSpec,
    mu0: DensitySpec,
    mu1: DensitySpec,
    accuracy: float = 1e-3,
    **options: Unpack[DistanceOptions],
) -> float:
    """Find the distance alone, to an accuracy, by the fastest route. Collective.

    After a coarse solve it either tightens proved bounds on the cost, where those exist, or refines
    adaptively as `solve` does, whichever promises to be quicker.

    Args:
        mesh: The domain, as for `solve`.
        mu0: The first density.
        mu1: The second density.
        accuracy: The relative error that the cost may have; that of the distance is 1/p of it.
        **options: Those of `solve` that the signature lists.

    Returns:
        cost^(1/p), the same on every rank.

    Warns:
        ConvergenceWarning: If the accuracy is not reached; the best value is returned.

    Example:
        >>> round(feuot.distance("interval", "5 * (x < 0.2)", "5 * (0.4 < x < 0.6)", alpha=0), 3)
        0.4
    """
    asked = {**options, "accuracy": checked_accuracy(accuracy)}
    request = Request.from_options(mesh, (mu0, mu1), asked).for_cost_only()
    return float(sequence.run(request).solution.summary()["distance"])


@exclusive
@spelled_out
def barycenter(
    mesh: MeshSpec,
    densities: Sequence[DensitySpec],
    weights: Sequence[float] | None = None,
    **options: Unpack[BarycenterOptions],
) -> Barycenter:
    """Find the density ν, of any mass, that minimises Σ λ_k cost(ν, μ_k). Collective.

    Args:
        mesh: The domain, as for `solve`.
        densities: The inputs μ_k; at least two, each in any form that `solve` takes.
        weights: The λ_k, which are scaled to sum to 1; equal by default.
        **options: Those of `solve` that the signature lists. p must be 2, the source uniform, and
            `initial` a `Barycenter` of as many densities.

    Returns:
        The `Barycenter`, with the same numbers on every rank.

    Example:
        The barycenter of two bumps lies half way between them, 0.2 from each.

        >>> bumps = "exp(-200 * (x - 0.3)^2)", "exp(-200 * (x - 0.7)^2)"
        >>> b = feuot.barycenter("interval", bumps, alpha=0, normalize=True)
        >>> (b.costs**0.5).round(3)
        array([0.2, 0.2])
    """
    given, initial = _listed(densities), options.get("initial")
    if isinstance(initial, Barycenter) and len(initial.weights) != len(given):
        raise InputError(f"initial must be a barycenter of {len(given)} densities")
    weighted = {**options, "weights": weights_for(len(given), weights)}
    return Barycenter(_run(Request.from_options(mesh, given, weighted), initial, Barycenter))


@exclusive
@spelled_out
def sweep(
    mesh: MeshSpec,
    mu0: DensitySpec,
    mu1: DensitySpec,
    alpha: Iterable[float] = SWEPT_ALPHAS,
    **options: Unpack[SweepOptions],
) -> list[Solution]:
    """Solve for each of several values of α, each started from the one before. Collective.

    Args:
        mesh: The domain, as for `solve`.
        mu0: The first density.
        mu1: The second density.
        alpha: The values of α.
        **options: Those of `solve` that the signature lists.

    Returns:
        One `Solution` for each α. One warning names the values that did not converge.

    Example:
        Between constant densities nothing moves, and the cost is (3 − 1)² / α.

        >>> [round(s.cost, 6) for s in feuot.sweep("interval", 1, 3, alpha=[1, 4])]
        [4.0, 1.0]
    """
    request = Request.from_options(mesh, (mu0, mu1), options)
    if isinstance(alpha, str) or not isinstance(alpha, Iterable):
        raise InputError(f"alpha must be a list of numbers, not {alpha!r}")
    return [Solution(KeptSolution(each.geodesic())) for each in sweep_alpha(request, alpha)]


@exclusive
@spelled_out
def pairwise(
    mesh: MeshSpec, densities: Sequence[DensitySpec], **options: Unpack[PairwiseOptions]
) -> DistanceMatrix:
    """Find the distance between every two of many densities. Collective.

    Each rank solves its own share of the pairs, on its own copy of the mesh. With `accuracy`, each
    entry is found as by `distance`.

    Args:
        mesh: The domain, as for `solve`.
        densities: The n densities, each in any form that `solve` takes.
        **options: Those of `solve` that the signature lists.

    Returns:
        A masked array of shape (n, n), on every rank. Entries that did not converge are masked, and
        a warning names them. Its attribute `cost_error` holds the costs' relative errors, also in
        its copies and slices.

    Example:
        >>> feuot.pairwise("interval", [1, 2, 4], alpha=1).round(6).tolist()
        [[0.0, 1.0, 3.0], [1.0, 0.0, 2.0], [3.0, 2.0, 0.0]]
    """
    request = Request.from_options(mesh, _listed(densities), options)
    return DistanceMatrix.of(len(request.densities), solve_pairs(request)[0])


@exclusive
def load(folder: Folder, *, comm: Comm | None = None) -> Solution | Barycenter:
    """Open a result that `save` or a command's `-o` wrote, with any release of feuot. Collective.

    Args:
        folder: The result's folder.
        comm: The ranks that share the result, which need not be as many as solved it; all by
            default.

    Returns:
        The `Solution` or the `Barycenter`, whole.

    Raises:
        InputError: On every rank, if the folder holds no result, or a damaged one.
    """
    stored = folders.load(Path(folder), MPI.COMM_WORLD if comm is None else comm)
    solution = format1.complete(stored)
    if not solution.outcome.is_final:
        warn(solution.failure(), ConvergenceWarning)
    kinds: dict[str, type[Solution | Barycenter]] = {"path": Solution, "barycenter": Barycenter}
    return kinds[solution.problem.model.ends.figures[0]](KeptSolution(solution.geodesic()))
