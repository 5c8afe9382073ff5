"""Tables and fields as values on a mesh's nodes or cells. Runs on rank 0."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import KDTree, QhullError

from feuot.data.column_names import axis_of, numbering_of, plain
from feuot.data.tables import Table
from feuot.errors import InputError
from feuot.mesh import reference
from feuot.mesh.files.cleaning import MeshFile, clean_mesh
from feuot.mesh.files.contents import Contents, Field, rows_of
from feuot.mesh.locator import Locator
from feuot.mesh.mesh_arrays import MeshArrays
from feuot.runtime.arrays import Floats, Integers, point_text

type FileDensity = Floats | Callable[[Floats], Floats]


@dataclass(frozen=True)
class Samples:
    """Values at points, and the way from them to a density.

    Attributes:
        values: What the file gives, for the check of signs.
        points: Where.
        resolve: Takes checked values to those at each cell's nodes, or one for each cell, in the
            mesh's input order; or else to a function of DOLFINx's (3, n) points.
    """

    values: Floats
    points: Floats
    resolve: Callable[[Floats], FileDensity]


def _on_file(file: MeshFile, field: Field) -> Samples:
    """A field in the file's order. Only the entries that the mesh uses are looked at."""
    if field.on_cells:
        values = np.full(len(field.values), np.nan)  # only one copy of a repeated cell may have one
        np.fmax.at(values, file.firsts, field.values[file.elements])
        return Samples(values[file.origins], file.mesh.centres, lambda checked: checked[:, None])
    used = np.unique(file.carry.indices)
    points = file.contents.points[used][:, file.axes]
    carry = file.carry[:, used]
    return Samples(field.values[used], points, lambda values: (carry @ values)[file.loose.cells])


def _required(name: str, file: MeshFile | None) -> MeshFile:
    if file is None:
        raise InputError(
            f"{name} has values without coordinates, which needs the order of a mesh file; "
            "write the mesh with `feuot mesh` and use that file, or add coordinate columns"
        )
    return file


def _in_file_order(name: str, values: Floats, file: MeshFile, kind: str = "either") -> Samples:
    """Values in the order of a mesh file's nodes or cells, whichever their number fits."""
    different, count = np.unique(file.origins), file.contents.element_count
    nodes, cells = len(file.contents.points), len(different)
    if len(values) == nodes == cells and kind == "either":
        raise InputError(
            f"{name} is ambiguous: the mesh file has {nodes} nodes and as many cells; "
            "add coordinate columns"
        )
    for elements in (file.elements, different, np.arange(count)) if kind != "nodes" else ():
        if len(values) == len(elements) and (len(values) != nodes or kind == "cells"):
            spread = np.full(count, np.nan)
            spread[elements] = values
            return _on_file(file, Field(True, spread))
    if len(values) != nodes or kind == "cells":
        raise InputError(
            f"{name} has {len(values)} values, but {file.path} has {nodes} nodes and {cells} cells"
        )
    return _on_file(file, Field(False, values))


def _by_numbers(name: str, numbers: Floats, values: Floats, file: MeshFile, kind: str) -> Samples:
    """Values beside the numbers of their nodes or cells.

    Args:
        name: What messages call the input.
        numbers: The numbers. In a mesh file that has none of its own, they count from 0 or 1.
        values: The value for each.
        file: The mesh file.
        kind: What the column's name says is numbered, as `numbering_of` gives it.
    """
    if (numbers % 1).any() or len(np.unique(numbers)) < len(numbers):
        raise InputError(
            f"{name}: its first column must hold different whole numbers, or have a name"
        )
    contents, fitting = file.contents, []
    counted = numbers.min() in (0, 1) and np.ptp(numbers) == len(numbers) - 1
    for on_cells, tags in ((False, contents.node_numbers), (True, contents.element_numbers)):
        wanted = kind in ("either", "cells" if on_cells else "nodes")
        if wanted and tags is not None and np.isin(numbers, tags).all():
            given = np.zeros(len(tags))
            given[rows := rows_of(tags, numbers.astype(np.int64))] = 1.0
            present = _on_file(file, Field(on_cells, given)).values
            if present.all():
                given[:], given[rows] = np.nan, values
                fitting.append(_on_file(file, Field(on_cells, given)))
    if len(fitting) == 1:
        return fitting[0]
    numbered = (contents.element_numbers if kind == "cells" else contents.node_numbers) is not None
    if fitting or not counted or (numbered and kind in ("nodes", "cells") and numbers.min() == 1):
        cause = (
            "could be those of its nodes or" if fitting else "are not all those of the nodes or the"
        )
        raise InputError(
            f"{name}: its numbers {cause} cells of {file.path}; name the column node or cell"
        )
    kind = "either" if kind == "rows" else kind
    return _in_file_order(name, values[np.argsort(numbers)], file, kind)


