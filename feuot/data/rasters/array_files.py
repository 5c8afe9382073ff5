"""Arrays without labels, and NumPy's and MATLAB's files, in which other arrays may locate one."""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import permutations
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from feuot.data.rasters.gridded_data import GriddedData
from feuot.data.tables.column_names import axis_of, is_geographic
from feuot.data.tables.table import Table
from feuot.data.target_mesh import TargetMesh
from feuot.errors import InputError
from feuot.mesh.files.selectors import choose_step
from feuot.runtime.notes import warn

type Arrays = Mapping[str, NDArray[Any]]

_PLACING = re.compile(r"(?i)d[xyz]|.*(?:spacing|extent|origin|affine|transform|mask|nodata).*")
"""Names of arrays that seem to say where another lies, or which of its values count."""


def array_as_table(name: str, array: NDArray[Any]) -> Table:
    """An array with a row for each value or point, and perhaps with named columns."""
    if not (names := array.dtype.names):
        return Table.of_array(name, array)
    numeric = [n for n in names if array.dtype[n].kind in "buif" and not array.dtype[n].shape]
    columns = np.ma.column_stack([array[n].ravel() for n in numeric] or [np.zeros(0)])
    others = tuple(f"the column {n}" for n in names if n not in numeric)
    return Table.of_array(name, columns, names=tuple(numeric), left_out=others)


def read_array(
    name: str, array: NDArray[Any], target: TargetMesh, invert: bool
) -> GriddedData | Table:
    """An array as a table if it has named columns or lists values or points, else as pixels."""
    if array.dtype.names or (
        array.dtype.kind in "buif" and array.size and target.lists(name, array)
    ):
        return array_as_table(name, array.ravel() if array.size in array.shape else array)
    return GriddedData.of(name, array, invert, "an array")


def _npy(path: Path) -> Arrays:
    return {"": np.load(path, mmap_mode="r", allow_pickle=False)}


def _npz(path: Path) -> Arrays:
    arrays = {}
    with np.load(path, allow_pickle=False) as file:
        if {"format", "shape", "data"} <= set(file.files):
            return {"data": sparse.load_npz(path).toarray()}
        for name in file.files:
            with suppress(ValueError):  # Python objects
                arrays[name] = file[name]
    return arrays


def _mat(path: Path) -> Arrays:
    if h5py.is_hdf5(path):  # version 7.3, whose axes are stored in reverse
        with h5py.File(path, "r", locking=False) as file:
            stored = {name: a for name, a in file.items() if isinstance(a, h5py.Dataset)}
            kinds = {name: a.attrs.get("MATLAB_class") for name, a in stored.items()}
            arrays = {name: a[()].T for name, a in stored.items() if kinds[name] != b"char"}
        return {name: a > 0 if kinds[name] == b"logical" else a for name, a in arrays.items()}
    from scipy import io

    # Whole numbers are stored in fewer bits than their class has, and complex ones are not cast.
    typed, stored = io.loadmat(path, mat_dtype=True), io.loadmat(path)
    found = {name: a if np.iscomplexobj(a) else typed[name] for name, a in stored.items()}
    found = {name: a.toarray() if sparse.issparse(a) else a for name, a in found.items()}
    return {name: a for name, a in found.items() if isinstance(a, np.ndarray)}


LOADERS: dict[str, Callable[[Path], Arrays]] = {".npy": _npy, ".npz": _npz, ".mat": _mat}


def _coordinate_names(arrays: Arrays, request: str | None, target: TargetMesh) -> dict[int, str]:
    """The array for each axis. One named z is a field, unless another has a third axis for it."""
    named = {name: axis_of(name) for name in arrays if name != request}
    fields = [a for name, a in arrays.items() if named.get(name) is None]
    is_solid = any(a.ndim == 3 or (a.ndim == 1 and target.dimension != 2) for a in fields)
    found: dict[int, str] = {}
    for name in sorted(named, key=lambda name: is_geographic(name) != target.is_sphere):
        if (axis := named[name]) is not None and (axis < 2 or is_solid):
            found.setdefault(axis, name)
    return dict(sorted(found.items())) if len(found) < len(arrays) else {}


