"""NetCDF files, and the objects of xarray and netCDF4, by their labels."""

import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from feuot.data.rasters.array_files import by_meshgrid, read_array
from feuot.data.rasters.cf_axes import (
    attribute,
    axis_by_name,
    cf_axis,
    is_on_globe,
    spatial_coordinates,
    time_dimension,
)
from feuot.data.rasters.cf_values import account_for_attributes, masked_values
from feuot.data.rasters.gridded_data import GriddedData, is_even
from feuot.data.tables.column_names import numbering_of, unit_name
from feuot.data.tables.table import Table
from feuot.data.target_mesh import TargetMesh
from feuot.errors import InputError
from feuot.mesh.files.selectors import choose_step
from feuot.runtime import memory
from feuot.runtime.arrays import Floats
from feuot.runtime.notes import warn

_REFERENCES = ("bounds", "climatology", "ancillary_variables", "cell_measures", "formula_terms")
_LOCATIONS = {"node": "nodes", "face": "cells", "volume": "cells"}


def _decoded(dataset: Any) -> Any:
    return xr.decode_cf(dataset, decode_times=False, decode_timedelta=False)


@contextmanager
def _opened(group: Any, with_children: bool) -> Iterator[dict[str, Any]]:
    """A netCDF4 group and those below it as Datasets by their prefix, which load on demand."""
    with ExitStack() as exits:

        def dataset(group: Any) -> Any:
            for each in group.variables.values():  # xarray switches these off
                exits.callback(each.set_auto_mask, each.mask)
                exits.callback(each.set_auto_scale, each.scale)
                exits.callback(each.set_auto_chartostring, each.chartostring)
            own = xr.open_dataset(xr.backends.NetCDF4DataStore(group), decode_cf=False)
            above = {} if group.parent is None else dataset(group.parent).coords
            shared = set(own.dims) & set(above) - {*group.dimensions, *own.variables}
            return own.assign_coords({key: above[key].variable for key in shared})

        def walk(group: Any, prefix: str) -> Iterator[tuple[str, Any]]:
            yield prefix, _decoded(dataset(group))
            for key, child in group.groups.items() if with_children else ():
                yield from walk(child, f"{prefix}{key}/")

        yield dict(walk(group, ""))


def _with_named_coordinates(dataset: Any, request: str | None, target: TargetMesh) -> Any:
    """The dataset with those variables as coordinates that are plainly meant to be."""
    axes = {key: cf_axis(v) for key, v in dataset.data_vars.items() if key != request and v.ndim}
    dataset = dataset.set_coords([key for key, axis in axes.items() if axis in (0, 1)])

    def is_coordinate(key: str) -> bool:
        """Whether a z or a t is the only thing along its dimension, or the height of points."""
        beside = {cf_axis(c) for c in dataset.coords.values() if c.dims == dataset[key].dims}
        fields = [v for other, v in dataset.data_vars.items() if axes.get(other) is None]
        users = [v.ndim for v in fields if set(dataset[key].dims) <= set(v.dims)]
        if {0, 1} <= beside:
            return bool(users) and axes[key] == 2 and target.dimension == 3
        return dataset[key].ndim == 1 and not beside - {None} and max(users, default=0) > 1

    return dataset.set_coords(
        [k for k, axis in axes.items() if axis in (2, 3) and is_coordinate(k)]
    )


def _fields(dataset: Any, request: str | None) -> list[Any]:
    """The variables that could be a density."""
    texts = (str(attribute(v, key)) for v in dataset.variables.values() for key in _REFERENCES)
    helpers = set(" ".join(texts).split()) - {request}
    usable = (v for key, v in dataset.data_vars.items() if key not in helpers and v.ndim)
    return [each for each in usable if each.dtype.kind in "buif"]


def _centres(name: str, coordinate: Any) -> Floats:
    if coordinate.dtype.kind not in "uif":
        raise InputError(f"{name}: its coordinate {coordinate.name} does not hold numbers")
    values = np.ma.filled(masked_values(coordinate).astype(np.float64), np.nan)
    in_radians = is_on_globe(coordinate) and str(attribute(coordinate, "units")).startswith("rad")
    return np.degrees(values) if in_radians else np.asarray(values)