def _matching(tree: KDTree, targets: Floats) -> Integers | None:
    """The table's row at each target, if there is one at all of them, up to printed digits."""
    if tree.n < max(len(np.unique(targets, axis=0)), 2):
        return None
    distance, rows = tree.query(targets, k=2)
    return rows[:, 0] if (distance[:, 0] <= 0.05 * distance[:, 1]).all() else None


def _by_coordinates(
    name: str, points: Floats, values: Floats, mesh: MeshArrays, file: MeshFile | None
) -> Samples:
    """Values at points: those of the nodes or the cells' centres, or else scattered ones."""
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
        return Samples(values[rows], mesh.points, lambda checked: checked[mesh.cells])
    origins = np.arange(len(mesh.cells)) if file is None else file.origins
    owners = np.unique(origins, return_inverse=True)[1]
    centres = mesh.centres if file is None else file.centres()
    if (rows := _matching(tree, centres)) is not None:
        return Samples(values[rows], centres, lambda checked: checked[owners, None])
    return Samples(values, points, lambda checked: _scattered(name, tree, checked, mesh))


@dataclass(frozen=True)
class _Scattered:
    """Linear between the points of a table, and its nearest value just outside them."""

    tree: KDTree
    values: Floats
    inside: Callable[[Floats], Floats] | None

    def __call__(self, points: Floats) -> Floats:
        targets = points[: self.tree.m].T
        if self.inside is None:
            return np.asarray(np.interp(targets[:, 0], self.tree.data[:, 0], self.values))
        values = self.inside(targets)
        outside = np.isnan(values)
        values[outside] = self.values[self.tree.query(targets[outside])[1]]
        return values


def _scattered(name: str, tree: KDTree, values: Floats, mesh: MeshArrays) -> _Scattered:
    """The interpolant of scattered values; refuses points that do not cover the mesh."""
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
    local_spacing = np.maximum(spacing[nearest], np.median(spacing))
    gaps = distance > np.where(outside.ravel(), 1.5, 4.0) * local_spacing
    if gaps.any():
        place = point_text(mesh.points[np.argmax(distance * gaps)])
        raise InputError(f"{name} does not cover the mesh: it has no point near {place}")
    on_nodes = (distance <= 1e-4 * spacing[nearest]).sum()
    if 0.9 * tree.n < on_nodes < len(mesh.points) < 1.5 * on_nodes:
        raise InputError(
            f"{name} has rows for {on_nodes} of the {len(mesh.points)} nodes; is it truncated?"
        )
    return _Scattered(tree, values, inside)


def _value_column(name: str, names: tuple[str, ...], others: list[int], request: str | None) -> int:
    """The column of values: the one asked for, or the only one among the `others`."""
    if request is not None:
        for spelled in (str.lower, plain):
            if found := [c for c, title in enumerate(names) if spelled(title) == spelled(request)]:
                return found[0]
        raise InputError(
            f"{name}: there is no such column; its columns are: {', '.join(names) or 'not named'}"
        )
    if len(others) != 1:
        raise InputError(
            f"{name} has the columns {', '.join(names)}; it needs one of values beside any "
            f"coordinates. Choose it, as in {name}:{names[others[-1] if others else -1]}"
        )
    return others[0]


