"""One way in for every kind of density."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from numbers import Real
from pathlib import Path
from typing import Any

import basix
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from mpi4py import MPI

from feuot.discretization.compilation import compile_expression
from feuot.discretization.discrete_problem import GivenDensity
from feuot.discretization.loads import Integrand, Sampler, exactly, integrate, refuse_negative
from feuot.discretization.space import NodalSpace
from feuot.errors import InputError, first_line
from feuot.geometry import reference
from feuot.geometry.distribution import cell_keys, local_arrays, whole_arrays
from feuot.geometry.subdivision import Domain
from feuot.inputs.formulas import parse_formula
from feuot.inputs.meshes import facts_of, file_of
from feuot.inputs.pixel_loads import pixel_loads
from feuot.inputs.sharp_data import FormulaData, PixelData, sample_cells
from feuot.runtime.arrays import Floats, Integers, point_text
from feuot.runtime.notes import warn
from feuot.runtime.ranks import from_root, joined

type DensitySpec = (
    float | str | os.PathLike[str] | Callable[[Floats], Any] | ufl.core.expr.Expr | Floats
)

_FILE = re.compile(r"(.*?\.[A-Za-z][A-Za-z0-9]{1,5})(?::(.+))?")


def split_file(text: str) -> tuple[Path, str | None] | None:
    """The file and the field in "FILE" or "FILE:FIELD"; None for a formula."""
    match = _FILE.fullmatch(text.strip())
    if match is None or re.search(r"\d\.[eE]\d+$|\b(np|numpy|math)\.pi$", match[1]):
        return None
    return Path(match[1]).expanduser(), match[2]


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

    def read(self, spec: DensitySpec, name: str, version_1: bool = False) -> GivenDensity:
        """The loads, and the density at its own resolution.

        With `version_1`, pixels are integrated as in files of that format: never exactly.
        """
        density = self.integrand(spec, name)
        exact = None
        if isinstance(density.sharp, PixelData) and not version_1:
            exact = pixel_loads(self.space, density.sharp)
        if exact is None:
            integrals = integrate(self.space, density, name, self.clip, version_1)
        else:
            integrals = exactly(exact)
        sharp = density.sharp or sample_cells(self.space, density, integrals.missed)
        return GivenDensity(
            self.space.sum_corners(integrals.corners), integrals, sharp, 1 if version_1 else 2
        )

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
        if isinstance(spec, np.ndarray) and spec.ndim > 1 and spec.dtype.kind in "buif":
            return self._from_file(spec.astype(np.float64), None)
        if callable(spec):
            return self._from_callable(spec, name)
        raise InputError(
            f"{name} is a {type(spec).__name__}; a density is a number, a formula, a file, a "
            "callable, a Function, a UFL expression, or a 2D or 3D array of pixels"
        )

    def _from_formula(self, text: str, name: str) -> Integrand:
        formula, file = parse_formula(text), file_of(self.domain.given)
        axes = self.space.comm.bcast(None if file is None else file.axes.tolist())
        if axes and axes != list(range(len(axes))) and formula.variables & set("xyz"[len(axes) :]):
            raise InputError(
                f"{name}: the mesh keeps only its file's coordinates "
                f"{', '.join('xyz'[axis] for axis in axes)}, and formulas call them "
                f"{', '.join('xyz'[: len(axes)])}"
            )
        return replace(self._from_callable(formula, name), sharp=FormulaData(self.space, text))

    def _from_callable(self, function: Callable[[Floats], Any], name: str) -> Integrand:
        shape = facts_of(self.domain.given).shape if self.space.cells.order > 1 else None

        def sample(points: Floats, cells: Integers) -> Floats:
            positions = self.space.cells.positions(points, cells)
            if shape is not None:
                # Curved cells bulge a little beyond the round shape, where 1 - r^2 is negative.
                radius = np.linalg.norm(positions / shape.sizes, axis=2, keepdims=True)
                positions = positions / np.maximum(radius + 1e-15, 1.0)
            x = np.zeros((3, len(cells), len(points)))
            x[: positions.shape[2]] = np.moveaxis(positions, 2, 0)
            try:
                values = np.squeeze(function(x.reshape(3, -1)))
            except Exception as error:
                raise InputError(
                    f"{name} raised {type(error).__name__}: {first_line(error)}"
                ) from error
            if values.dtype.kind not in "buif" or values.shape not in ((), (x[0].size,)):
                raise InputError(
                    f"{name} must return one real number for each column of its (3, n) argument"
                )
            return np.broadcast_to(values.astype(np.float64), x[0].size).reshape(x[0].shape)

        return Integrand(lambda points: lambda cells: sample(points, cells))

    def _on_mesh(self, mesh: Mesh, density: Integrand, name: str) -> Integrand:
        """A density of the cells of `mesh` as one of the cells that are solved on."""
        domain = self.domain
        if mesh._cpp_object is domain.mesh._cpp_object:
            return density
        if mesh._cpp_object is not domain.given._cpp_object:
            raise InputError(f"{name} is defined on another mesh than the one to solve on")

        def at(points: Floats) -> Sampler:
            places = reference.in_children(
                domain.subdivision.children, domain.subdivision.cell, points
            )
            parent = density.at(places.reshape(-1, points.shape[1]))

            def sample(cells: Integers) -> Floats:
                parents, which = np.unique(domain.parents[cells], return_inverse=True)
                return parent(parents).reshape(-1, *places.shape[:2])[which, domain.siblings[cells]]

            return sample

        return replace(
            density, at=at, most_points=density.most_points // len(domain.subdivision.children)
        )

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
        cells = local_arrays(V.mesh)
        values = function.x.array[V.dofmap.list[: len(cells.cells)]].astype(np.float64)
        if not self.clip:
            lowest, place = 0.0, ""
            if values.size and values.min() < 0:
                cell, node = np.unravel_index(values.argmin(), values.shape)
                position = cells.positions(np.asarray(element.points), np.array([cell]))[0, node]
                lowest, place = float(values.min()), point_text(position)
            lowest, place = min(V.mesh.comm.allgather((lowest, place)))
            refuse_negative(
                name, lowest, V.mesh.comm.allreduce(values.max(initial=0), MPI.MAX), place
            )
        return self._on_mesh(V.mesh, _polynomial(element, np.maximum(values, 0.0)), name)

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

    def _from_file(self, path: Path | Floats, field: str | None) -> Integrand:
        from feuot.inputs import density_files, rasters  # meshio is slow to import
        from feuot.inputs.mesh_files.contents import Field

        given, space = self.domain.given, self.space
        comm, whole = space.comm, whole_arrays(given)
        sizes = joined(comm, space.cells.volumes) ** (1 / whole.dimension)
        parts = 4 if whole.dimension < 3 else 2
        spacing = float(np.quantile(sizes, 0.1)) / (parts * space.degree)

        def read() -> tuple[density_files.FileDensity, list[str]]:
            if not isinstance(path, Path):
                return density_files.raster("the array", path, whole, spacing, self.clip), []
            return density_files.read_density(
                path,
                field,
                whole,
                file_of(given),
                spacing=spacing,
                invert=self.invert,
                clip=self.clip,
            )

        data, notes = from_root(comm, read)
        for note in notes:
            warn(note)
        if not isinstance(data, Field):
            density = self._from_callable(data, str(path))
            if isinstance(data, rasters.Raster):
                pixels = PixelData(space, data.pixels, np.array([data.low, data.high]))
                return replace(
                    density,
                    sharp=pixels,
                    least_parts=parts // 2,
                    most_points=8192 * space.degree**2,
                )
            return replace(density, most_points=64)
        cells, keys = local_arrays(given), cell_keys(given)
        rows = np.searchsorted(np.sort(joined(comm, keys)), keys)
        if data.on_cells:
            values = np.repeat(data.values[rows, None], cells.cells.shape[1], axis=1)
        else:
            values = data.values[whole.cells[rows]]
        return self._on_mesh(given, _polynomial(cells.element, values), str(path))


def _polynomial(element: basix.finite_element.FiniteElement, values: Floats) -> Integrand:
    """The density with these nodal values in each cell."""

    def at(points: Floats) -> Sampler:
        table = reference.basis(element, points).T
        return lambda cells: values[cells] @ table

    return Integrand(at, checked=True)