def _bounds(name: str, dataset: Any, coordinate: Any) -> Floats | None:
    """Both ends of each cell along a coordinate, if it names them and they are there."""
    if not (key := attribute(coordinate, "bounds")):
        return None
    if key in dataset.variables and dataset[key].size == 2 * coordinate.size:
        ends = dataset[key].transpose(coordinate.dims[0], ...).to_numpy().astype(np.float64)
        return np.degrees(ends) if str(attribute(coordinate, "units")).startswith("rad") else ends
    if not is_even(np.sort(_centres(name, coordinate))):
        warn(f"{name}: its bounds {key} are not there, as in a DataArray; cells reach half way")
    return None


def _ordered(name: str, field: Any, axes: dict[int, Any], is_stored: bool) -> list[Any]:
    """The dimensions in the order x, y, z. In a file, unnamed ones have x last."""
    known = {each.dims[0]: axis for axis, each in axes.items()}
    named = {d: axis_by_name(d) for d in field.dims if d not in known}
    known |= {d: a for d, a in named.items() if a in {0, 1, 2} - set(known.values())}
    others = [each for each in field.dims if each not in known]
    others = others[::-1] if is_stored else sorted(others, key=str)
    free = (axis for axis in range(field.ndim + 3) if axis not in known.values())
    guessed = dict(zip(others, free, strict=False))
    order = sorted(field.dims, key=(known | guessed).__getitem__)
    if (
        others
        and field.ndim > 1
        and (is_stored or not all(re.match(r"dim_\d", str(d)) for d in order))
    ):
        taken = ", ".join(f"{each} as {axis}" for each, axis in zip(order, "xyz", strict=False))
        warn(f"{name}: nothing says which axis {others[0]} is, so it takes {taken}")
    return order


def _on_grid(
    name: str, dataset: Any, field: Any, axes: dict[int, Any], is_stored: bool, invert: bool
) -> GriddedData:
    """A field with at most one coordinate along each of its dimensions."""
    field = field.transpose(*_ordered(name, field, axes, is_stored))
    along = {d: field[d] for d in field.dims if d in field.coords}
    along |= {each.dims[0]: each for each in axes.values()}
    labels = ", ".join(str(along[d].name if d in along else d) for d in field.dims)
    data = GriddedData.of(name, masked_values(field), invert, f"{field.name} on {labels}")
    if field.ndim > 3 or not along:
        return data
    lines = [_centres(name, along[d]) if d in along else None for d in field.dims]
    if bare := [str(d) for d in field.dims if d not in along]:
        warn(f"{name} has no coordinate along {bare[0]}, so its others give only the order")
    centres = [e[:-1] if line is None else line for line, e in zip(lines, data.edges, strict=True)]
    bounds = [_bounds(name, dataset, along[d]) if d in along else None for d in field.dims]
    on_globe = [d in along and is_on_globe(along[d]) for d in field.dims]
    stated = (
        unit_name(attribute(each, "units")) for each in along.values() if not is_on_globe(each)
    )
    data = replace(data, geographic=on_globe[:2] == [True] * 2, units=frozenset(stated) - {""})
    data = data.at_centres(centres, bounds)
    if len(data.units) + any(on_globe) > 1:
        warn(f"{name}: its axes {labels} have different units, and are taken as they stand")
    return replace(data, position="shape") if bare else data


def _at_points(name: str, field: Any, axes: dict[int, Any], invert: bool) -> GriddedData | Table:
    """A field whose coordinates share dimensions: a meshgrid, a curved grid or scattered points."""
    grids = [
        _centres(name, each.broadcast_like(field).transpose(*field.dims)) for each in axes.values()
    ]
    on_globe = [is_on_globe(each) for each in axes.values()]
    values, labels = masked_values(field), ", ".join(str(each.name) for each in axes.values())
    data = GriddedData.of(name, values, invert, f"{field.name} on {labels}")
    if located := by_meshgrid(replace(data, geographic=on_globe[:2] == [True] * 2), grids):
        return located
    if free := set(field.dims) - {d for each in axes.values() for d in each.dims}:
        raise InputError(f"{name} has no coordinate along {free.pop()}; choose one layer")
    names = [("lon", "lat", "z")[a] if g else "xyz"[a] for a, g in zip(axes, on_globe, strict=True)]
    rows = np.ma.column_stack([each.ravel() for each in (*grids, values)])
    rows = rows[~(np.isnan(rows.data[:, :-1]).any(axis=1) & np.ma.getmaskarray(values).ravel())]
    return Table.of_array(name, rows, names=(*names, "value"), request="value", masked=True)


