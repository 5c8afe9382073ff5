"""Fields as Functions in a caller's own space, on any mesh of the domain. All is collective."""

import basix.ufl
import dolfinx.mesh
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import assemble_matrix
from mpi4py import MPI

from feuot.errors import InputError
from feuot.fem.compilation import compile_form
from feuot.fem.space import AtPoints, NodalSpace
from feuot.runtime.arrays import Floats, point_text
from feuot.runtime.petsc_objects import solve_once
from feuot.runtime.ranks import fail_together, total

_MASS_SOLVER = {"pc_type": "jacobi", "ksp_rtol": 1e-13}

SAME_MASS = 0.02
"""Volumes and masses within this share of each other differ only by the meshes' resolutions."""


class UserSpace:
    """A caller's function space, into which fields of a result are put."""

    def __init__(self, space: NodalSpace, V: object, shape: tuple[int, ...]) -> None:
        """Check that `V` lies on the result's ranks and holds values of this `shape`."""
        if not isinstance(V, fem.FunctionSpace):
            raise InputError(f"V must be a DOLFINx function space, not a {type(V).__name__}")
        if MPI.Comm.Compare(V.mesh.comm, space.comm) == MPI.UNEQUAL:
            raise InputError("V must live on the ranks of the result")
        if (V.mesh.geometry.dim, V.mesh.topology.dim) != (len(space.box[0]), space.cells.dimension):
            raise InputError(
                "V must be on a mesh of the result's domain, and has another dimension"
            )
        if tuple(V.value_shape) != shape or V.mesh.geometry.x.dtype != np.float64:
            raise InputError(
                f"V must hold float64 values of the shape {shape}, and has {tuple(V.value_shape)}"
            )
        self._space, self._V = space, V

    def _filled(self, V: fem.FunctionSpace, field: AtPoints, name: str) -> fem.Function:
        def values(x: Floats) -> Floats:
            points = np.ascontiguousarray(x.T)
            beyond = np.isinf(self._space.find(points, 2.0).distance)
            with fail_together(self._space.comm):
                if beyond.any():
                    place = point_text(points[beyond.argmax(), : V.mesh.geometry.dim])
                    raise InputError(f"V reaches beyond the result's domain, at {place}")
            return np.ascontiguousarray(field(points).T)

        function = fem.Function(V, name=name)
        function.interpolate(values)
        function.x.scatter_forward()
        return function

    def interpolated(self, field: AtPoints, name: str) -> fem.Function:
        """A field as a Function, by the element's own interpolation."""
        return self._filled(self._V, field, name)

    def _integral(self, function: fem.Function) -> float:
        form = compile_form(function * ufl.dx(self._V.mesh), self._space.comm)
        return float(total(self._space.comm, fem.assemble_scalar(form)))

    def density(self, sharp: AtPoints, averaged: AtPoints, mass: float) -> fem.Function:
        """A density as a Function, scaled to its mass if the space covers the domain.

        Args:
            sharp: The density with all of its detail.
            averaged: The density without what the mesh cannot resolve; it serves if the nodes miss
                much mass.
            mass: Its true integral.
        """
        function = self.interpolated(sharp, "density")
        volume = self._integral(fem.Constant(self._V.mesh, 1.0))
        if abs(volume / self._space.volume - 1) < SAME_MASS:
            if abs(self._integral(function) - mass) > SAME_MASS * mass:
                function = self.interpolated(averaged, "density")
            function.x.array[:] *= mass / (self._integral(function) or 1.0)
        return function

    def projected(self, field: AtPoints, name: str) -> fem.Function:
        """A field's L2 projection, whose product with any Function of the space is the field's."""
        V, comm = self._V, self._space.comm
        degree = 2 * max(V.ufl_element().embedded_superdegree, self._space.degree) + 2
        points = basix.ufl.quadrature_element(V.mesh.basix_cell(), degree=degree)
        given = self._filled(fem.functionspace(V.mesh, points), field, name)
        dx = ufl.dx(V.mesh, degree=degree)
        v = ufl.TestFunction(V)
        function = fem.Function(V, name=name)
        matrix = assemble_matrix(compile_form(ufl.TrialFunction(V) * v * dx, comm))
        matrix.assemble()
        loads = fem.assemble_vector(compile_form(given * v * dx, comm))
        loads.scatter_reverse(dolfinx.la.InsertMode.add)
        owned = loads.array[: V.dofmap.index_map.size_local, None]
        function.x.array[: len(owned)] = solve_once(matrix, owned, _MASS_SOLVER)[:, 0]
        function.x.scatter_forward()
        return function
