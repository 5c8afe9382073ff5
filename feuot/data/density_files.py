"""Choosing the reader for a density's file. Runs on rank 0; each library loads when needed."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from feuot.data.rasters import array_files, images
from feuot.data.rasters.pixels import Pixels, refuse_samples
from feuot.data.tables import Table, read_table
from feuot.errors import InputError
from feuot.fem.loads import non_negative_data
from feuot.mesh.files.selectors import choose_step
from feuot.mesh.mesh_arrays import MeshArrays
from feuot.mesh.meshes import Origin
from feuot.runtime.arrays import Floats, point_text

if TYPE_CHECKING:
    from feuot.data.mesh_data import FileDensity, Samples

TABLE_SUFFIXES = {".csv", ".tsv", ".txt", ".dat", ".xyz"}

type Fit = Callable[[MeshArrays], FileDensity]
"""Takes the whole mesh, in its input order, to the density on it."""


@dataclass(frozen=True)
class TargetMesh:
    """What is known of the mesh without gathering it: its bounding box, and its file."""

    box: Floats
    origin: Origin | None = None

    def lists(self, name: str, array: NDArray[Any], text: bool = False) -> bool:
        """Whether an array lists values or points, and is no grid."""
        dimension, origin = self.box.shape[1], self.origin
        if array.ndim == 1 or (array.ndim == 2 and 1 in array.shape and (text or origin)):
            if origin is None:
                return dimension > 1
            file = origin.whole()
            sizes = len(file.contents.points), len(file.elements), file.contents.element_count
            return array.size in sizes or (dimension > 1 and (text or array.ndim == 1)) or text
        if array.ndim != 2 or dimension != 2:
            return array.ndim == 2
        if array.shape[1] not in (3, 4):
            return text and array.shape[1] < 3
        points = array[:, :2] if origin is None or array.shape[1] == 3 else array[:, origin.axes]
        spans = np.abs([points.min(axis=0), points.max(axis=0)] - self.box)
        fits = (spans <= 0.2 * np.ptp(self.box, axis=0)).all()
        distinct = len(np.unique(points, axis=0)) > 0.5 * len(array) if fits else False
        if distinct and len(array) > (2 if text else 12):
            return True
        if len(array) > 50 and not text:
            raise InputError(
                f"{name}, of shape {array.shape}, looks like rows of coordinates and a value, but "
                "the coordinates do not fit the mesh; save a table as .csv"
            )
        return text and len(array) > array.shape[1] + 1


def _fitted(name: str, clip: bool, sample: "Callable[[MeshArrays], Samples]") -> Fit:
    def fit(mesh: MeshArrays) -> "FileDensity":
        found = sample(mesh)
        values = non_negative_data(name, found.values, lambda n: point_text(found.points[n]), clip)
        return found.resolve(values)

    return fit


def _table(name: str, table: Table, target: TargetMesh, request: str | None, clip: bool) -> Fit:
    from feuot.data.mesh_data import table_samples

    file = target.origin.whole() if target.origin else None
    return _fitted(name, clip, lambda mesh: table_samples(name, table, mesh, file, request))


def _field(name: str, path: Path, request: str | None, target: TargetMesh, clip: bool) -> Fit:
    from feuot.data.mesh_data import field_samples
    from feuot.mesh.files.contents import LazyField
    from feuot.mesh.files.reading import SUFFIXES, read_contents, reading

    if path.suffix.lower() not in SUFFIXES:
        raise InputError(
            f"{path}: the ending {path.suffix!r} is not that of a density; use an image, "
            ".npy, .npz, .mat, .nc, .nii, .csv, .txt, or FILE:FIELD of a mesh file"
        )
    contents, file = read_contents(path), target.origin.whole() if target.origin else None
    field = choose_step(str(path), request, contents.fields)[1]
    if isinstance(field, LazyField):
        with reading(path):
            contents, field = field.read()
    return _fitted(name, clip, lambda mesh: field_samples(name, path, contents, field, mesh, file))


def _is_tecplot(path: Path) -> bool:
    with path.open("rb") as file:
        return path.suffix.lower() == ".dat" and b"\nZONE" in b"\n" + file.read(4096).upper()


def read_density(
    path: Path, request: str | None, target: TargetMesh | None, invert: bool, clip: bool
) -> Pixels | Fit:
    """Read a density's file, with the reader that its ending chooses.

    Args:
        path: The file.
        request: What followed the colon in FILE:NAME, if anything.
        target: The mesh that is solved on. Without one, all that can be pixels are read as pixels.
        invert: Whether black is 1 and white 0.
        clip: Whether negative values become zero, in place of being refused.

    Returns:
        The pixels; or, for a table or a field, the function that fits it to the whole mesh.
    """
    suffix, name = path.suffix.lower(), str(path) + (f":{request}" if request else "")
    suffix = ".nii.gz" if path.name.lower().endswith(".nii.gz") else suffix
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    if suffix in (".tif", ".tiff"):
        from feuot.data.rasters.tiff import read_tiff

        return read_tiff(path, request, invert)
    if suffix in images.SUFFIXES:
        if request:
            raise InputError(f"{name}: an image has no fields")
        return images.read_image(path, invert)
    if suffix in array_files.READERS:
        array, centres = array_files.read_array(path, suffix, request)
        if target is not None:
            refuse_samples(name, array, target.box.shape[1])
        plain = centres is None and array.dtype.kind in "buif" and array.size > 0
        if target is None or not (plain and target.lists(name, array)):
            return Pixels.of(name, array, invert, centres)
        table = Table(np.ma.filled(array.astype(np.float64), np.nan).reshape(len(array), -1))
        request = None
    elif suffix in TABLE_SUFFIXES and not (request and _is_tecplot(path)):
        table = read_table(path, 2 if target is None else target.box.shape[1])
        matrix = table.values
        if not (table.names or request or (target and target.lists(name, matrix, text=True))):
            return Pixels.of(name, matrix.ravel() if 1 in matrix.shape else matrix[::-1].T, invert)
    else:
        table = None
    if target is None:
        raise InputError(f"the mesh grid needs images or arrays, and {name} is neither")
    if table is None:
        return _field(name, path, request, target, clip)
    return _table(name, table, target, request, clip)
