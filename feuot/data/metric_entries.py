"""Taking a metric in any form apart into its entries, each of which is given as a density is."""

import os
import re
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import ufl

from feuot.data.rasters.gridded_data import GriddedData
from feuot.data.sources import LABELLED, as_array, is_cloud, is_data, library_of
from feuot.data.tables.table import Table
from feuot.data.target_mesh import TargetMesh
from feuot.errors import InputError, first_line, refusing
from feuot.fem.space import NodalSpace
from feuot.mesh.files.contents import MeshField
from feuot.mesh.files.selectors import split_file
from feuot.runtime.arrays import Floats, pad_to_3d
from feuot.runtime.notes import on_root_with_warnings
from feuot.runtime.ranks import from_root

PROBES = 7
"""A callable is tried on so many points, a number that no matrix has as a side."""


def _split(text: str, mark: str) -> list[str]:
    """The parts between those marks that are in no brackets."""
    depths = np.cumsum([(letter in "([") - (letter in ")]") for letter in text])
    cuts = [-1, *(m.start() for m in re.finditer(mark, text) if not depths[m.start()]), len(text)]
    return [text[start + 1 : end].strip() for start, end in pairwise(cuts)]


def rows_of_text(text: str) -> list[list[str]] | None:
    """The entries of a matrix that is written as a,b;b,c or [[a,b],[b,c]]; None for other text."""
    if match := re.fullmatch(r"\s*\[\s*(\[.*\])\s*\]\s*", text):
        return [_split(row[1:-1], ",") for row in _split(match[1], ",")]
    rows = _split(text, ";")
    return [_split(row, ",") for row in rows] if len(rows) > 1 else None


def _of_rows(rows: Any, d: int) -> list[Any]:
    if [len(row) for row in rows] != [d] * d:
        lengths = ", ".join(str(len(row)) for row in rows)
        raise InputError(
            f"metric has rows of {lengths} entries, and the mesh needs {d} rows of {d}"
        )
    return [entry for row in rows for entry in row]


def _of_array(array: Any, d: int) -> list[Any]:
    """One matrix, or one for each pixel, node or cell, in the last two axes; else numbers."""
    if array.shape == (d, d):
        return [float(entry) for entry in np.ma.filled(array.astype(float), np.nan).ravel()]
    if d > 1 and array.shape[-2:] == (d, d) and array.ndim in (3, d + 2):
        return [array[..., i, j] for i in range(d) for j in range(d)]
    return [array]


def _of_callable(space: NodalSpace, function: Callable[[Floats], Any], d: int) -> list[Any]:
    def shape() -> tuple[int, ...]:
        try:
            return np.shape(function(np.repeat(pad_to_3d(inside).T, PROBES, axis=1)))
        except Exception as error:
            raise InputError(
                f"metric raised {type(error).__name__}: {first_line(error)}"
            ) from error

    inside = next(each for each in space.comm.allgather(space.cells.centres[:1]) if len(each))
    found = from_root(space.comm, shape)
    if np.prod(found) in (1, PROBES):
        return [function]
    if found not in ((d, d), (d, d, PROBES), (d * d, PROBES), (PROBES, d, d)):
        raise InputError(
            f"metric must return the shape (n,) or ({d}, {d}, n) for a (3, n) argument, and gave "
            f"{found} for n = {PROBES}"
        )

    def entry(k: int) -> Callable[[Floats], Any]:
        if found[0] == PROBES:
            return lambda x: np.reshape(function(x), (-1, d * d))[:, k]
        return lambda x: np.reshape(function(x), (d * d, -1))[k]

    return [entry(k) for k in range(d * d)]


def _of_file(space: NodalSpace, spec: Any, d: int) -> list[Any]:
    """A .npy file of matrices, or a mesh file's field of them; else the file as it is."""
    from feuot.data.density_files import holds_density, read_density  # h5py is slow to import

    path, request = split_file(os.fspath(spec)) or (Path(spec), None)

    def read() -> list[Any]:
        if path.suffix.lower() == ".npy" and path.is_file() and not request:
            with refusing(f"read {path} as a .npy file"):
                entries = _of_array(np.load(path, mmap_mode="r"), d)
            return entries if len(entries) > 1 else [spec]
        found = None if holds_density(path) else read_density(path, request, TargetMesh(), False)
        if isinstance(found, MeshField):
            values = found.field.values.reshape(len(found.field.values), -1)
            if (side := {d * d: d, 9: 3}.get(values.shape[1], 1)) > 1:
                columns = (values[:, side * i + j] for i in range(d) for j in range(d))
                return [replace(found, field=replace(found.field, values=c)) for c in columns]
        return [spec]

    entries: list[Any] = space.comm.bcast(on_root_with_warnings(space.comm, read))
    return entries


def is_one_matrix(spec: object) -> bool:
    """Whether a metric is written as a matrix, as far as that shows without a mesh."""
    if isinstance(spec, str):
        return rows_of_text(spec) is not None
    if isinstance(spec, list | tuple):
        return len(spec) in (2, 3) and all(isinstance(row, list | tuple) for row in spec)
    return tuple(getattr(spec, "shape", ()))[-2:] in ((2, 2), (3, 3))


def entries_of(space: NodalSpace, spec: Any) -> list[Any]:
    """One entry for a number or a field of numbers; else those of a matrix, by rows. Collective."""
    d = space.mesh.geometry.dim
    if is_cloud(spec):
        raise InputError("metric needs a value at every point, which a cloud of points has not")
    if isinstance(spec, str) and (rows := rows_of_text(spec)):
        return _of_rows(rows, d)
    if isinstance(spec, ufl.core.expr.Expr):
        if spec.ufl_shape not in ((), (d, d)):
            raise InputError(f"metric has the shape {spec.ufl_shape}, not () or {(d, d)}")
        return [spec[i, j] for i in range(d) for j in range(d)] if spec.ufl_shape else [spec]
    if isinstance(spec, str | os.PathLike):
        return _of_file(space, spec, d) if is_data(spec) else [spec]
    if isinstance(spec, list | tuple) and is_one_matrix(spec):
        is_square = len(spec) == len(spec[0])
        if is_square or not all(isinstance(entry, Real) for row in spec for entry in row):
            return _of_rows(spec, d)
    if is_data(spec):
        is_plain = library_of(spec) not in (*LABELLED, "PIL") and not isinstance(
            spec, GriddedData | Table
        )
        return _of_array(as_array("metric", spec), d) if is_plain else [spec]
    return _of_callable(space, spec, d) if callable(spec) else [spec]
