"""pandas' Series and DataFrames, as tables or as gridded data by their labels."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from feuot.data.rasters.gridded_data import GriddedData
from feuot.data.tables.column_names import axis_of, is_geographic
from feuot.data.tables.number_formats import (
    Fault,
    holds_numbers,
    normalized,
    parse_columns,
)
from feuot.data.tables.table import Table
from feuot.data.target_mesh import TargetMesh
from feuot.runtime.notes import warn


def _counts(index: Any) -> bool:
    """Whether labels are only the rows' numbers from 0, in any order."""
    unnamed = index.dtype.kind in "iu" and axis_of(str(index.name)) is None
    return bool(unnamed and np.array_equal(np.sort(index), np.arange(len(index))))


def table_of_frame(name: str, frame: Any) -> Table:
    """A DataFrame's columns, and the levels of its index that have names."""
    if any(frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    elif _counts(frame.index):
        frame = frame.sort_index()
    values, faults, text = np.full(frame.shape, np.nan), dict[int, Fault](), set()
    for n, (_, column) in enumerate(frame.items()):
        if column.dtype.kind in "buif":
            values[:, n] = column.to_numpy(np.float64, na_value=np.nan)
            continue
        cells = ["" if pd.isna(cell) else normalized(str(cell)).strip() for cell in column]
        values[:, n], fault, _ = parse_columns([cells], ".")[0]
        faults |= {n: fault} if fault else {}
        if not holds_numbers(cells):
            text.add(n)
    names = () if _counts(frame.columns) else tuple(map(str, frame.columns))
    return Table(name, values, names, faults=faults, text=frozenset(text))


def _gridded(name: str, spec: Any, invert: bool) -> GriddedData:
    """The index runs along x and any columns along y, unless their names say otherwise."""
    for axis, index in enumerate(spec.axes):
        if _counts(index) or index.dtype.kind in "mM":
            spec = spec.sort_index(axis=axis)
    if spec.ndim == 2 and (axis_of(str(spec.index.name)) or axis_of(str(spec.columns.name)) == 0):
        spec = spec.T
    if (plain := spec.to_numpy()).dtype.kind not in "buif":
        table = table_of_frame(name, pd.DataFrame(plain).infer_objects())
        table.refuse_faults(range(table.values.shape[1]))
        plain = table.values.reshape(spec.shape)
    kind = f"a {type(spec).__name__}"
    data = GriddedData.of(name, np.ma.masked_array(plain, spec.isna().to_numpy()), invert, kind)
    if all(map(_counts, spec.axes)):
        return data
    if any(index.dtype.kind not in "uif" for index in spec.axes):
        warn(f"{name}: its labels are no numbers, so its values are taken as evenly spaced")
        return data
    labels = [str(index.name) for index in spec.axes]
    if spec.ndim == 2 and all(axis_of(label) is None for label in labels):
        warn(f"{name}: its index is taken as x and its columns as y; name them, with rename_axis")
    data = replace(
        data, binding=False, geographic=spec.ndim > 1 and all(map(is_geographic, labels))
    )
    return data.at_centres([index.to_numpy(np.float64) for index in spec.axes])


def read_frame(name: str, spec: Any, target: TargetMesh, invert: bool) -> Table | GriddedData:
    """Read a Series or a DataFrame.

    Args:
        name: What messages call the input.
        spec: The Series or DataFrame.
        target: The mesh that it is meant for.
        invert: Whether black is 1 and white 0.
    """
    if isinstance(spec, pd.Series):
        if spec.index.nlevels > 1:
            return table_of_frame(name, spec.to_frame(spec.name or "value"))
        if not target.lists(name, np.zeros(len(spec))):
            return _gridded(name, spec, invert)
        if not (spec.index.name or _counts(spec.index)):
            spec = spec.rename_axis("id")
        return table_of_frame(name, spec.to_frame("value"))
    names = [str(label) for label in (*spec.index.names, *spec.columns)]
    if spec.columns.dtype.kind in "uif":
        table = table_of_frame(name, spec)
        is_list = not table.names and target.lists(name, table.values)
        return table if is_list else _gridded(name, spec, invert)
    if spec.shape[1] == 1 and spec.index.nlevels == 1:
        return read_frame(name, spec.iloc[:, 0], target, invert)
    table = table_of_frame(name, spec)
    has_axes = any(axis_of(label) is not None for label in names)
    if has_axes or table.text or target.lists(name, table.values, text=True):
        return table
    return _gridded(name, spec, invert)
