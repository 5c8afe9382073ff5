"""Where gridded data lies on a flat mesh, or in the space round a surface."""

from dataclasses import replace

import numpy as np

from feuot.data.rasters.averaging import resampled
from feuot.data.rasters.gridded_data import EVEN, GriddedData, is_even
from feuot.data.readings import extent_text
from feuot.errors import InputError
from feuot.runtime.arrays import Floats, even_edges
from feuot.runtime.notes import warn

MOST_PIXELS = 2**24
"""Every rank keeps the pixels for the path; more than these are averaged."""

LITTLE = 0.25
"""A mesh that covers less of the data is probably in other units, and gets a warning."""


def stretched(data: GriddedData, box: Floats) -> GriddedData:
    """The data moved and scaled along each axis, so that it fills a box."""
    shares = ((line - line[0]) / np.ptp(line) if len(line) > 2 else [0, 1] for line in data.edges)
    edges = (np.interp(share, [0, 1], side) for share, side in zip(shares, box.T, strict=True))
    return replace(data, edges=tuple(edges), geographic=False, units=frozenset())


def _overhang(data: GriddedData, box: Floats) -> float:
    """How far a box reaches beyond the data, in widths of its outermost pixels."""
    widths = np.array([np.diff(line)[[0, -1]] for line in data.edges]).T
    return float(((data.box - box) * [[1], [-1]] / widths).max())


def _turned_to(data: GriddedData, box: Floats) -> GriddedData:
    """Longitudes with whole turns added, and repeated if they close, so that they meet a box."""
    line, (west, east) = data.edges[0], box[:, 0]
    if line[0] <= west and east <= line[-1]:
        return data
    if abs(np.ptp(line) - 360) < EVEN and east - west <= 360:
        line = line + 360 * np.floor((west - line[0]) / 360)
        twice = np.ma.concatenate([data.values] * 2), np.append(line, line[1:] + 360)
        start = np.searchsorted(twice[1], west, "right") - 1
        stop = max(np.searchsorted(twice[1], east), start + len(line) - 1)
        values, line = twice[0][start:stop], twice[1][start : stop + 1]
        return replace(data, values=values, edges=(line, *data.edges[1:]))
    turns = np.round((west + east - line[0] - line[-1]) / 720)
    return replace(data, edges=(line + 360 * turns, *data.edges[1:]))


def _located(data: GriddedData, box: Floats) -> GriddedData:
    """Data with coordinates, if those cover the box."""
    pairs = zip(data.edges, box.T, strict=True)
    data = replace(data, edges=tuple(line if np.ptp(line) else side for line, side in pairs))
    data = _turned_to(data, box) if data.geographic else data
    lies, overhang = f"{data.name} lies {extent_text(data.box)}", _overhang(data, box)
    if overhang > 1 + 10 * EVEN:
        if data.binding:
            raise InputError(
                f"{data.name} does not cover the mesh: it lies {extent_text(data.box)}, and the "
                f"mesh {extent_text(box)}; use a mesh in its coordinates, or the mesh grid"
            )
        warn(f"{lies}, off the mesh, and is stretched over it")
        return stretched(data, box).leaving_out("its coordinates")
    if overhang > 0.5 + 10 * EVEN:
        warn(f"{lies}, and its outermost pixels are extended to the mesh, {extent_text(box)}")
    if (used := np.prod(np.ptp(box, axis=0) / np.ptp(data.box, axis=0))) < LITTLE:
        warn(f"{lies}, and the mesh covers only {used:.2%} of that")
    return data


def placed(data: GriddedData, box: Floats) -> GriddedData:
    """The data with its edges in the coordinates of a mesh that has this bounding box."""
    data, sides = data.squeezed(box.shape[1]), np.ptp(box, axis=0)
    if data.values.ndim != len(sides):
        raise InputError(
            f"{data.name} has {data.values.ndim} axes, and the mesh has {len(sides)} coordinates; "
            f"it is {data.field}, of the shape {data.values.shape}"
        )
    if data.position == "coordinates":
        data = _located(data, box)
    else:
        own = np.ptp(data.box, axis=0)
        is_stated = data.position == "spacing" and not np.allclose(own, data.values.shape)
        if is_stated and not np.allclose(own, sides, rtol=EVEN, atol=0):
            warn(
                f"{data.name}: by the size of its pixels it reaches {extent_text(data.box)}, and "
                "it is stretched over the mesh; the mesh grid keeps that size"
            )
            data = data.leaving_out("the size of its pixels")
        data = stretched(data, box)
    if data.values.size <= MOST_PIXELS:
        return data
    values = resampled(data.values.data, data.edges, np.array(data.values.shape), MOST_PIXELS)
    data = data.leaving_out(f"detail, since {data.values.size:,} pixels are averaged")
    return replace(
        data, values=np.ma.masked_array(values), edges=even_edges(data.box, values.shape)
    )


def uneven_edges(data: GriddedData) -> tuple[Floats, ...] | None:
    """The edges along all axes, unless the pixels are all alike."""
    return None if all(map(is_even, data.edges)) else data.edges
