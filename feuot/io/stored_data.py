"""The nodes of a space, the densities at their own resolution and the metric, in files."""

import math
from contextlib import suppress
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from feuot.data.formulas import parse_formula
from feuot.data.sharp_data import FormulaData, PixelData, SampledData
from feuot.errors import InputError
from feuot.fem.metric_values import MetricValues
from feuot.fem.space import NodalSpace
from feuot.io import archive
from feuot.mesh.distribution import cell_keys
from feuot.mesh.point_ownership import Evaluation
from feuot.runtime.arrays import Floats
from feuot.runtime.global_order import GlobalOrder


def write(file: archive.Writer, name: str, data: Evaluation | None) -> dict[str, Any]:
    """Store the arrays, and return the record that `read` needs. Collective."""
    match data:
        case FormulaData():
            return {"kind": "formula", "text": data.text}
        case PixelData():
            file.arrays({f"data/{name}/pixels": data.pixels, f"data/{name}/box": data.box})
            if data.uneven:
                file.arrays({f"data/{name}/edges": np.concatenate(data.uneven)})
            return {"kind": "pixels"} | ({"uneven": True} if data.uneven else {})
        case SampledData():
            comm, keys = data.space.comm, cell_keys(data.space.mesh)
            cells, is_rough = GlobalOrder(comm, keys), np.isin(np.arange(len(keys)), data.rough)
            file.field(f"data/{name}/smooth", cells, data.smooth)
            file.field(f"data/{name}/is_rough", cells, is_rough[:, None].astype(np.float64))
            file.field(f"data/{name}/fine", GlobalOrder(comm, keys[data.rough]), data.fine)
            return {"kind": "samples", "smooth": data.smooth.shape[1], "fine": data.fine.shape[1]}
    return {"kind": "unknown"}


def read(
    file: archive.Reader, name: str, record: dict[str, Any], space: NodalSpace
) -> Evaluation | None:
    """Read one density, given the `record` that `write` returned; None if unknown. Collective."""
    match record["kind"]:
        case "formula":
            return FormulaData(space, record["text"])
        case "pixels":
            pixels, box = file.array(f"data/{name}/pixels"), file.array(f"data/{name}/box")
            if not record.get("uneven"):
                return PixelData(space, pixels, box)
            ends = np.cumsum(np.add(pixels.shape[:-1], 1), dtype=int)
            edges = np.split(file.array(f"data/{name}/edges"), ends)
            return PixelData(space, pixels, box, tuple(edges))
        case "samples":
            smooth = file.field(f"data/{name}/smooth", space.cell_order, record["smooth"])
            rough = np.flatnonzero(file.field(f"data/{name}/is_rough", space.cell_order, 1))
            rough_order = GlobalOrder(space.comm, cell_keys(space.mesh)[rough])
            fine = file.field(f"data/{name}/fine", rough_order, record["fine"])
            return SampledData(space, smooth, rough, fine)
    return None


def records_from(inputs: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """The records for format version 1, which stores no data but names its inputs, formulas too."""
    records = {name: {"kind": "unknown"} for name in ("mu0", "mu1")}
    for name in records:
        with suppress(InputError):
            parse_formula(text := str(inputs[name]))
            records[name] = {"kind": "formula", "text": text}
    return records


def node_arrays(space: NodalSpace) -> dict[str, NDArray[Any]]:
    """This rank's range of the nodes' coordinates and the cells' nodes, by dataset. Collective."""
    return {
        "nodes/points": space.node_order.local_range(space.points[:, : space.mesh.geometry.dim]),
        "nodes/cells": space.cell_order.local_range(space.cell_rows),
    }


def has_nodes_of(file: archive.Reader, space: NodalSpace) -> bool:
    """Whether a file stores the nodes and the cells of this space. Collective."""
    layouts, slack = (space.node_order, space.cell_order), 1e-10 * np.ptp(space.box, axis=0).max()
    arrays = node_arrays(space).items()
    for (name, own), order, limit in zip(arrays, layouts, (slack, 0), strict=True):
        if file.shape(name) != (order.size, own.shape[1]):
            return False
        miss = np.abs(file.local_range(name, order.own) - own).max(initial=0)
        if space.comm.allreduce(miss, MPI.MAX) > limit:
            return False
    return True


def _columns(values: MetricValues) -> Floats:
    slowness = values.slowness.reshape(-1, math.prod(values.slowness.shape[1:]))
    return np.column_stack([values.unresolved, values.reciprocal, slowness])


def write_metric(file: archive.Writer, space: NodalSpace, values: MetricValues | None) -> None:
    """Store a metric's values, unless it is Euclidean. Collective."""
    if values is not None:
        file.field("metric", space.cell_order, _columns(values))
        pixels = write(file, "metric", values.pixels)
        file.attributes({"metric": {"shape": values.slowness.shape[1:], "pixels": pixels}})


def read_metric(file: archive.Reader, space: NodalSpace) -> MetricValues | None:
    """The inverse of `write_metric`. Collective."""
    if (record := file.record("metric", None)) is None:
        return None
    count, shape = space.cell_nodes.shape[1], record["shape"]
    columns = file.field("metric", space.cell_order, 1 + count + math.prod(shape))
    slowness, pixels = columns[:, 1 + count :].reshape(-1, *shape), record["pixels"]
    reciprocal = columns[:, 1 : 1 + count]
    return MetricValues(slowness, reciprocal, columns[:, 0], read(file, "metric", pixels, space))
