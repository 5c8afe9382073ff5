"""How a density's file is read where no mesh is given, for `feuot info`."""

import math

import numpy as np
from scipy.spatial import Delaunay, QhullError

from feuot.data.mesh_data import fit_field, table_values
from feuot.data.rasters.gridded_data import GriddedData
from feuot.data.readings import Reading, reading_of
from feuot.data.samples import Cloud
from feuot.data.sources import read_data
from feuot.data.tables.column_roles import own_roles
from feuot.data.tables.table import Table
from feuot.data.target_mesh import TargetMesh
from feuot.mesh.files.contents import MeshField
from feuot.runtime.arrays import Floats, box_around
from feuot.runtime.notes import warn


def _integral(points: Floats, values: Floats) -> float | None:
    """The integral of the linear interpolant over the points' hull, if they span one."""
    if points.shape[1] == 1:
        order = np.argsort(points[:, 0])
        return float(np.trapezoid(values[order], points[order, 0]))
    try:
        cells = Delaunay(points - points.mean(axis=0)).simplices
    except QhullError:
        return None
    volumes = np.abs(np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]))
    return float(volumes @ values[cells].mean(axis=1)) / math.factorial(points.shape[1])


def _of_table(table: Table) -> Reading:
    roles, count = own_roles(table), len(table.values)
    values, left_out = table_values(table, roles.value, np.arange(count), clip=True)
    left_out = [*table.left_out, *left_out]
    left_out += [f"the column {table.title(column)}" for column in roles.unused(table)]
    for doubt in table.doubts:
        warn(f"{table.name}: {doubt}")
    column = f"the column {table.title(roles.value)}"
    if not roles.coordinates:
        return reading_of(f"{column}, for a mesh's nodes or cells", [count], None, left_out)
    points = table.complete(roles.coordinates)
    box = box_around(points)
    field = f"{column}, at the points in {table.titles(roles.coordinates)}"
    return reading_of(field, [count], box, left_out, _integral(points, values))


def inspect_density(spec: str) -> Reading:
    """The reading of a file on the mesh "grid", or on its own mesh; negative values count as 0."""
    found = read_data(spec, spec, TargetMesh(), invert=False)
    if isinstance(found, MeshField):
        return fit_field(found, None, None, clip=True).reading
    if isinstance(found, Cloud):
        return found.reading()
    if isinstance(found, Table):
        return _of_table(found)
    data: GriddedData = found.squeezed(1).checked(clip=True)
    if data.position == "shape":
        data = data.with_spacing([1 / data.box.max()] * data.values.ndim, "shape")
    return data.reading()
