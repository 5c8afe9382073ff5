"""From a mesh, densities and the settings to a discrete problem.

`Discretization` holds all that depends only on the mesh and the degree, so that many problems can
share it. Memory is checked before anything large is made.
"""

import math
import os
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Self, cast

import numpy as np
from dolfinx.mesh import Mesh
from petsc4py import PETSc

from feuot.adapt.time_steps import time_axis
from feuot.data.densities import DensityReader, DensitySpec, is_bound_to_mesh
from feuot.data.mesh_transfer import make_transferable
from feuot.data.metric_moments import GivenMetric
from feuot.data.sharp_data import SampledData
from feuot.fem.discrete_problem import DiscreteProblem, GivenDensity
from feuot.fem.loads import Unresolved
from feuot.fem.patches import Patches
from feuot.fem.space import NodalSpace
from feuot.mesh import meshes, reference
from feuot.mesh.shapes import Shape
from feuot.mesh.subdivision import Subdivision, domain_of, into_tensor_cells
from feuot.models.metric import Metric, metric_of
from feuot.runtime import checks, memory
from feuot.runtime.arrays import LANES, Floats
from feuot.runtime.notes import warn
from feuot.runtime.ranks import Comm, total
from feuot.runtime.stopwatch import Stopwatch
from feuot.settings import Settings
from feuot.solvers.solver import Solver


def require_memory(comm: Comm, nodes: float, dimension: int, settings: Settings) -> None:
    """Refuse a solve that cannot fit. It mostly takes a number a slice for each edge and entry.

    Args:
        comm: The ranks that take part.
        nodes: The number of spatial nodes on all ranks.
        dimension: The dimension of the cells.
        settings: The options of the solve.
    """
    k, steps = settings.degree, settings.steps or LANES
    width = LANES - 1.0 + settings.model.unknowns_per_node(steps)
    edges, entries = {1: (2, 3), 2: (6, 7), 3: (14, 15)}[dimension]
    if k > 1:
        edges = dimension * (k + 1)
        entries = (k + 2) ** min(dimension, 2) * max(1, 2 * dimension - 3)
    each_node = 8 * width * (edges + entries + 20 + k) + 80 * edges**2
    needed = nodes * each_node / comm.size + 100 * width * width
    what, advice = f"a solve on {nodes:.3g} nodes with {steps} steps", "use a larger h, fewer steps"
    if (unknowns := nodes * (width - LANES + 1)) > np.iinfo(PETSc.IntType).max:
        raise memory.TooLarge(
            f"{what} has {unknowns:.3g} unknowns, beyond the 32-bit indices of this PETSc, "
            f"and needs {needed * comm.size / 1e9:.3g} GB in all; {advice} or a PETSc with "
            "64-bit indices"
        )
    memory.require(needed, what, f"{advice} or more machines", comm)


def require_memory_for_shape(comm: Comm, shape: Shape, h: float, settings: Settings) -> None:
    """Refuse a solve on a shape before it is meshed. Collective."""
    require_memory(comm, shape.node_count(h, settings.degree), shape.dimension, settings)


