"""Reading a density from any kind of file. Runs on rank 0."""

import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from feuot.discretization.loads import non_negative_data
from feuot.errors import InputError
from feuot.geometry.mesh_arrays import MeshArrays
from feuot.inputs import mesh_data, rasters
from feuot.inputs.mesh_files.cleaning import MeshFile, read_mesh_file
from feuot.inputs.mesh_files.contents import Field
from feuot.inputs.mesh_files.reading import SUFFIXES
from feuot.inputs.tables import Table, read_table
from feuot.runtime.arrays import Floats, point_text

TABLE_SUFFIXES = {".csv", ".tsv", ".txt", ".dat", ".xyz"}

type FileDensity = Field | Callable[[Floats], Floats]


def _pick_field(source: MeshFile, request: str | None, notes: list[str]) -> Field:
    fields = source.contents.fields
    name, step = request, None
    if request and request not in fields and (match := re.fullmatch(r"(.+)@(-?\d+)", request)):
        name, step = match[1], int(match[2])
    if name not in fields:
        cause = f"has no field {name!r}" if name else f"needs a field, as in {source.path}:FIELD"
        raise InputError(f"{source.path} {cause}; its fields are: {', '.join(fields) or 'none'}")
    steps = fields[name]
    if step is None and len(steps) > 1:
        notes.append(
            f"{source.path}:{name} has {len(steps)} time steps, and the last is used; "
            f"choose one with {name}@0 to {name}@{len(steps) - 1}"
        )
    if step is not None and not -len(steps) <= step < len(steps):
        raise InputError(
            f"{source.path}:{name} has the time steps 0 to {len(steps) - 1}, not {step}"
        )
    return steps[-1 if step is None else step]


def _is_table(name: str, array: Floats, mesh: MeshArrays, file: MeshFile | None) -> bool:
    """Whether an array lists values or points, and is no grid."""
    dimension = mesh.points.shape[1]
    if array.ndim != 2 or dimension != 2:
        return array.ndim in (1, 2)
    if file is not None and 1 in array.shape:
        return array.size in (len(file.contents.points), len(file.elements), file.element_count)
    if array.shape[1] not in (3, 4):
        return False
    places = array[:, : 2 if file is None or array.shape[1] == 3 else 3]
    places = places if places.shape[1] == 2 or file is None else places[:, file.axes]
    box = np.array([mesh.points.min(axis=0), mesh.points.max(axis=0)])
    fits = (np.abs([places.min(axis=0), places.max(axis=0)] - box) <= 0.2 * (box[1] - box[0])).all()
    if len(array) > 12 and fits and len(np.unique(places, axis=0)) > 0.5 * len(array):
        return True
    if len(array) > 50:
        raise InputError(
            f"{name}, of shape {array.shape}, looks like rows of coordinates and a value, but "
            "the coordinates do not fit the mesh; save a table as .csv"
        )
    return False


def raster(
    name: str, pixels: Floats, mesh: MeshArrays, spacing: float, clip: bool
) -> rasters.Raster:
    """An array indexed [x, y] or [x, y, z] as a density."""
    if pixels.ndim != mesh.points.shape[1] or pixels.ndim == 1:
        raise InputError(
            f"{name} has {pixels.ndim} axes, and the mesh has {mesh.points.shape[1]} coordinates"
        )
    pixels = non_negative_data(
        name,
        pixels,
        lambda n: f"[x, y, ...] index {[int(k) for k in np.unravel_index(n, pixels.shape)]}",
        clip,
    )
    return rasters.Raster.averaged(
        pixels, mesh.points.min(axis=0), mesh.points.max(axis=0), spacing
    )


def read_density(
    path: Path,
    field: str | None,
    mesh: MeshArrays,
    file: MeshFile | None,
    *,
    spacing: float,
    invert: bool,
    clip: bool,
) -> tuple[FileDensity, list[str]]:
    """The density, and notes for the user.

    Args:
        path: The file.
        field: What followed the colon in FILE:FIELD.
        mesh: The whole mesh, in its input order.
        file: The file that the mesh was read from.
        spacing: The size to average pixels to.
        invert: Whether black is 1 in an image.
        clip: Whether to set negative values to zero.
    """
    suffix, name = path.suffix.lower(), str(path) + (f":{field}" if field else "")
    notes: list[str] = []
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    if suffix in SUFFIXES and (field or suffix not in TABLE_SUFFIXES):
        source = read_mesh_file(path)
        notes += source.contents.notes
        samples = mesh_data.field_samples(
            name, source, _pick_field(source, field, notes), mesh, file
        )
    elif field:
        raise InputError(f"{name}: only a mesh file has fields")
    elif suffix in rasters.IMAGE_SUFFIXES:
        return raster(name, rasters.read_image(path, invert), mesh, spacing, clip), notes
    elif suffix == ".npy":
        array = rasters.read_array(path)
        if not _is_table(name, array, mesh, file):
            return raster(name, array, mesh, spacing, clip), notes
        samples = mesh_data.table_samples(name, Table(array.reshape(len(array), -1)), mesh, file)
    elif suffix in TABLE_SUFFIXES:
        samples = mesh_data.table_samples(name, read_table(path, mesh.points.shape[1]), mesh, file)
    else:
        raise InputError(
            f"{path}: the ending {suffix!r} is not that of a density; use an image, .npy, .csv, "
            ".txt, or FILE:FIELD of a mesh file"
        )
    values = non_negative_data(name, samples.values, lambda n: point_text(samples.points[n]), clip)
    return samples.resolve(values), notes
