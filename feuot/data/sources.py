"""Densities that are data, in files or in memory, as one of four types. Runs on rank 0."""

import os
import warnings
import zlib
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from feuot.data.rasters import images
from feuot.data.rasters.gridded_data import GriddedData
from feuot.data.samples import Cloud, Samples
from feuot.data.tables.table import Table
from feuot.data.target_mesh import TargetMesh
from feuot.errors import InputError, refusing
from feuot.mesh.files.contents import MeshField
from feuot.mesh.files.selectors import SAMPLES, split_file
from feuot.runtime.notes import warn
from feuot.runtime.ranks import Comm

type Data = GriddedData | Table | Cloud | MeshField

LABELLED = {"xarray", "netCDF4", "pandas", "nibabel"}


def library_of(spec: object) -> str | None:
    """The library whose own meaning an object has, found without importing any."""
    modules = {kind.__module__.partition(".")[0] for kind in type(spec).__mro__}
    if "scipy" in modules and hasattr(spec, "toarray"):
        return "scipy"
    return min(modules & {*LABELLED, "PIL"}, default=None)


def is_data(spec: object) -> bool:
    """Whether a density is a file or data in memory, and not a number, a formula or a function."""
    if isinstance(spec, str):
        return is_cloud(spec) or split_file(spec) is not None
    if isinstance(spec, os.PathLike | list | tuple | GriddedData | Table | Samples | MeshField):
        return True
    return library_of(spec) is not None or (hasattr(spec, "__array__") and not np.isscalar(spec))


def as_array(name: str, spec: Any) -> NDArray[Any]:
    """An array, a list, a tensor or a sparse array as NumPy's, with its mask if it has one."""
    try:
        if library_of(spec) == "scipy":
            return np.asarray(spec.toarray())
        return spec if isinstance(spec, np.ma.MaskedArray) else np.asarray(spec)
    except (TypeError, ValueError, RuntimeError, MemoryError) as error:
        raise InputError(f"{name} is no array of numbers: {error}") from error


def is_cloud(spec: object) -> bool:
    """Whether a density is a cloud of points, in memory or in a file."""
    return isinstance(spec, Samples | Cloud) or (isinstance(spec, str) and spec.startswith(SAMPLES))


def warn_if_ranks_differ(comm: Comm, name: str, spec: object) -> None:
    """Speak up if the ranks give different arrays or clouds, such as parts of one. Collective."""
    if comm.size == 1:
        return
    arrays = [spec._cloud.points.values, spec._cloud.masses] if isinstance(spec, Samples) else []
    with suppress(TypeError, ValueError):
        if isinstance(spec, np.ndarray | list):
            arrays = [np.asarray(spec, np.float64)]
    checksum = sum(zlib.crc32(np.ascontiguousarray(each).tobytes()) for each in arrays)
    if len(set(comm.allgather(checksum))) > 1:
        warn(f"{name} differs from rank to rank; that of rank 0 is used, and must be whole")


def _from_memory(name: str, spec: Any, target: TargetMesh, invert: bool) -> GriddedData | Table:
    library = library_of(spec)
    if library is None or library == "scipy":
        from feuot.data.rasters.array_files import read_array

        return read_array(name, as_array(name, spec), target, invert)
    with refusing(f"read {name}"), warnings.catch_warnings(action="ignore"):
        if library == "PIL":
            return images.from_pillow(name, spec, invert)
        if library == "pandas":
            from feuot.data.tables.frames import read_frame

            return read_frame(name, spec, target, invert)
        if library == "nibabel":
            from feuot.data.rasters.neuroimaging import read_nibabel

            return read_nibabel(name, spec, None, target, invert)
        from feuot.data.rasters.cf_data import read_labelled

        found = read_labelled(name, spec, None, target, invert)
    return replace(found, binding=False) if isinstance(found, GriddedData) else found


def read_data(name: str, spec: Any, target: TargetMesh, invert: bool) -> Data:
    """Read anything of which `is_data` holds. Warnings must be held, since libraries' are muted.

    Args:
        name: What messages call it, unless it is a file.
        spec: The density.
        target: The mesh that it is meant for.
        invert: Whether black is 1 and white 0.
    """
    if isinstance(spec, GriddedData | Table | Cloud | MeshField):
        return spec
    if isinstance(spec, Samples):
        return spec._cloud._replace(points=replace(spec._cloud.points, name=name))
    if not isinstance(spec, str | os.PathLike):
        return _from_memory(name, spec, target, invert)
    from feuot.data.density_files import read_cloud, read_density

    text = os.fspath(spec)
    path, request = split_file(own := text.removeprefix(SAMPLES)) or (Path(own), None)
    if own != text:
        return read_cloud(path, request, target)
    return read_density(path, request, target, invert)
