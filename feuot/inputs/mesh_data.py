"""Tables and fields as values on a mesh's nodes or cells. Runs on rank 0."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import KDTree, QhullError

from feuot.errors import InputError
from feuot.geometry import reference
from feuot.geometry.locator import Locator
from feuot.geometry.mesh_arrays import MeshArrays
from feuot.inputs.mesh_files.cleaning import MeshFile
from feuot.inputs.mesh_files.contents import Field
from feuot.inputs.tables import Table
from feuot.runtime.arrays import Floats, Integers, point_text


@dataclass(frozen=True)
class Samples:
    """Values at points, and the way from them to a density.

    Attributes:
        values: What the file gives, for the check of signs.
        points: Where.
        resolve: Takes checked values to a `Field` in the mesh's input order, or to a function of
            DOLFINx's (3, n) points.
    """

    values: Floats
    points: Floats
    resolve: Callable[[Floats], Field | Callable[[Floats], Floats]]


def _centres(mesh: MeshArrays) -> Floats:
    return np.asarray(mesh.points[mesh.corners].mean(axis=1))


def _on_file(file: MeshFile, field: Field) -> Samples:
    """A field in the file's order. Only the entries that the mesh uses are looked at."""
    if field.on_cells:
        on_mesh = field.values[file.elements[file.origins]]
        return Samples(on_mesh, _centres(file.mesh), lambda values: Field(True, values))
    used = np.unique(file.carry.indices)
    points = file.contents.points[used][:, file.axes]
    return Samples(field.values[used], points, lambda v: Field(False, file.carry[:, used] @ v))


def _in_file_order(name: str, values: Floats, file: MeshFile | None) -> Samples:
    if file is None:
        raise InputError(
            f"{name} has values without coordinates, which needs the order of a mesh file; "
            "write the mesh with `feuot mesh` and use that file, or add coordinate columns"
        )
    nodes, cells = len(file.contents.points), len(file.elements)
    if len(values) == nodes == cells:
        raise InputError(
            f"{name} is ambiguous: the mesh file has {nodes} nodes and as many cells; "
            "add coordinate columns"
        )
    if len(values) == cells:
        spread = np.zeros(file.element_count)
        spread[file.elements] = values
        return _on_file(file, Field(True, spread))
    if len(values) not in (nodes, file.element_count):
        raise InputError(
            f"{name} has {len(values)} values, but {file.path} has {nodes} nodes and {cells} cells"
        )
    return _on_file(file, Field(len(values) != nodes, values))


def _matching(tree: KDTree, places: Floats) -> Integers | None:
    """The table's row at each place, if there is one at all of them, up to printed digits."""
    if tree.n < max(len(places), 2):
        return None
    distance, rows = tree.query(places, k=2)
    return rows[:, 0] if (distance[:, 0] <= 0.05 * distance[:, 1]).all() else None


def _by_coordinates(
    name: str, points: Floats, values: Floats, mesh: MeshArrays, file: MeshFile | None
) -> Samples:
    if not np.isfinite(points).all():
        raise InputError(f"{name} has a coordinate that is not finite")
    points, first, same = np.unique(points, axis=0, return_index=True, return_inverse=True)
    if (clash := ~np.isclose(values, values[first][same], 1e-9, 0, equal_nan=True)).any():
        raise InputError(f"{name} has two values at {point_text(points[same[clash.argmax()]])}")
    values, tree = values[first], KDTree(points)
    if file is not None:
        nodes = _on_file(file, Field(False, np.zeros(len(file.contents.points))))
        if (rows := _matching(tree, nodes.points)) is not None:
            return Samples(values[rows], nodes.points, nodes.resolve)
    elif (rows := _matching(tree, mesh.points)) is not None:
        return Samples(values[rows], mesh.points, lambda checked: Field(False, checked))
    owners = (
        np.arange(len(mesh.cells))
        if file is None
        else np.unique(file.origins, return_inverse=True)[1]
    )
    centres = _centres(mesh) if file is None else file.centres()
    if (rows := _matching(tree, centres)) is not None:
        return Samples(values[rows], centres, lambda checked: Field(True, checked[owners]))
    return Samples(values, points, lambda checked: _scattered(name, tree, checked, mesh))


@dataclass(frozen=True)
class _Scattered:
    """Linear between the points of a table, and its nearest value just outside them."""

    tree: KDTree
    values: Floats
    inside: Callable[[Floats], Floats] | None

    def __call__(self, points: Floats) -> Floats:
        places = points[: self.tree.m].T
        if self.inside is None:
            return np.asarray(np.interp(places[:, 0], self.tree.data[:, 0], self.values))
        values = self.inside(places)
        outside = np.isnan(values)
        values[outside] = self.values[self.tree.query(places[outside])[1]]
        return values