def by_meshgrid(data: GriddedData, grids: list[NDArray[Any]]) -> GriddedData | None:
    """Data at coordinates of its own shape, if each of those varies along one axis only."""
    axes = range(len(grids))
    along = [[k for k in axes if np.ptp(grid, axis=k).any()] for grid in grids]
    if data.values.ndim != len(grids) or sorted(along) != [[k] for k in axes]:
        return None
    order = [k for (k,) in along]
    lines = [
        np.moveaxis(g, k, 0).reshape(g.shape[k], -1)[:, 0]
        for g, k in zip(grids, order, strict=True)
    ]
    return replace(data, values=data.values.transpose(order)).at_centres(lines)


def _by_vectors(data: GriddedData, lines: list[NDArray[Any]]) -> GriddedData:
    """Data at the centres or, as in a histogram, between the edges that vectors list."""
    name, shape, sizes = data.name, data.values.shape, np.array([line.size for line in lines])
    for edges in (0, 1):
        orders = permutations(range(len(shape))) if len(lines) == len(shape) else ()
        if fitting := [o for o in orders if (np.take(shape, o) == sizes - edges).all()]:
            if len(fitting) > 1 and not edges:
                warn(
                    f"{name}: two of its axes are equally long, so its first index is taken as x, "
                    "and so on; from a meshgrid, save the transpose, or the grids"
                )
            turned = replace(data, values=data.values.transpose(fitting[0]))
            return turned.at_edges(lines) if edges else turned.at_centres(lines)
    raise InputError(
        f"{name}: its coordinates, of the sizes {sizes.tolist()}, do not fit its shape {shape}"
    )


def read_among(
    path: Path, stored: Arrays, request: str | None, target: TargetMesh, invert: bool
) -> GriddedData | Table:
    """Choose one of a file's arrays. Vectors or a meshgrid that are named as axes locate it.

    Args:
        path: The file.
        stored: Its arrays by name; that of a .npy file has the empty name.
        request: The name that the user gave, if any.
        target: The mesh that it is meant for.
        invert: Whether black is 1 and white 0.
    """
    name = str(path) + (f":{request}" if request else "")
    if "" in stored:
        found = read_array(name, stored[""], target, invert)
        if request and not (isinstance(found, Table) and found.names):
            raise InputError(f"{path} holds one array, and no {request!r}")
        return replace(found, request=request) if isinstance(found, Table) else found
    arrays = {key: np.squeeze(a) for key, a in stored.items() if a.dtype.kind in "buifc"}
    arrays = {key: array for key, array in arrays.items() if array.size > 1}
    axes = _coordinate_names(arrays, request, target)
    fields = {key: [array] for key, array in arrays.items() if key not in axes.values()}
    fields = {k: a for k, a in fields.items() if k == request or not is_geographic(k)} or fields
    key, values = choose_step(str(path), request, fields, only=True)
    others = [other for other in stored if other not in (key, *axes.values())]
    if placing := [other for other in others if _PLACING.fullmatch(other)]:
        warn(f"{name}: {', '.join(placing)} is left out; only x, y and z say where an array lies")
    left_out = tuple(f"the array {other}" for other in others)
    lines = [arrays[axis].astype(np.float64) for axis in axes.values()]
    if not lines:
        found = read_array(name, values, target, invert)
        if isinstance(found, GriddedData):
            found = replace(found, field=found.field.replace("an array", key))
        return replace(found, left_out=left_out)
    data = GriddedData.of(name, values, invert, f"{key} on {', '.join(axes.values())}")
    geographic = len(axes) > 1 and all(map(is_geographic, list(axes.values())[:2]))
    data = replace(data, geographic=geographic, left_out=left_out)
    if {line.shape for line in lines} == {values.shape} and max(len(lines), values.ndim) > 1:
        if located := by_meshgrid(data, lines):
            return located
        columns = np.column_stack([each.ravel() for each in (*lines, values)])
        names = (*axes.values(), key)
        return Table.of_array(name, columns, names=names, request=key, left_out=left_out)
    if any(np.count_nonzero(np.subtract(line.shape, 1)) > 1 for line in lines):
        raise InputError(f"{name}: its coordinates do not fit its shape {values.shape}")
    return _by_vectors(data, lines)
