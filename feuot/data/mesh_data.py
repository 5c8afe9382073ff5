"""Tables, and the fields of mesh files, as densities on a mesh. Runs on rank 0."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from feuot.data import sites
from feuot.data.interpolants import OnOtherMesh, PointFunction, between_points
from feuot.data.rasters.globe import directions
from feuot.data.readings import Reading, reading_of
from feuot.data.sites import Sites
from feuot.data.tables.column_roles import Roles, find_roles
from feuot.data.tables.table import Table
from feuot.data.target_mesh import TargetMesh
from feuot.errors import InputError
from feuot.fem.loads import Clip, non_negative_data
from feuot.mesh import reference
from feuot.mesh.files.cleaning import MeshFile, clean_mesh
from feuot.mesh.files.contents import Field, MeshField
from feuot.mesh.locator import Locator
from feuot.mesh.mesh_arrays import MeshArrays
from feuot.runtime.arrays import Floats, Integers, box_around, point_text
from feuot.runtime.notes import warn

SMOOTHER = 2.0
"""Values that are so many times smoother in DOLFINx's order were probably made in that order."""


class Fitted(NamedTuple):
    """A density on a mesh.

    Attributes:
        density: The values at each cell's nodes, or one for each cell, in the mesh's input order;
            or else a function of points.
        reading: How it was read.
    """

    density: Floats | PointFunction
    reading: Reading


def _in_cells(found: Sites, values: Floats, mesh: MeshArrays) -> Floats:
    return np.asarray(found.spread @ values).reshape(len(mesh.cells), -1)


def table_values(table: Table, column: int, rows: Integers, clip: Clip) -> tuple[Floats, list[str]]:
    """The checked values in some rows of a column, and what of them is left out."""
    table.refuse_faults([column])
    values, left_out = table.values[rows, column], []
    if table.masked and (missing := np.isnan(values)).any():
        warn(
            f"{table.name}: {missing.mean():.3g} of its values are missing, and hold no mass; "
            f"one is in {table.row_text(rows[missing.argmax()])}"
        )
        values, left_out = np.where(missing, 0.0, values), [f"{missing.sum()} missing value(s)"]
    if clip and (negative := (values < 0).sum()):
        left_out.append(f"{negative} negative value(s)")

    def place(index: int) -> str:
        return f"{table.row_text(rows[index])} (column {table.title(column)})"

    return non_negative_data(table.name, values, place, clip), left_out


def _numbers(table: Table, column: int) -> Integers:
    """A column that must hold different whole numbers."""
    numbers = table.complete([column])[:, 0]
    repeated = np.ones(len(numbers), bool)
    repeated[np.unique(numbers, return_index=True)[1]] = False
    if (wrong := repeated | (numbers % 1 != 0)).any():
        raise table.refusal(
            f"{table.name}, {table.row_text(int(wrong.argmax()))}: column {table.title(column)} "
            "must hold different whole numbers, or have another name"
        )
    return numbers.astype(np.int64)


def _distinct_points(table: Table, roles: Roles, target: TargetMesh) -> tuple[Floats, Integers]:
    """The different points of a table, in ascending order, and a row for each."""
    points, values = table.complete(roles.coordinates), table.values[:, roles.value]
    at_pole = np.zeros(len(points), bool)
    if points.shape[1] != target.dimension:
        if target.radius is None:
            raise InputError(f"{table.name} has longitude and latitude, and the mesh is no sphere")
        at_pole = np.abs(points[:, 1]) == 90
        points = target.radius * (directions(table.name, points).round(12) + 0.0)
    points, first, same = np.unique(points, axis=0, return_index=True, return_inverse=True)
    clash = ~np.isclose(values, values[first][same], 1e-9, 0, equal_nan=True)
    if (clash & ~at_pole).any():
        row = int((clash & ~at_pole).argmax())
        raise table.refusal(
            f"{table.name} has two values at {point_text(points[same[row]])}: in "
            f"{table.row_text(first[same[row]])} and in {table.row_text(row)}"
        )
    if clash.any():
        warn(f"{table.name} has several values at a pole; the first is used")
    return points, first


def _warn_of_order(
    name: str, values: Floats, on_cells: bool, mesh: MeshArrays, keys: Integers
) -> None:
    """Speak up if values seem to follow DOLFINx's own order, whose input numbers are the `keys`."""
    if len(keys) == len(values) == len(mesh.cells if on_cells else mesh.points):
        other = np.empty_like(values)
        other[np.argsort(np.argsort(keys))] = values
        if SMOOTHER * sites.roughness(other, on_cells, mesh) < sites.roughness(
            values, on_cells, mesh
        ):
            own = "topology.original_cell_index" if on_cells else "geometry.input_global_indices"
            warn(
                f"{name} is taken in the mesh's input order, but looks made in DOLFINx's order; "
                f"give a Function, or values[np.argsort(mesh.{own})]"
            )


