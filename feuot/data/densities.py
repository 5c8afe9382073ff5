"""One way in for every kind of density.

`DensityReader` turns each kind into an `Integrand`, which gives values at reference points of the
cells. `fem/loads.py` integrates that against the basis.
"""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

import basix
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from numpy.typing import ArrayLike

from feuot.data.formulas import parse_formula
from feuot.data.rasters.averaging import Raster
from feuot.data.rasters.images import is_array, pixels_of
from feuot.data.rasters.pixel_loads import pixel_loads
from feuot.data.rasters.pixels import Pixels
from feuot.data.sharp_data import FormulaData, PixelData, sample_cells
from feuot.errors import InputError, first_line
from feuot.fem.compilation import compile_expression
from feuot.fem.discrete_problem import GivenDensity
from feuot.fem.forms import Expression
from feuot.fem.loads import (
    Integrals,
    Integrand,
    Sampler,
    exact_integrals,
    integrate,
    refuse_negative,
)
from feuot.fem.space import NodalSpace
from feuot.mesh import reference
from feuot.mesh.distribution import cell_keys, gathered, local_arrays, owned_cells
from feuot.mesh.files.selectors import split_file
from feuot.mesh.meshes import facts_of, origin_of
from feuot.mesh.subdivision import Domain
from feuot.runtime.arrays import Floats, Integers, point_text
from feuot.runtime.global_order import GlobalOrder
from feuot.runtime.notes import on_root_with_warnings
from feuot.runtime.ranks import bounds, joined, largest

if TYPE_CHECKING:
    from feuot.data.density_files import Fit

type DensitySpec = float | str | os.PathLike[str] | Callable[[Floats], Any] | Expression | ArrayLike


def is_bound_to_mesh(spec: DensitySpec) -> bool:
    """Whether the density can be evaluated only on the mesh that it was made on."""
    return isinstance(spec, ufl.core.expr.Expr)


@dataclass(frozen=True)
class DensityReader:
    """Turns densities into loads on one space. All methods are collective."""

    domain: Domain
    space: NodalSpace
    invert: bool = False
    clip: bool = False

    def read(self, spec: DensitySpec, name: str) -> GivenDensity:
        """The loads of a density in any form, and its values at its own resolution."""
        density = self.integrand(spec, name)
        integrals = self._integrals(density, name)
        sharp = density.sharp or sample_cells(self.space, density, integrals.missed)
        return GivenDensity(self.space.sum_corners(integrals.corners), integrals, sharp)

    def _integrals(self, density: Integrand, name: str) -> Integrals:
        """Pixels are integrated exactly, except on a surface, and all else by quadrature."""
        if not isinstance(density.sharp, PixelData):
            return integrate(self.space, density, name, self.clip)
        if self.space.cells.is_flat:
            return exact_integrals(pixel_loads(self.space, density.sharp))
        return integrate(self.space, self._averaged(density.sharp, name), name, True, thorough=True)

    def integrand(self, spec: DensitySpec, name: str) -> Integrand:
        """The density as the quadrature sees it."""
        if isinstance(spec, fem.Function):
            return self._from_function(spec, name)
        if isinstance(spec, ufl.core.expr.Expr):
            return self._from_ufl(spec, name)
        if isinstance(spec, str | os.PathLike):
            if file := split_file(os.fspath(spec)):
                return self._from_file(*file)
            if not isinstance(spec, str):
                return self._from_file(Path(spec), None)
            return self._from_formula(spec, name)
        if isinstance(spec, Real):
            constant = FormulaData(self.space, repr(float(spec)))
            return replace(self._from_callable(lambda _: spec, name), sharp=constant)
        if is_array(spec):
            dimension = self.space.mesh.geometry.dim
            return self._placed(name, lambda _: pixels_of(name, spec, self.invert, dimension))
        if callable(spec):
            return self._from_callable(spec, name)
        raise InputError(
            f"{name} is a {type(spec).__name__}; a density is a number, a formula, a file, a "
            "callable, a Function, a UFL expression, or an array or image of pixels"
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
        shape = facts_of(self.domain.given).shape if self.space.cells.order > 1 else None

        half_axes = shape.sizes if shape else None

        def at_points(points: Floats) -> Floats:
            x = np.zeros((3, len(points)))
            x[: points.shape[1]] = points.T
            if half_axes is not None:
                # Curved cells bulge a little beyond the round shape, where 1 - r^2 is negative.
                radius = np.linalg.norm(points[:, : len(half_axes)] / half_axes, axis=1)
                x /= np.maximum(radius + 1e-15, 1.0)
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
        if not self.clip:
            refuse_negative(name, lowest, largest(mesh.comm, values), place)
        return self._on_mesh(mesh, _polynomial(element, np.maximum(values, 0.0)), name)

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

    def _averaged(self, data: PixelData, name: str) -> Integrand:
        space, d = self.space, self.space.cells.dimension
        sizes, parts = joined(space.comm, space.cells.volumes) ** (1 / d), 4 if d < 3 else 2
        spacing = float(np.quantile(sizes, 0.1)) / (parts * space.degree)
        smooth = Raster(data.pixels, data.box[0], data.box[1], spacing)
        density = self._from_callable(smooth, name)
        return replace(density, least_parts=parts // 2, most_points=8192 * space.degree**2)

    def _from_file(self, path: Path, field: str | None) -> Integrand:
        from feuot.data.density_files import TargetMesh, read_density

        given, name = self.domain.given, str(path) + (f":{field}" if field else "")
        origin = origin_of(given)
        if origin and origin.plain and field and path.suffix.lower() in (".xdmf", ".xmf"):
            from feuot.mesh.files.xdmf_slices import read_field

            if (values := read_field(path, field, origin.plain, given)) is not None:
                return self._from_cells(given, local_arrays(given).element, values, name)
        read = partial(read_density, path, field, invert=self.invert, clip=self.clip)
        return self._placed(name, lambda box: read(TargetMesh(box, origin)))

    def _placed(self, name: str, read: Callable[[Floats], "Pixels | Fit"]) -> Integrand:
        """Rank 0 reads, given the mesh's box. It gets the whole mesh only for what is no pixels."""
        given, comm = self.domain.given, self.space.comm
        cells = local_arrays(given)
        box = bounds(comm, cells.points)

        def first() -> Any:
            found = read(box)
            if isinstance(found, Pixels):
                return found.checked(name, self.clip).over(name, box)
            return found

        found = on_root_with_warnings(comm, first)
        if pixels := comm.bcast(found if isinstance(found, tuple) else None):
            data = PixelData(self.space, *pixels)
            return replace(self._from_callable(data.at, name), sharp=data)
        whole = gathered(given)

        def second() -> Any:
            assert whole is not None
            return found(whole)  # type: ignore[misc]

        fitted = on_root_with_warnings(comm, second)
        if function := comm.bcast(None if isinstance(fitted, np.ndarray) else fitted):
            return replace(self._from_callable(function, name), most_points=64)
        own = GlobalOrder(comm, cell_keys(given)).scatter(fitted)
        values = np.broadcast_to(own, cells.cells.shape)
        return self._on_mesh(given, _polynomial(cells.element, values), name)


def _polynomial(element: basix.finite_element.FiniteElement, values: Floats) -> Integrand:
    """The density with these nodal values in each cell."""

    def at(points: Floats) -> Sampler:
        table = reference.basis(element, points).T
        return lambda cells: values[cells] @ table

    return Integrand(at, checked=True)
