"""What nibabel reads: NIfTI and MGH volumes, and the values at a surface's vertices."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import nibabel
import numpy as np

from feuot.data.rasters.gridded_data import GriddedData
from feuot.data.tables.column_names import unit_name
from feuot.data.tables.table import Table
from feuot.data.target_mesh import TargetMesh
from feuot.errors import InputError
from feuot.mesh.files.brain_surfaces import vertex_series
from feuot.mesh.files.selectors import choose_step
from feuot.runtime.arrays import Floats
from feuot.runtime.notes import warn

OBLIQUE = 1e-3
"""Axes that lean by more than this angle are refused."""


def _affine(name: str, image: Any) -> Floats | None:
    """The map from a voxel's index to its centre; None if the header states only a spacing."""
    header = image.header
    if not isinstance(header, nibabel.Nifti1Header):
        return image.affine if isinstance(image, nibabel.MGHImage) else None
    (sform, has_sform), (qform, has_qform) = header.get_sform(True), header.get_qform(True)
    if has_sform and has_qform and not np.allclose(sform, qform, rtol=OBLIQUE, atol=OBLIQUE):
        warn(f"{name}: its sform is used; its qform, which places it elsewhere, is left out")
    return np.asarray(image.affine) if has_sform or has_qform else None


def _voxels(name: str, image: Any, request: str | None) -> tuple[Any, str]:
    """The scaled values of one time step, with three axes, and what they are."""
    if max(image.shape[4:], default=1) > 1:
        raise InputError(f"{name} has {image.shape[4:]} components in a voxel; save one of them")
    steps = range(image.shape[3] if image.ndim > 3 else 1)
    step = choose_step(name, request, {"data": steps}, only=True)[1]
    index = (*[slice(None)] * 3, step, *[0] * (image.ndim - 4))[: image.ndim]
    values = np.asarray(image.dataobj[index])
    values = values.reshape(*values.shape, *[1] * (3 - values.ndim))
    values = np.ma.masked_array(values, np.isnan(values) if values.dtype.kind == "f" else False)
    return values, "voxels" + (f" of step {step}" if len(steps) > 1 else "")


def _volume(name: str, image: Any, values: Any, field: str, invert: bool) -> GriddedData:
    if (affine := _affine(name, image)) is None:
        spacing = np.abs([*image.header.get_zooms()[:3], 1, 1][:3])
        data = GriddedData.of(name, values, invert, field).with_spacing(spacing.tolist())
    else:
        axes = np.abs(affine[:3, :3]).argmax(axis=1)
        sides = affine[range(3), axes]
        leaning = np.abs(affine[:3, :3]).sum(axis=0)[axes] > (1 + OBLIQUE) * np.abs(sides)
        if len(set(axes)) < 3 or leaning.any() or not sides.all():
            raise InputError(
                f"{name} is oblique, which is not supported; resample it along the axes"
            )
        data = GriddedData.of(name, values.transpose(axes), invert, field)
        data = data.at_edges([affine[n, 3] + sides[n] * (data.edges[n] - 0.5) for n in range(3)])
    unit = unit_name(getattr(image.header, "get_xyzt_units", lambda: ["mm"])()[0])
    return replace(data, units=frozenset([unit] if unit else []))


def read_nibabel(
    name: str, spec: Any, request: str | None, target: TargetMesh, invert: bool
) -> GriddedData | Table:
    """Read a volume, or values at vertices.

    Args:
        name: What messages call the input.
        spec: A file, or one of nibabel's images.
        request: What followed the colon in FILE:NAME, if anything.
        target: The mesh that it is meant for.
        invert: Whether black is 1 and white 0.
    """
    image: Any = nibabel.load(spec) if isinstance(spec, Path) else spec
    if isinstance(image, nibabel.GiftiImage):
        series = vertex_series(name, image)
        field, values = choose_step(name, request, series, only=True)
        if values.size != len(values):
            raise InputError(f"{name} has {values.shape[1]} components at a vertex; save one")
        others = tuple(f"the field {other}" for other in series if other != field)
        return Table.of_array(name, values, masked=True, left_out=others, order_of="nodes")
    if not hasattr(image, "affine"):
        raise InputError(f"{name} is a {type(image).__name__}; save a surface's part as GIFTI")
    values, field = _voxels(name, image, request)
    if values.size == max(values.shape) and target.dimension not in (None, 1):
        # FreeSurfer keeps values at vertices in one row of voxels, whose affine means nothing.
        return Table.of_array(name, values.ravel(), masked=True, order_of="nodes")
    return _volume(name, image, values, field, invert)