def _scattered(name: str, tree: KDTree, values: Floats, mesh: MeshArrays) -> _Scattered:
    if not mesh.is_flat:
        raise InputError(f"{name}: on a surface, a table needs a row for each node or each cell")
    try:
        if tree.n <= tree.m:
            raise QhullError
        inside = LinearNDInterpolator(tree.data, values) if tree.m > 1 else None
    except QhullError as error:
        raise InputError(f"{name}: its points do not span the mesh's dimensions") from error
    # A table that stops short is the commonest fault, and interpolation would hide it.
    spacing = tree.query(tree.data, k=min(2 * tree.m + 1, tree.n))[0][:, -1]
    distance, nearest = tree.query(mesh.points)
    if inside is None:
        outside = (mesh.points < tree.mins) | (mesh.points > tree.maxes)
    else:
        outside = np.isnan(inside(mesh.points))
    gaps = distance > np.where(outside.ravel(), 1.5, 4.0) * np.maximum(
        spacing[nearest], np.median(spacing)
    )
    if gaps.any():
        place = point_text(mesh.points[np.argmax(distance * gaps)])
        raise InputError(f"{name} does not cover the mesh: it has no point near {place}")
    on_nodes = (distance <= 1e-4 * spacing[nearest]).sum()
    if 0.9 * tree.n < on_nodes < len(mesh.points) < 1.5 * on_nodes:
        raise InputError(
            f"{name} has rows for {on_nodes} of the {len(mesh.points)} nodes; is it truncated?"
        )
    return _Scattered(tree, values, inside)


def table_samples(name: str, table: Table, mesh: MeshArrays, file: MeshFile | None) -> Samples:
    """One value a node or a cell in the mesh file's order, or rows of coordinates and a value."""
    rows = table.values.T if len(table.values) == 1 and not table.names else table.values
    names = [re.sub(r"^points:([012])$", lambda m: "xyz"[int(m[1])], n) for n in table.names]
    names = [re.sub(r"\s*[(\[].*", "", n) for n in names]
    axes = np.arange(mesh.points.shape[1]) if file is None else file.axes
    counted = any(np.array_equal(rows[:, 0], start + np.arange(len(rows))) for start in (0, 1))
    if counted and rows.shape[1] > 1:
        unnamed_index = not names and rows.shape[1] == 2 and len(axes) > 1
        if unnamed_index or (
            names and names[0] in ("", "id", "index", "i", "n", "node", "cell", "#")
        ):
            rows, names = rows[:, 1:], names[1:]
    if rows.shape[1] == 1:
        return _in_file_order(name, rows[:, 0], file)
    others = [column for column, title in enumerate(names) if title not in ("x", "y", "z")]
    wanted = ["xyz"[axis] for axis in axes]
    if len(others) == 1 and set(wanted) <= set(names):
        columns, last = [names.index(axis) for axis in wanted], others[0]
    elif len(others) in (0, len(names)) and rows.shape[1] == len(axes) + 1:
        columns, last = list(range(len(axes))), -1
    elif (
        len(others) in (0, len(names))
        and rows.shape[1] == 4
        and not np.ptp(np.delete(rows[:, :3], axes, 1), axis=0).any()
    ):
        columns, last = list(axes), -1
    else:
        raise InputError(
            f"{name} has {rows.shape[1]} columns {tuple(names) or ''}; expected one of values, or "
            f"{', '.join(wanted)} and a value. Save a grid of values as .npy"
        )
    return _by_coordinates(name, rows[:, columns], rows[:, last], mesh, file)


@dataclass(frozen=True)
class _OnOtherMesh:
    mesh: MeshArrays
    locate: Locator
    field: Field

    def __call__(self, points: Floats) -> Floats:
        mesh = self.mesh
        found = self.locate(points[: mesh.points.shape[1]].T)
        if self.field.on_cells:
            return self.field.values[found.cells]
        weights = reference.basis(mesh.element, found.places[:, : mesh.dimension])
        return np.maximum((weights * self.field.values[mesh.cells[found.cells]]).sum(axis=1), 0.0)


def field_samples(
    name: str, source: MeshFile, field: Field, mesh: MeshArrays, file: MeshFile | None
) -> Samples:
    """A field of the file `source`, on the mesh's own file or interpolated from another."""
    size = source.element_count if field.on_cells else len(source.contents.points)
    if field.values.size != size:
        raise InputError(f"{name} has the shape {field.values.shape}; a density has {size} values")
    field = Field(field.on_cells, np.asarray(field.values, dtype=np.float64).ravel())
    if file is not None and source.contents.same_mesh(file.contents):
        return _on_file(file, field)
    if source.mesh.points.shape[1] != mesh.points.shape[1]:
        raise InputError(f"{name} is on a mesh of another dimension")
    locate = Locator.of(source.mesh)
    found = locate(mesh.points)
    sizes = source.mesh.volumes[found.cells] ** (1 / source.mesh.dimension)
    if (far := found.distance > 0.5 * sizes).any():
        place = point_text(mesh.points[np.argmax(found.distance * far)])
        raise InputError(f"{name} is on another mesh, which does not reach {place}")
    own = _on_file(source, field)

    def resolve(values: Floats) -> _OnOtherMesh:
        carried = own.resolve(values)
        assert isinstance(carried, Field)
        return _OnOtherMesh(source.mesh, locate, carried)

    return Samples(own.values, own.points, resolve)