def fit_table(
    table: Table,
    mesh: MeshArrays,
    target: TargetMesh,
    clip: Clip,
    keys: tuple[Integers, Integers],
) -> Fitted:
    """Find out how a table's rows belong to a mesh: by coordinates, by numbers, or in order.

    Args:
        table: The table.
        mesh: The whole mesh, in its input order.
        target: What else is known of that.
        clip: Whether negative values become zero, in place of being refused.
        keys: The input numbers of this rank's nodes and cells, in DOLFINx's order.
    """
    name, file, count = table.name, target.file(), len(table.values)
    roles = find_roles(table, target.axes, file is not None)
    table.refuse_faults([roles.value, *roles.coordinates])
    found: Sites | None
    try:
        if roles.coordinates:
            points, rows = _distinct_points(table, roles, target)
            found = sites.at_points(tree := KDTree(points), mesh, file)
        elif roles.numbers is None:
            rows = np.arange(count)
            found = sites.in_order(name, rows.astype(np.float64), mesh, file, table.order_of)
        else:
            rows, kind = np.arange(count), roles.numbered
            kind = table.order_of if kind == "either" else kind
            found = sites.by_numbers(name, _numbers(table, roles.numbers), mesh, file, kind)
        rows = rows if found is None else rows[found.entries.astype(np.int64)]
        values, left_out = table_values(table, roles.value, rows, clip)
        if found is None:
            function = between_points(name, tree, values, mesh, target.radius is not None)
    except InputError as error:
        raise table.refusal(str(error)) from error
    for doubt in table.doubts:
        warn(f"{name}: {doubt}")
    left_out += [f"the column {table.title(column)}" for column in roles.unused(table)]
    if unused := count - len(np.unique(rows)):
        left_out.append(f"{unused} row(s) that are repeated or at no node or cell")
    column = f"the column {table.title(roles.value)}" if table.values.shape[1] > 1 else "a list"
    left_out = [*table.left_out, *left_out]
    if found is None:
        if target.box is not None and not target.is_sphere:
            slack = 1e-9 * np.ptp(target.box, axis=0)
            beyond = ((points < target.box[0] - slack) | (points > target.box[1] + slack)).any(
                axis=1
            )
            left_out += [f"{beyond.sum()} point(s) beyond the mesh"] * bool(beyond.any())
        field = f"{column}, between the points in {table.titles(roles.coordinates)}"
        return Fitted(function, reading_of(field, [count], box_around(points), left_out))
    if table.lines is None and not roles.coordinates and roles.numbers is None:
        _warn_of_order(name, values, found.on_cells, mesh, keys[found.on_cells])
    field = f"{column}, at the mesh's {'cells' if found.on_cells else 'nodes'}"
    return Fitted(_in_cells(found, values, mesh), reading_of(field, [count], target.box, left_out))


def _field_on(data: MeshField, file: MeshFile, clip: Clip) -> Floats:
    """The checked values of a field in the cells of its own mesh."""
    size = data.contents.element_count if data.field.on_cells else len(data.contents.points)
    if (given := data.field.values).size != size:
        raise InputError(f"{data.name} has the shape {given.shape}; a density has {size} values")
    found = sites.on_file(file, Field(data.field.on_cells, np.asarray(given, np.float64).ravel()))
    values = non_negative_data(
        data.name, found.entries, lambda n: point_text(found.points[n]), clip
    )
    return _in_cells(found, values, file.mesh)


def fit_field(
    data: MeshField, mesh: MeshArrays | None, file: MeshFile | None, clip: Clip
) -> Fitted:
    """A field of a mesh file, taken as it is on the same mesh, and interpolated from another.

    Args:
        data: The field.
        mesh: The whole mesh that is solved on; None for the field's own.
        file: The file that this mesh was read from, if any.
        clip: Whether negative values become zero, in place of being refused.
    """
    is_own = file is not None and data.contents.same_mesh(file.contents)
    source = file if file and is_own else clean_mesh(data.path, data.contents, join=True)
    values, own = _field_on(data, source, clip), source.mesh
    field = f"a field at the {'cells' if data.field.on_cells else 'nodes'} of its mesh"
    reading = reading_of(field, [data.field.values.size], box_around(own.points), data.left_out)
    if is_own:
        return Fitted(values, reading)
    if mesh is None:
        xi, weights = reference.composite_rule(own.cell, 4 * own.order)
        at_xi = values if values.shape[1] == 1 else values @ reference.basis(own.element, xi).T
        mass = float((at_xi * np.abs(own.jacobian_det(xi)) * weights).sum())
        return Fitted(values, reading | {"mass": mass})
    if own.points.shape[1] != mesh.points.shape[1]:
        raise InputError(f"{data.name} is on a mesh of another dimension")
    found = (locate := Locator.of(own))(mesh.points)
    if (far := found.distance > 0.5 * own.volumes[found.cells] ** (1 / own.dimension)).any():
        place = point_text(mesh.points[np.argmax(found.distance * far)])
        raise InputError(f"{data.name} is on another mesh, which does not reach {place}")
    return Fitted(OnOtherMesh(own, locate, values), reading)


def fit(
    data: object,
    mesh: MeshArrays | None,
    target: TargetMesh,
    clip: Clip,
    keys: tuple[Integers, Integers],
) -> Fitted:
    """Fit a table or a field to the whole mesh; `fit_table` describes the arguments."""
    if isinstance(data, MeshField):
        return fit_field(data, mesh, target.file(), clip)
    assert isinstance(data, Table)
    assert mesh is not None
    return fit_table(data, mesh, target, clip, keys)
