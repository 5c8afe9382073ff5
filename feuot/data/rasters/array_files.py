"""Files of arrays: NumPy's, MATLAB's, NetCDF and NIfTI."""

import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from itertools import product
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from feuot.data.column_names import axis_of
from feuot.data.rasters.pixels import ascending
from feuot.errors import InputError, refusing
from feuot.mesh.files.selectors import choose_step
from feuot.runtime.arrays import Floats
from feuot.runtime.notes import warn

type Gridded = tuple[NDArray[Any], list[Floats] | None]
"""An array indexed [x, y, z], and its coordinates along each axis if the file has them."""


def _npy(path: Path, request: str | None) -> Gridded:
    if request:
        raise InputError(f"{path} holds one array, and no {request!r}")
    return np.load(path, mmap_mode="r", allow_pickle=False), None


def _among(path: Path, request: str | None, arrays: Mapping[str, NDArray[Any]]) -> Gridded:
    """Choose one of a file's arrays. Vectors or a meshgrid named like coordinates locate it."""
    numeric = ((name, a) for name, a in arrays.items() if a.dtype.kind in "buifc")
    arrays = {name: np.squeeze(a) for name, a in numeric if a.size > 1}
    lines = {axis_of(name): array for name, array in arrays.items() if name != request}
    names = [name for name in arrays if axis_of(name) is None or name == request] or arrays
    values = choose_step(str(path), request, {name: [arrays[name]] for name in names}, only=True)[1]
    axes = range(values.ndim)
    if not all(axis in lines for axis in axes):
        return values, None
    if values.ndim > 1 and all(lines[axis].shape == values.shape for axis in axes):
        along = [[k for k in axes if np.ptp(lines[axis], axis=k).any()] for axis in axes]
        if sorted(along) != [[k] for k in axes]:
            raise InputError(
                f"{path}: its coordinates are no grid along the axes; save a table of them"
            )
        order = [k for (k,) in along]
        fronts = (np.moveaxis(lines[a], k, 0) for a, k in enumerate(order))
        return ascending(values.transpose(order), [f.reshape(len(f), -1)[:, 0] for f in fronts])
    for edges in (0, 1):  # a histogram has one more of them
        wanted = tuple(lines[axis].size - edges for axis in axes)
        for order in (list(axes), [1, 0, 2][: values.ndim], list(axes)[::-1]):
            if sorted(order) == list(axes) and tuple(np.take(values.shape, order)) == wanted:
                if values.ndim > 1 and wanted[0] == wanted[1] and not edges:
                    warn(
                        f"{path}: its first index is taken as x; from a meshgrid, save the "
                        "transpose, or the grids"
                    )
                centres = [(lines[a][edges:] + lines[a][: len(lines[a]) - edges]) / 2 for a in axes]
                return ascending(values.transpose(order), centres)
    raise InputError(f"{path}: its coordinates do not fit the array's shape {values.shape}")


def _npz(path: Path, request: str | None) -> Gridded:
    arrays = {}
    with np.load(path, allow_pickle=False) as file:
        for name in file.files:
            with suppress(ValueError):  # Python objects
                arrays[name] = file[name]
    return _among(path, request, arrays)


def _mat(path: Path, request: str | None) -> Gridded:
    if h5py.is_hdf5(path):  # version 7.3, whose axes are stored in reverse
        with h5py.File(path, "r", locking=False) as file:
            arrays = {name: a[()].T for name, a in file.items() if isinstance(a, h5py.Dataset)}
    else:
        from scipy import io, sparse

        stored = io.loadmat(path).items()
        loaded = {name: a.toarray() if sparse.issparse(a) else a for name, a in stored}
        arrays = {name: a for name, a in loaded.items() if isinstance(a, np.ndarray)}
    return _among(path, request, arrays)