class Discretization:
    """The spaces on one mesh, which any number of problems share. All methods are collective."""

    def __init__(
        self,
        mesh: Mesh,
        settings: Settings,
        clock: Stopwatch | None = None,
        cut: Subdivision | None = None,
    ) -> None:
        """Build the spaces. For a degree above 1, simplices are cut into tensor cells.

        Args:
            mesh: The mesh that the data is given on.
            settings: The options of the solve.
            clock: Collects the time by phase.
            cut: A subdivision of its cells to solve on, for a finer solve.
        """
        cell, dimension = mesh.topology.cell_name(), mesh.topology.dim
        if settings.degree > 1 and not reference.is_tensor(cell):
            cut = into_tensor_cells(cell)
        cells = mesh.topology.index_map(dimension).size_global * (len(cut.children) if cut else 1)
        tensor = reference.is_tensor(cut.cell if cut else cell)
        nodes = cells * (settings.degree**dimension if tensor else 1 / math.factorial(dimension))
        require_memory(mesh.comm, nodes, dimension, settings)
        self.clock, self._names = clock or Stopwatch(), settings.model.ends.density_names
        self.facts = meshes.facts_of(mesh)
        self.domain = domain_of(mesh, cut)
        self.space = NodalSpace(self.domain.mesh, settings.degree, settings.periodic)
        signs = settings.invert, settings.clip_negative
        self.reader = DensityReader(self.domain, self.space, *signs)
        self._holds_data = False
        self.model, self.given_metric = settings.model, cast(GivenMetric | None, None)

    def refined(
        self,
        mesh: Mesh,
        settings: Settings,
        clock: Stopwatch | None = None,
        cut: Subdivision | None = None,
    ) -> Self:
        """The spaces on another mesh of the same domain, or at another degree, with this metric."""
        other = type(self)(mesh, settings, clock, cut)
        other._holds_data = self._holds_data
        other.read_metric(self.given_metric and self.given_metric.portable)
        return other

    def read_metric(self, spec: object) -> bool:
        """Take a metric in any form, or None for the Euclidean. Returns whether that is new."""
        self.given_metric = given = None if spec is None else GivenMetric(self.reader, spec)
        self._holds_data |= given is not None and given.tied
        return self.use_metric(metric_of(self.space, given.values if given else None))

    def use_metric(self, metric: Metric) -> bool:
        """Take a metric on these cells. Returns whether it is new, and then drops the solver."""
        if self.model.metric.has_values(self.space, metric.values):
            return False
        if "solver" in vars(self):
            vars(self).pop("solver").close()
        vars(self).pop("patches", None)
        self.model = replace(self.model, metric=metric)
        return True

    @cached_property
    def patches(self) -> Patches:
        """The nodes' gradient forms."""
        return self.model.metric.patches(self.space)

    @cached_property
    def solver(self) -> Solver:
        """The solver of all problems on these spaces."""
        nodes = self.space.periodic
        patches = self.model.metric.patches(nodes) if nodes else self.patches
        return Solver(patches, self.facts.convex, self.clock)

    def read(self, *densities: DensitySpec, names: list[str] | None = None) -> list[GivenDensity]:
        """Integrate the densities on these spaces; `names` are for messages."""
        given = list(map(self.reader.read, densities, names or self._names))
        self._holds_data |= any(each.tied for each in given)
        self.clock.lap("densities")
        return given

    def true_shape(self, densities: Sequence[DensitySpec]) -> Shape | None:
        """The shape that the mesh stands for; None if data that was read lives on the mesh."""
        is_tied = self._holds_data or any(map(is_bound_to_mesh, densities))
        return None if is_tied else self.facts.shape

    def portable(
        self, densities: Sequence[DensitySpec], given: Sequence[GivenDensity]
    ) -> list[DensitySpec]:
        """The densities in forms that any mesh of the domain can take."""
        shape = self.true_shape(densities)
        is_sphere = shape is not None and shape.hollow  # whose maps are read anew for each mesh
        return [
            make_transferable(self.reader, spec, read.integrals.missed)
            if isinstance(read.sharp, SampledData)
            and (is_bound_to_mesh(spec) or not (callable(spec) or is_sphere))
            else spec
            for spec, read in zip(densities, given, strict=True)
        ]

    def problem(self, given: Sequence[GivenDensity], settings: Settings) -> DiscreteProblem:
        """The problem of these densities, on a time axis that suits it."""
        space, loads = self.space, np.array([each.loads for each in given])
        if space.periodic is not None:
            loads = np.ascontiguousarray(space.means(loads.T).T * space.weights)
        loads, factors = _balanced(space, loads, settings)
        model = replace(settings.model, metric=self.model.metric)
        time = model.kinetic.time_axis(
            lambda: time_axis(self.patches, loads, settings, model.metric.scale)
        )
        if settings.steps is None and time.steps > LANES:
            chosen = replace(settings, steps=time.steps)
            require_memory(space.comm, space.global_size, space.cells.dimension, chosen)
        sharp = tuple(each.sharp for each in given)
        time = settings.model.ends.time_axis(time)
        return DiscreteProblem(space, time, loads, model, factors, sharp)


def _balanced(
    space: NodalSpace, loads: Floats, settings: Settings
) -> tuple[Floats, tuple[float, ...] | None]:
    """The loads with their masses adjusted as the settings ask, and the factors, if any."""
    masses = total(space.comm, loads.sum(axis=1))
    if settings.normalize and masses.min() == 0:
        raise Unresolved("a density has no mass, so it cannot be normalized")
    target = 1.0 if settings.normalize else settings.model.source.common_mass(masses)
    if target is None:
        return loads, None
    factors = tuple((target / masses).tolist())
    return loads * np.array(factors)[:, None], factors


def discretize(
    spec: meshes.MeshSpec, h: float | None, settings: Settings, comm: Comm | None = None
) -> Discretization:
    """Open a mesh and build the spaces on it; warn if paths cannot be straight. Collective.

    Args:
        spec: A shape, a file or a DOLFINx mesh. A shape is not meshed if the solve could not fit.
        h: The edge length.
        settings: The options of the solve.
        comm: The ranks that take part.
    """
    comm, clock = meshes.comm_of(spec, comm), Stopwatch()
    if shape := meshes.as_shape(spec):
        spec = replace(shape, gridded=True) if settings.periodic else spec
        size = shape.default_h(settings.degree) if h is None else checks.number("h", h, above=0)
        require_memory_for_shape(comm, shape, size, settings)
    mesh = meshes.open_mesh(spec, h, settings.degree, comm, settings.join_points)
    clock.lap("mesh")
    spaces = Discretization(mesh, settings, clock)
    if mesh.geometry.dim > mesh.topology.dim:
        if isinstance(spec, str | os.PathLike) and not shape and mesh.topology.dim == 2:
            warn("the mesh is a surface in 3D, not a solid, so paths follow the surface")
    elif not spaces.facts.convex:
        warn("the domain is not convex, so paths bend round its boundary")
    clock.lap("set-up")
    return spaces
