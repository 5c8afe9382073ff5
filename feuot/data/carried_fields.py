"""A field that the mass carries along, such as a temperature, a colour or labels.

Unlike a density it may be negative and have several components. It is only ever read at points, so
nothing is averaged.
"""

import os
from collections.abc import Callable
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import ArrayLike, NDArray

from feuot.data.formulas import parse_formula
from feuot.data.rasters import images
from feuot.data.rasters.gridded_data import GriddedData
from feuot.data.rasters.placement import placed, uneven_edges
from feuot.data.sharp_data import PixelData
from feuot.data.sources import LABELLED, as_array, is_data, library_of, read_data
from feuot.data.target_mesh import TargetMesh
from feuot.errors import InputError, first_line, refusing
from feuot.fem.space import AtPoints, NodalSpace
from feuot.mesh.cell_maps import cell_shapes, interpolate
from feuot.mesh.distribution import local_arrays
from feuot.mesh.locator import Locator
from feuot.mesh.point_ownership import find_nearest
from feuot.runtime.arrays import Floats, Integers, pad_to_3d, point_text
from feuot.runtime.notes import on_root_with_warnings
from feuot.runtime.ranks import fail_together, largest

type FieldSpec = float | str | os.PathLike[str] | Callable[[Floats], Any] | fem.Function | ArrayLike


def _numbers(values: NDArray[Any]) -> Floats:
    if values.dtype.kind not in "buif":
        raise InputError(f"field must hold real numbers, not {values.dtype}; number the labels")
    return np.asarray(np.ma.filled(values.astype(np.float64), np.nan))


def _of_callable(space: NodalSpace, function: Callable[[Floats], Any]) -> AtPoints:
    def evaluate(points: Floats) -> Floats:
        try:
            values = np.asarray(function(np.ascontiguousarray(points.T)))
        except Exception as error:
            raise InputError(f"field raised {type(error).__name__}: {first_line(error)}") from error
        if values.ndim > 2 or values.shape[-1:] not in ((), (len(points),)):
            raise InputError("field must return the shape (n,) or (k, n) for a (3, n) argument")
        return _numbers(values.T if values.ndim else np.full(len(points), values))

    def at(points: Floats) -> Floats:
        some = points if len(points) else corner  # every rank must learn the values' shape
        with fail_together(space.comm):
            return evaluate(some)[: len(points)]

    corner = pad_to_3d(space.box[:1])
    return at


def _of_pixels(
    space: NodalSpace, pixels: Floats, box: Floats, uneven: tuple[Floats, ...] | None
) -> AtPoints:
    axes = box.shape[1]
    if pixels.ndim not in (axes, axes + 1) or not pixels.size:
        raise InputError(
            f"field has the shape {pixels.shape}, and the mesh has {axes} coordinates; pixels are "
            "indexed [x, y, z], with one more axis for the components of a colour"
        )
    return PixelData(space, pixels, box, uneven).anywhere


def _of_function(space: NodalSpace, function: fem.Function) -> AtPoints:
    cells = local_arrays(function.function_space.mesh)
    if (cells.points.shape[1], cells.dimension) != (len(space.box[0]), space.cells.dimension):
        raise InputError(
            "field must live on a mesh of the result's domain, and has another dimension"
        )
    function.x.scatter_forward()
    locator = Locator.of(cells, largest(space.comm, np.abs(cells.points)))
    basis, nodes = cell_shapes(cells)

    def evaluate(cells: Integers, xi: Floats) -> Floats:
        values = np.empty((0, *function.ufl_shape))
        if len(cells):
            values = function.eval(interpolate(basis, cells, xi, nodes), cells.astype(np.int32))
        return _numbers(values).reshape(len(cells), *function.ufl_shape)

    def at(points: Floats) -> Floats:
        found = find_nearest(space.comm, locator, points, space.cell_size)
        with fail_together(space.comm):
            if (beyond := found.distance > 2 * space.cell_size).any():
                place = point_text(points[beyond.argmax(), : cells.points.shape[1]])
                raise InputError(f"field lives on a mesh that does not reach {place}")
        return found.values(evaluate)

    return at


def _read_pixels(spec: Any, box: Floats) -> tuple[Floats, Floats, tuple[Floats, ...] | None]:
    """Pixels, the corners that they span, and their edges if uneven. Pictures keep colours."""
    from PIL import Image

    library, colours = library_of(spec), None
    if isinstance(spec, str | os.PathLike):
        if (path := Path(spec).expanduser()).suffix.lower() in images.SUFFIXES:
            with refusing(f"read the image {path}"), Image.open(path) as image:
                colours = images.colours(image)
    elif library == "PIL":
        colours = images.colours(spec)
    elif library not in LABELLED or getattr(spec, "ndim", 0) > box.shape[1]:
        colours = _numbers(as_array("field", spec))
    if colours is not None:
        return colours, box, None
    found = read_data("field", spec, TargetMesh(box), invert=False)
    if not isinstance(found, GriddedData):
        raise InputError("field holds no pixels; give such a field as a callable or a Function")
    data = placed(replace(found, values=np.ma.masked_array(_numbers(found.values))), box)
    return data.values.data, data.box, uneven_edges(data)


def read_field(space: NodalSpace, spec: FieldSpec) -> AtPoints:
    """A field in any form, as a collective function of points of the domain. Collective."""
    if isinstance(spec, fem.Function):
        return _of_function(space, spec)
    if isinstance(spec, ufl.core.expr.Expr):
        raise InputError("field is a UFL expression; interpolate it into a Function first")
    if is_data(spec):
        box = space.box
        read = on_root_with_warnings(space.comm, lambda: _read_pixels(spec, box))
        return _of_pixels(space, *space.comm.bcast(read))
    if isinstance(spec, str):
        return _of_callable(space, parse_formula(spec))
    if isinstance(spec, Real):
        return _of_callable(space, lambda _: spec)
    if callable(spec):
        return _of_callable(space, spec)
    raise InputError(
        f"field is a {type(spec).__name__}; it may be a number, a formula, a callable, a Function, "
        "or an array, image or file of pixels"
    )
