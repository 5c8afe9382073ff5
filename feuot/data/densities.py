"""One way in for every kind of density.

`DensityReader` turns each kind into an `Integrand`, which gives values at reference points of the
cells. `fem/loads.py` integrates that against the basis.
"""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import basix
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from numpy.typing import ArrayLike

from feuot.data.formulas import parse_formula
from feuot.data.rasters import globe
from feuot.data.rasters.averaging import Raster
from feuot.data.rasters.gridded_data import GriddedData
from feuot.data.rasters.pixel_loads import pixel_loads
from feuot.data.rasters.placement import placed, uneven_edges
from feuot.data.readings import Reading, reading_of, with_mass
from feuot.data.sample_loads import points_for, sample_loads
from feuot.data.samples import Cloud, Samples
from feuot.data.sharp_data import FormulaData, PixelData, sample_cells
from feuot.data.sources import Data, is_cloud, is_data, read_data, warn_if_ranks_differ
from feuot.data.target_mesh import TargetMesh
from feuot.errors import InputError, first_line
from feuot.fem.compilation import compile_expression
from feuot.fem.discrete_problem import GivenDensity
from feuot.fem.forms import Expression
from feuot.fem.loads import (
    Clip,
    Integrals,
    Integrand,
    Sampler,
    exact_integrals,
    integrate,
    refuse_negative,
)
from feuot.fem.space import NodalSpace
from feuot.mesh import reference
from feuot.mesh.distribution import cell_keys, gathered, local_arrays, node_keys, owned_cells
from feuot.mesh.files.selectors import split_file
from feuot.mesh.meshes import facts_of, origin_of
from feuot.mesh.subdivision import Domain
from feuot.runtime.arrays import Floats, Integers, point_text
from feuot.runtime.global_order import GlobalOrder
from feuot.runtime.notes import on_root_with_warnings
from feuot.runtime.ranks import joined, largest, total

type DensitySpec = (
    float | str | os.PathLike[str] | Callable[[Floats], Any] | Expression | ArrayLike | Samples
)


def is_bound_to_mesh(spec: DensitySpec) -> bool:
    """Whether the density can be evaluated only on the mesh that it was made on."""
    return isinstance(spec, ufl.core.expr.Expr)


def _kind_of(spec: DensitySpec) -> str:
    """What a reading calls a density that is no data."""
    if isinstance(spec, str | Real):
        return f"the formula {spec}" if isinstance(spec, str) else f"the number {spec}"
    return "a Function or an expression" if is_bound_to_mesh(spec) else "a callable"


