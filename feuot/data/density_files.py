"""Choosing the reader for a density's file. Runs on rank 0; each library loads when needed."""

import warnings
from dataclasses import replace
from pathlib import Path

from feuot.data.rasters import array_files, images
from feuot.data.rasters.gridded_data import GriddedData
from feuot.data.samples import Cloud, cloud_of_table
from feuot.data.tables import text_tables
from feuot.data.tables.table import Table
from feuot.data.target_mesh import TargetMesh
from feuot.errors import InputError, refusing
from feuot.mesh.files.contents import LazyField, MeshField
from feuot.mesh.files.selectors import choose_step

TIFF = {".tif", ".tiff"}
NETCDF = {".nc", ".nc4", ".cdf", ".netcdf"}
NIBABEL = {".nii", ".nii.gz", ".mgh", ".mgz", ".gii", ".gii.gz"}


def _ending(path: Path) -> str:
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    return "".join(path.suffixes[-2 if path.suffix.lower() == ".gz" else -1 :]).lower()


def _is_tecplot(path: Path) -> bool:
    with path.open("rb") as file:
        return path.suffix.lower() == ".dat" and b"\nZONE" in b"\n" + file.read(4096).upper()


def holds_density(path: Path) -> bool:
    """Whether a file holds values alone, and no mesh."""
    from feuot.mesh.files.brain_surfaces import freesurfer_kind, has_surface

    if (ending := _ending(path)).startswith(".gii"):
        return not has_surface(path)
    endings = {
        *NETCDF,
        *NIBABEL,
        *TIFF,
        *images.SUFFIXES,
        *array_files.LOADERS,
        *text_tables.SUFFIXES,
    }
    return (ending in endings and not _is_tecplot(path)) or freesurfer_kind(path) == "values"


def _mesh_field(name: str, path: Path, request: str | None) -> MeshField | Table:
    from feuot.mesh.files.brain_surfaces import freesurfer_kind
    from feuot.mesh.files.reading import SUFFIXES, read_contents, reading

    if freesurfer_kind(path) == "values":
        import nibabel.freesurfer

        values = nibabel.freesurfer.read_morph_data(path)
        return Table.of_array(name, values, request=request, masked=True, order_of="nodes")
    if _ending(path) not in SUFFIXES:
        raise InputError(
            f"{path}: the ending {path.suffix!r} is not that of a density; use an image, "
            ".npy, .npz, .mat, .nc, .nii, .gii, .csv, .txt, or FILE:FIELD of a mesh file"
        )
    contents = read_contents(path)
    key, field = choose_step(str(path), request, contents.fields)
    others = tuple(f"the field {other}" for other in contents.fields if other != key)
    if isinstance(field, LazyField):
        with reading(path):
            contents, field = field.read()
    return MeshField(name, path, contents, field, others)


def read_density(
    path: Path, request: str | None, target: TargetMesh, invert: bool
) -> GriddedData | Table | MeshField:
    """Read a density's file, with the reader that its ending chooses.

    Args:
        path: The file.
        request: What followed the colon in FILE:NAME, if anything.
        target: The mesh that it is meant for.
        invert: Whether black is 1 and white 0.
    """
    ending, name = _ending(path), str(path) + (f":{request}" if request else "")
    if ending in TIFF:
        from feuot.data.rasters.tiff import read_tiff

        return read_tiff(path, request, invert, target.dimension == 3 and not target.is_sphere)
    if ending in images.SUFFIXES:
        if request:
            raise InputError(f"{name}: an image has no fields")
        return images.read_image(path, invert)
    if ending in text_tables.SUFFIXES and not (request and _is_tecplot(path)):
        return text_tables.read_table_or_matrix(path, request, target, invert)
    with refusing(f"read {path} as a {ending} file"), warnings.catch_warnings(action="ignore"):
        if load := array_files.LOADERS.get(ending):
            return array_files.read_among(path, load(path), request, target, invert)
        if ending in NETCDF:
            from feuot.data.rasters.cf_data import read_labelled

            return read_labelled(str(path), path, request, target, invert)
        if ending in NIBABEL and holds_density(path):
            from feuot.data.rasters.neuroimaging import read_nibabel

            return read_nibabel(str(path), path, request, target, invert)
    return _mesh_field(name, path, request)


def read_cloud(path: Path, request: str | None, target: TargetMesh) -> Cloud:
    """Read a table's rows as points, with the weights in the column that the `request` names."""
    if (ending := _ending(path)) in text_tables.SUFFIXES:
        table = text_tables.read_table(path, request, target.dimension)
    elif ending == ".npy":
        with refusing(f"read {path} as a .npy file"):
            array = array_files.LOADERS[ending](path)[""]
        table = replace(array_files.array_as_table(str(path), array), request=request)
    else:
        raise InputError(f"{path}: samples are read from a table of text, or from .npy")
    return cloud_of_table(table, target.dimension)