def table_samples(
    name: str, table: Table, mesh: MeshArrays, file: MeshFile | None, request: str | None = None
) -> Samples:
    """Find out how a table's rows belong to a mesh: by coordinates, by numbers, or in order.

    Args:
        name: What messages call the input.
        table: The numbers and the columns' names.
        mesh: The whole mesh, in its input order.
        file: The file that the mesh was read from, if any.
        request: The name of the column of values, if the user gave one.
    """
    rows = table.values.T if len(table.values) == 1 and not table.names else table.values
    names = table.names
    axes, width = list(range(mesh.points.shape[1]) if file is None else file.axes), rows.shape[1]
    named = [axis_of(title) for title in names]
    whole = ~(rows % 1).any(axis=0)
    numbering = {c: kind for c, t in enumerate(names) if (kind := numbering_of(t)) and whole[c]}
    if width == 1 and request is None:
        if numbering.get(0) in ("nodes", "cells") and len(np.unique(rows)) == len(rows):
            raise InputError(f"{name} has only the numbers of its {numbering[0]}, and no values")
        return _in_file_order(name, rows[:, 0], _required(name, file))
    others = [c for c in range(len(names)) if named[c] is None and c not in numbering]
    if set(axes) <= set(named) or (set(range(len(axes))) == set(named) - {None}):
        present = axes if set(axes) <= set(named) else range(len(axes))
        columns = [named.index(axis) for axis in present]
        # Over the plane, a third coordinate that varies is the value.
        others = others or [c for c in range(width) if c not in columns and c not in numbering]
        values = rows[:, _value_column(name, names, others, request)]
        return _by_coordinates(name, rows[:, columns], values, mesh, file)
    if any(axis is not None for axis in named):
        raise InputError(
            f"{name} has the columns {', '.join(names)}, and the mesh needs "
            f"{', '.join('xyz'[a] for a in axes)}"
        )
    if width == 2 and whole[0] and not numbering and len(axes) > 1 and request is None:
        numbering, others = {0: "either"}, [1]
    if request is not None or (numbering and len(others) == 1):
        values, file = rows[:, _value_column(name, names, others, request)], _required(name, file)
        if not numbering:
            return _in_file_order(name, values, file)
        column = min(numbering, key=lambda c: numbering[c] == "rows")
        return _by_numbers(name, rows[:, column], values, file, numbering[column])
    rows = np.delete(rows, list(numbering), axis=1)
    if rows.shape[1] == len(axes) + 1 and not {"nodes", "cells"} & set(numbering.values()):
        return _by_coordinates(name, rows[:, :-1], rows[:, -1], mesh, file)
    if rows.shape[1] == 4 and not np.ptp(np.delete(rows[:, :3], axes, 1), axis=0).any():
        return _by_coordinates(name, rows[:, axes], rows[:, -1], mesh, file)
    if names:
        _value_column(name, names, others, request)
    raise InputError(
        f"{name} has {width} columns; expected one of values, or {len(axes)} of coordinates "
        "and one of values. Name them in a header line"
    )


@dataclass(frozen=True)
class _OnOtherMesh:
    mesh: MeshArrays
    locate: Locator
    values: Floats

    def __call__(self, points: Floats) -> Floats:
        mesh = self.mesh
        found = self.locate(points[: mesh.points.shape[1]].T)
        if self.values.shape[1] == 1:
            return self.values[found.cells, 0]
        weights = reference.basis(mesh.element, found.xi[:, : mesh.dimension])
        return np.maximum((weights * self.values[found.cells]).sum(axis=1), 0.0)


def field_samples(
    name: str, path: Path, contents: Contents, field: Field, mesh: MeshArrays, file: MeshFile | None
) -> Samples:
    """A field of a mesh file, taken as it is on the same mesh, and interpolated from another.

    Args:
        name: What messages call the input.
        path: The field's file.
        contents: What that file holds.
        field: The field.
        mesh: The whole mesh that is solved on.
        file: The file that this mesh was read from, if any.
    """
    size = contents.element_count if field.on_cells else len(contents.points)
    if field.values.size != size:
        raise InputError(f"{name} has the shape {field.values.shape}; a density has {size} values")
    field = Field(field.on_cells, np.asarray(field.values, dtype=np.float64).ravel())
    if file is not None and contents.same_mesh(file.contents):
        return _on_file(file, field)
    source = clean_mesh(path, contents, join=True)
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
        assert isinstance(carried, np.ndarray)
        return _OnOtherMesh(source.mesh, locate, carried)

    return Samples(own.values, own.points, resolve)