@dataclass(frozen=True)
class DensityReader:
    """Turns densities into loads on one space. All methods are collective."""

    domain: Domain
    space: NodalSpace
    invert: bool = False
    clip: Clip = False

    def read(self, spec: DensitySpec, name: str) -> GivenDensity:
        """The loads of a density in any form, its values at its own resolution, and its reading."""
        space = self.space
        if is_cloud(spec):
            integrals, reading = self._from_cloud(spec, name)
            sharp, tied = None, False
        else:
            density = self.integrand(spec, name)
            integrals, tied = self._integrals(density, name), density.tied
            sharp = density.sharp or sample_cells(space, density, integrals.missed)
            reading = density.reading or reading_of(_kind_of(spec), extent=space.box)
        loads = space.sum_corners(integrals.corners)
        reading = with_mass(reading, float(total(space.comm, loads.sum())))
        return GivenDensity(loads, integrals, sharp, reading, tied)

    def _integrals(self, density: Integrand, name: str) -> Integrals:
        """Pixels are integrated exactly, except on a surface, and all else by quadrature."""
        if not isinstance(density.sharp, PixelData):
            return integrate(self.space, density, name, bool(self.clip))
        if self.space.cells.is_flat:
            return exact_integrals(pixel_loads(self.space, density.sharp))
        return integrate(self.space, self._averaged(density.sharp, name), name, True, thorough=True)

    def integrand(self, spec: DensitySpec, name: str) -> Integrand:
        """The density as the quadrature sees it."""
        if isinstance(spec, fem.Function):
            return self._from_function(spec, name)
        if isinstance(spec, ufl.core.expr.Expr):
            return self._from_ufl(spec, name)
        if is_data(spec):
            return self._from_slices(spec) or self._from_data(spec, name)
        if isinstance(spec, str):
            return self._from_formula(spec, name)
        if isinstance(spec, Real):
            constant = FormulaData(self.space, repr(float(spec)))
            return replace(self._from_callable(lambda _: spec, name), sharp=constant)
        if callable(spec):
            return self._from_callable(spec, name)
        raise InputError(
            f"{name} is a {type(spec).__name__}; a density is a number, a formula, a file, a "
            "callable, a Function, a UFL expression, an array, an image, or Samples"
        )

    def _from_formula(self, text: str, name: str) -> Integrand:
        formula, origin = parse_formula(text), origin_of(self.domain.given)
        axes = origin and origin.axes.tolist()
        if axes and axes != list(range(len(axes))) and formula.variables & set("xyz"[len(axes) :]):
            raise InputError(
                f"{name}: the mesh keeps only its file's coordinates "
                f"{', '.join('xyz'[axis] for axis in axes)}, and formulas call them "
                f"{', '.join('xyz'[: len(axes)])}"
            )
        data = FormulaData(self.space, text)
        return replace(self._from_callable(formula, name), sharp=data, peaks=data.peaks)

    def _from_callable(self, function: Callable[[Floats], Any], name: str) -> Integrand:
        shape = facts_of(self.domain.given).shape
        is_sphere = shape is not None and shape.hollow
        half_axes = shape.sizes if shape and (is_sphere or self.space.cells.order > 1) else None

        def at_points(points: Floats) -> Floats:
            x = np.zeros((3, len(points)))
            x[: points.shape[1]] = points.T
            if half_axes is not None:
                # Curved cells bulge a little beyond the round shape, where 1 - r^2 is negative.
                radius = np.linalg.norm(points[:, : len(half_axes)] / half_axes, axis=1)
                x /= radius if is_sphere else np.maximum(radius + 1e-15, 1.0)
            try:
                values = np.squeeze(function(x))
            except Exception as error:
                raise InputError(
                    f"{name} raised {type(error).__name__}: {first_line(error)}"
                ) from error
            if values.dtype.kind not in "buif" or values.shape not in ((), (len(points),)):
                raise InputError(
                    f"{name} must return one real number for each column of its (3, n) argument"
                )
            return np.broadcast_to(values.astype(np.float64), len(points))

        def sample(points: Floats, cells: Integers) -> Floats:
            positions = self.space.cells.positions(points, cells)
            return at_points(positions.reshape(-1, positions.shape[2])).reshape(
                len(cells), len(points)
            )

        return Integrand(lambda points: lambda cells: sample(points, cells), function=at_points)

    def _on_mesh(self, mesh: Mesh, density: Integrand, name: str) -> Integrand:
        """A density of the cells of `mesh` as one of the cells that are solved on."""
        domain = self.domain
        if mesh._cpp_object is domain.mesh._cpp_object:
            return density
        if mesh._cpp_object is not domain.given._cpp_object:
            raise InputError(f"{name} is defined on another mesh than the one to solve on")

        def at(points: Floats) -> Sampler:
            xi = reference.in_children(domain.subdivision.children, domain.subdivision.cell, points)
            parent = density.at(xi.reshape(-1, points.shape[1]))

            def sample(cells: Integers) -> Floats:
                parents, which = np.unique(domain.parents[cells], return_inverse=True)
                return parent(parents).reshape(-1, *xi.shape[:2])[which, domain.siblings[cells]]

            return sample

        most_points = density.most_points // len(domain.subdivision.children)
        return replace(density, at=at, most_points=most_points)

    def _from_function(self, function: fem.Function, name: str) -> Integrand:
        V = function.function_space
        if function.ufl_shape or function.x.array.dtype.kind != "f":
            raise InputError(f"{name} must be a real scalar Function")
        try:
            element = V.element.basix_element
        except RuntimeError as error:
            raise InputError(
                f"{name} is on an element that cannot be evaluated in a cell"
            ) from error
        if not element.interpolation_is_identity:
            return self._from_ufl(function, name)
        function.x.scatter_forward()
        values = function.x.array[V.dofmap.list[: owned_cells(V.mesh)]].astype(np.float64)
        return self._from_cells(V.mesh, element, values, name)

    def _from_cells(
        self, mesh: Mesh, element: basix.finite_element.FiniteElement, values: Floats, name: str
    ) -> Integrand:
        """A density that is a polynomial in each cell, with its signs checked at the nodes.

        Args:
            mesh: The mesh that the values are given on.
            element: The polynomials.
            values: Their values at the element's nodes, shape (owned cells, nodes of a cell).
            name: What messages call the input.
        """
        lowest, place, values = 0.0, "", np.where(np.isfinite(values), values, -np.inf)
        if values.size and values.min() < 0:
            cell, node = np.unravel_index(values.argmin(), values.shape)
            positions = local_arrays(mesh).positions(np.asarray(element.points), np.array([cell]))
            position = positions[0, node]
            lowest, place = float(values.min()), point_text(position)
        lowest, place = min(mesh.comm.allgather((lowest, place)))
        if lowest == -np.inf:
            raise InputError(f"{name} is not finite: it is NaN, infinite or missing at {place}")
        if self.clip is False:
            refuse_negative(name, lowest, largest(mesh.comm, values), place)
        values = values if self.clip is None else np.maximum(values, 0.0)
        return self._on_mesh(mesh, _polynomial(element, values), name)

    def _from_ufl(self, expression: ufl.core.expr.Expr, name: str) -> Integrand:
        domains = ufl.domain.extract_domains(expression)
        if expression.ufl_shape or len(domains) > 1 or ufl.algorithms.extract_arguments(expression):
            raise InputError(f"{name} must be a scalar expression on one mesh")
        if not domains:
            return self._from_callable(lambda _: float(expression), name)
        meshes = (self.domain.given, self.domain.mesh)
        mesh = next((m for m in meshes if m.ufl_domain() == domains[0]), None)
        if mesh is None:
            raise InputError(f"{name} is defined on another mesh than the one to solve on")

        def at(points: Floats) -> Sampler:
            compiled = compile_expression(expression, points, mesh.comm)
            return lambda cells: compiled.eval(mesh, cells.astype(np.int32)).reshape(len(cells), -1)

        return self._on_mesh(mesh, Integrand(at, most_points=2048), name)

    def _smoothed(
        self, make: Callable[[float], Callable[[Floats], Floats]], name: str
    ) -> Integrand:
        """Pixels as the function that `make` gives for a spacing that the quadrature resolves."""
        space, d = self.space, self.space.cells.dimension
        sizes, parts = joined(space.comm, space.cells.volumes) ** (1 / d), 4 if d < 3 else 2
        spacing = float(np.quantile(sizes, 0.1)) / (parts * space.degree)
        density = self._from_callable(make(spacing), name)
        return replace(density, least_parts=parts // 2, most_points=8192 * space.degree**2)

    def _averaged(self, data: PixelData, name: str) -> Integrand:
        return self._smoothed(lambda spacing: Raster(data.pixels, data.edges, spacing), name)

    def _from_slices(self, spec: Any) -> Integrand | None:
        """A field of the mesh's own XDMF file, of which each rank reads its part; else None."""
        given, origin = self.domain.given, origin_of(self.domain.given)
        file = split_file(os.fspath(spec)) if isinstance(spec, str | os.PathLike) else None
        if (
            origin
            and origin.plain
            and file
            and file[1]
            and file[0].suffix.lower() in (".xdmf", ".xmf")
        ):
            from feuot.mesh.files.xdmf_slices import read_field

            if (values := read_field(file[0], file[1], origin.plain, given)) is not None:
                density = self._from_cells(given, local_arrays(given).element, values, str(spec))
                reading = reading_of(f"the field {file[1]} of the mesh", [], self.space.box)
                return replace(density, reading=reading, tied=True)
        return None

    def _on_root[T](self, spec: Any, name: str, then: Callable[[Data, TargetMesh], T]) -> T | None:
        """Read data on rank 0, and return what `then` makes of it there."""
        comm, target = self.space.comm, TargetMesh.of(self.domain.given)
        warn_if_ranks_differ(comm, name, spec)
        return on_root_with_warnings(
            comm, lambda: then(read_data(name, spec, target, self.invert), target)
        )

    def _from_cloud(self, spec: Any, name: str) -> tuple[Integrals, Reading]:
        def located(cloud: Data, target: TargetMesh) -> tuple[Cloud, Floats]:
            assert isinstance(cloud, Cloud)
            return cloud, points_for(cloud, target)

        cloud, points = self._on_root(spec, name, located) or (None, None)
        shape, cells = facts_of(self.domain.given).shape, self.space.cells
        is_curved = not cells.is_flat or cells.order > 1 or bool(shape and shape.kind == "round")
        integrals = sample_loads(self.space, cloud, points, is_curved)
        return integrals, self.space.comm.bcast(cloud and cloud.reading())

    def _from_data(self, spec: Any, name: str) -> Integrand:
        """Rank 0 reads. It gets the whole mesh only for data that is not gridded."""

        def place(found: Data, target: TargetMesh) -> tuple[Data, TargetMesh]:
            if isinstance(found, GriddedData) and target.box is not None:
                found = found.checked(self.clip)
                found = found.squeezed(2) if target.is_sphere else found
                is_map = target.is_sphere and found.values.ndim == 2
                found = globe.on_globe(found) if is_map else placed(found, target.box)
            return found, target

        comm, given = self.space.comm, self.domain.given
        found, target = self._on_root(spec, name, place) or (None, TargetMesh())
        if grid := comm.bcast((found, target.radius) if isinstance(found, GriddedData) else None):
            return self._from_grid(*grid)
        from feuot.data.mesh_data import fit  # meshio is slow to import

        whole, keys = gathered(given), (node_keys(given), cell_keys(given))
        fitted = on_root_with_warnings(comm, lambda: fit(found, whole, target, self.clip, keys))
        density, reading = fitted or (None, None)
        function, reading = comm.bcast((density if callable(density) else None, reading))
        if function is not None:
            return replace(self._from_callable(function, name), most_points=64, reading=reading)
        own = GlobalOrder(comm, keys[1]).scatter(None if callable(density) else density)
        cells = local_arrays(given)
        polynomial = _polynomial(cells.element, np.broadcast_to(own, cells.cells.shape))
        return replace(self._on_mesh(given, polynomial, name), reading=reading, tied=True)

    def _from_grid(self, data: GriddedData, radius: float | None) -> Integrand:
        """Data that has been placed: on longitude and latitude if it has two axes on a sphere."""
        reading = data.reading() | ({} if self.space.cells.is_flat else {"mass": None})
        if radius and data.values.ndim == 2:
            density = self._smoothed(lambda h: globe.GlobeFunction.of(data, h / radius), data.name)
            return replace(density, reading=reading)
        values = np.ascontiguousarray(data.values.data)
        pixels = PixelData(self.space, values, data.box, uneven_edges(data))
        return replace(self._from_callable(pixels.at, data.name), sharp=pixels, reading=reading)


def _polynomial(element: basix.finite_element.FiniteElement, values: Floats) -> Integrand:
    """The density with these nodal values in each cell."""

    def at(points: Floats) -> Sampler:
        table = reference.basis(element, points).T
        return lambda cells: values[cells] @ table

    return Integrand(at, checked=True)