def _read_field(
    name: str, dataset: Any, field: Any, target: TargetMesh, is_stored: bool, invert: bool
) -> GriddedData | Table:
    memory.require(32.0 * field.size, name, "scale it down")
    left_out = account_for_attributes(name, field)
    single = [d for d in field.dims[::-1] if field.sizes[d] == 1]
    single.sort(key=lambda d: axis_by_name(d) in (0, 1, 2))
    field = field.squeeze(single[: field.ndim - (2 if target.is_sphere else target.dimension or 1)])
    axes = spatial_coordinates(field, target.is_sphere)
    found: GriddedData | Table
    if len({each.dims for each in axes.values() if each.ndim == 1}) < len(axes):
        found = _at_points(name, field, axes, invert)
    elif field.ndim == 1 and not axes and target.lists(name, np.zeros(field.size)):
        (along,) = field.dims
        kind = _LOCATIONS.get(field.attrs.get("location"), numbering_of(str(along)))
        columns = [field[along]] * (along in field.coords) + [field]
        rows = np.ma.column_stack([masked_values(each) for each in columns])
        names = ("id", "value") if len(columns) > 1 else ()
        kind = kind if kind in ("nodes", "cells") else "either"
        found = Table.of_array(name, rows, names=names, masked=True, order_of=kind)
    elif not field.coords and field.dims == ("dim_0", "dim_1"):
        found = read_array(name, masked_values(field), target, invert)
    else:
        found = _on_grid(name, dataset, field, axes, is_stored, invert)
    used = {each.name for each in axes.values()}
    others = [c for key, c in field.coords.items() if key not in used and key not in field.dims]
    left_out += [f"the coordinate {each.name}" for each in others]
    return replace(found, left_out=(*left_out, *found.left_out))


def _read(
    name: str,
    datasets: dict[str, Any],
    request: str | None,
    target: TargetMesh,
    is_stored: bool,
    invert: bool,
) -> GriddedData | Table:
    """Choose a field and a time step among Datasets, which are given by their groups' prefixes."""
    asked, series = re.sub(r"@-?\d+$", "", request or "").rpartition("/")[2] or None, {}
    for prefix, whole in datasets.items():
        dataset = _with_named_coordinates(whole, asked, target)
        for field in _fields(dataset, asked):
            time = time_dimension(field)
            times = [{time: n} for n in range(field.sizes[time])] if time else [{}]
            series[f"{prefix}{field.name}"] = [(dataset, field, step) for step in times]
    is_file = bool(Path(name).suffix)  # an object in memory cannot be asked for FILE:NAME@STEP
    if not is_file and request is None and len(series) > 1:
        raise InputError(f"{name} has the fields {', '.join(series)}; give one of them")
    if not is_file and len(steps := series.get(request or next(iter(series), ""), [])) > 1:
        warn(f"{name} has {len(steps)} time steps, and the last is used; choose one, as with isel")
        request = f"{request or ''}@-1"
    key, (dataset, field, step) = choose_step(name, request and request.lstrip("/"), series, True)
    found = _read_field(name, dataset, field.isel(step), target, is_stored, invert)
    others = [f"the field {other}" for other in series if other != key]
    others += [f"all steps of {d} but {n}" for d, n in step.items() if len(series[key]) > 1]
    return replace(found, left_out=(*others, *found.left_out))


def read_labelled(
    name: str, spec: Any, request: str | None, target: TargetMesh, invert: bool
) -> GriddedData | Table:
    """Read one field of labelled data.

    Args:
        name: What messages call the input.
        spec: A NetCDF file; xarray's DataArray, Dataset or Variable; or netCDF4's.
        request: What followed the colon in FILE:NAME, if anything.
        target: The mesh that it is meant for.
        invert: Whether black is 1 and white 0.
    """
    if isinstance(spec, Path):
        with netCDF4.Dataset(spec) as file:
            return read_labelled(name, file, request, target, invert)
    if isinstance(spec, netCDF4.Variable):
        with _opened(spec.group(), with_children=False) as datasets:
            return _read(name, datasets, spec.name, target, True, invert)
    if isinstance(spec, netCDF4.Dataset):
        with _opened(spec, with_children=True) as datasets:
            return _read(name, datasets, request, target, True, invert)
    if isinstance(spec, xr.Variable | xr.DataArray):
        array = xr.DataArray(spec) if isinstance(spec, xr.Variable) else spec
        request = "values" if array.name is None or array.name in array.coords else str(array.name)
        spec = array.to_dataset(name=request)
    return _read(name, {"": _decoded(spec)}, request, target, False, invert)
