"""The public functions."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from dolfinx.mesh import Mesh
from mpi4py import MPI

from feuot import estimation
from feuot.batches import DistanceMatrix, distance_matrix, solve_pairs
from feuot.driver import Driver, describe_failure
from feuot.errors import ConvergenceWarning, InputError
from feuot.inputs import meshes
from feuot.inputs.densities import DensitySpec
from feuot.inputs.meshes import MeshSpec
from feuot.parallel import Comm
from feuot.problem import describe_inputs, discretize
from feuot.result import Solution
from feuot.settings import Settings
from feuot.stopwatch import Stopwatch


def load_mesh(
    mesh: MeshSpec, h: float | None = None, *, degree: int = 1, comm: Comm | None = None
) -> Mesh:
    """Make or read a mesh. Collective.

    Args:
        mesh: A shape such as "disk" or "ellipse:2,1", a polygon's corners, or a mesh file.
        h: The edge length, for a shape or a `.geo` file.
        degree: The degree to solve at. Above 1 the cells are quadrilaterals or hexahedra, and
            those of a round shape are curved.
        comm: The ranks that share the mesh; all by default.

    Raises:
        InputError: On every rank, if the mesh cannot be read or is unsound.
    """
    return meshes.open_mesh(mesh, h, degree, comm)


def solve(
    mesh: MeshSpec,
    mu0: DensitySpec,
    mu1: DensitySpec,
    *,
    alpha: float = Settings.alpha,
    p: float = Settings.p,
    h: float | None = None,
    steps: int = Settings.steps,
    degree: int = Settings.degree,
    tol: float = Settings.tol,
    max_iterations: int | None = None,
    method: str = Settings.method,
    step_sizes: tuple[float, float] | None = None,
    petsc_options: Mapping[str, object] | None = None,
    normalize: bool = False,
    invert: bool = False,
    clip_negative: bool = False,
    estimate_error: bool = False,
    initial: Solution | None = None,
    comm: Comm | None = None,
) -> Solution:
    """Find the unnormalized Wasserstein distance between two densities, and the path. Collective.

    Args:
        mesh: A DOLFINx mesh, or anything that `load_mesh` takes.
        mu0: The first density: a number, a formula, a file, a callable on points of shape (3, n),
            a Function, a UFL expression, or an array of pixels.
        mu1: The second density.
        alpha: How cheap it is to create mass. Zero is classical transport between equal masses.
        p: The exponent, at least 1.
        h: The edge length, for a shape or a `.geo` file.
        steps: The number of time slices; p = 1 has no time.
        degree: The polynomial degree in space and time.
        tol: A bound on the relative error of the discrete problem's cost.
        max_iterations: By default 5,000 for ADMM and 500,000 for Chambolle-Pock.
        method: "admm" or "chambolle-pock".
        step_sizes: Chambolle-Pock's (τ1, τ2), in place of the safe defaults.
        petsc_options: Options for ADMM's linear solve, with or without the prefix "feuot_".
        normalize: Scale both densities to mass 1.
        invert: In images, take black as 1 and white as 0.
        clip_negative: Set negative values to zero, in place of refusing them.
        estimate_error: Also solve at a finer resolution, for `discretization_error`.
        initial: An earlier solution on the same domain to start from.
        comm: The ranks that solve, if `mesh` is not yet a DOLFINx mesh; all by default.

    Raises:
        InputError: On every rank, for input that cannot be used.
        SolverError: On every rank, if a linear solve fails or the iteration diverges.

    Warns:
        ConvergenceWarning: If the iteration limit is reached; `converged` is then false.
    """
    settings = Settings(
        alpha=alpha,
        p=p,
        steps=steps,
        degree=degree,
        tol=tol,
        max_iterations=max_iterations,
        method=method,
        step_sizes=step_sizes,
        petsc_options=petsc_options,
        normalize=normalize,
        invert=invert,
        clip_negative=clip_negative,
    )
    if initial is not None and not isinstance(initial, Solution):
        raise InputError(f"initial must be a Solution, not a {type(initial).__name__}")
    clock = Stopwatch()
    discretization = discretize(mesh, h, settings, comm, clock)
    problem = discretization.problem(discretization.loads(mu0, mu1), settings)
    clock.lap("densities")
    with Driver(discretization, clock) as driver:
        previous = None if initial is None else initial._discrete
        solution = driver.solve(problem, settings, driver.start(problem, previous))
    if not solution.outcome.converged:
        warnings.warn(describe_failure(solution), ConvergenceWarning, stacklevel=2)
    if estimate_error:
        solution = estimation.with_estimate(solution, discretization, (mu0, mu1))
    return Solution(replace(solution, inputs=describe_inputs(discretization, mesh, h, mu0, mu1)))


def pairwise(
    mesh: MeshSpec,
    densities: Sequence[DensitySpec],
    *,
    alpha: float = Settings.alpha,
    p: float = Settings.p,
    h: float | None = None,
    steps: int = Settings.steps,
    degree: int = Settings.degree,
    tol: float = Settings.tol,
    max_iterations: int | None = None,
    normalize: bool = False,
    invert: bool = False,
    clip_negative: bool = False,
    comm: Comm | None = None,
) -> DistanceMatrix:
    """The matrix of distances between many densities, on every rank. Collective.

    Each rank solves its own share of the pairs. The options are those of `solve`.

    Returns:
        A masked array: entries that did not converge are masked, and a warning names them.
    """
    settings = Settings(
        alpha, p, steps, degree, tol, max_iterations,
        normalize=normalize, invert=invert, clip_negative=clip_negative,
    )  # fmt: skip
    if isinstance(densities, str):
        raise InputError("densities must be a list of densities")
    listed = list(densities)
    return distance_matrix(
        len(listed), solve_pairs(discretize(mesh, h, settings, comm), listed, settings)
    )


def load(folder: str | os.PathLike[str], *, comm: Comm | None = None) -> Solution:
    """Open a result that `Solution.save` or `feuot solve -o` wrote, on any ranks. Collective."""
    from feuot.outputs import folders  # h5py and meshio are slow to import

    solution = folders.load(Path(folder), MPI.COMM_WORLD if comm is None else comm)
    if not solution.outcome.converged:
        warnings.warn(describe_failure(solution), ConvergenceWarning, stacklevel=2)
    return Solution(solution)