def _netcdf_axes(file: Any, variable: Any) -> list[int | None]:
    """The axis of each of a variable's dimensions: −1 for time, and None if nothing says."""

    def kind(name: str) -> int | None:
        stated = str(getattr(file.variables.get(name), "axis", "")).lower()
        units = str(getattr(file.variables.get(name), "units", "")).lower()
        named = name.lower() in ("t", "time", "times", "valid_time")
        if named or stated == "t" or " since " in units:
            return -1
        return axis_of(stated or {"degrees_east": "x", "degrees_north": "y"}.get(units, name))

    return [kind(name) for name in variable.dimensions]


def _netcdf(path: Path, request: str | None) -> Gridded:
    import netCDF4  # slow to import

    with netCDF4.Dataset(path) as file:
        listed = product(file.variables.values(), ("bounds", "coordinates"))
        helpers = {word for v, key in listed for word in str(getattr(v, key, "")).split()}
        series = {}
        for name, variable in file.variables.items():
            is_data = name not in {*file.dimensions, *helpers} and axis_of(name) is None
            if is_data and variable.ndim and np.dtype(variable.dtype).kind in "buif":
                kinds = _netcdf_axes(file, variable)
                series[name] = range(variable.shape[kinds.index(-1)] if -1 in kinds else 1)
        name, step = choose_step(str(path), request, series, only=True)
        variable = file.variables[name]
        kinds = _netcdf_axes(file, variable)
        index = [
            step if kind == -1 else 0 if n == 1 else slice(None)
            for kind, n in zip(kinds, variable.shape, strict=True)
        ]
        kept = [k for k, each in enumerate(index) if isinstance(each, slice)]
        # By convention, x is last.
        free = iter(sorted(set(range(len(kept))) - {kinds[k] for k in kept}))
        axes = [next(free) if (kind := kinds[k]) is None else kind for k in kept[::-1]][::-1]
        order = np.argsort(axes)
        values = np.ma.masked_array(variable[tuple(index)]).transpose(order)
        lines: list[Any] = [file.variables.get(variable.dimensions[kept[k]]) for k in order]
        if not kept or any(line is None or line.ndim != 1 for line in lines):
            return values, None
        centres = [np.ma.filled(line[:].astype(np.float64), np.nan) for line in lines]
        return ascending(values, centres)


def _nifti(path: Path, request: str | None) -> Gridded:
    import nibabel

    image: Any = nibabel.load(path)
    placed = image.header["sform_code"] > 0 or image.header["qform_code"] > 0
    if placed:
        solid = image if image.ndim > 2 else type(image)(image.get_fdata()[..., None], image.affine)
        image = nibabel.as_closest_canonical(solid)
    data = image.dataobj
    if image.ndim > 3:
        step = choose_step(str(path), request, {"data": range(image.shape[3])}, only=True)[1]
        data = data[:, :, :, step]
    elif request:
        choose_step(str(path), request, {"data": [0]}, only=True)
    values, matrix = np.asarray(data), image.affine[:3, :3]
    if placed and np.abs(matrix - np.diag(np.diag(matrix))).max() > 1e-3 * np.diag(matrix).min():
        raise InputError(f"{path} is oblique, which is not supported; resample it along the axes")
    long_axes = [(k, n) for k, n in enumerate(values.shape[:3]) if n > 1]
    lines = [image.affine[k, 3] + matrix[k, k] * np.arange(n) for k, n in long_axes]
    return values.squeeze(), lines if placed else None


READERS: dict[str, Callable[[Path, str | None], Gridded]] = {
    ".npy": _npy,
    ".npz": _npz,
    ".mat": _mat,
    ".nii": _nifti,
    ".nii.gz": _nifti,
    **dict.fromkeys((".nc", ".nc4", ".cdf", ".netcdf"), _netcdf),
}


def read_array(path: Path, ending: str, request: str | None) -> Gridded:
    """Read the array that `request` names from a file with this `ending`, and any coordinates."""
    with refusing(f"read {path} as a {ending} file"), warnings.catch_warnings(action="ignore"):
        return READERS[ending](path, request)
