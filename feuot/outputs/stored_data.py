"""The two densities in `result.h5`, at their own resolution."""

from contextlib import suppress
from typing import Any

import numpy as np

from feuot.discretization.space import NodalSpace
from feuot.errors import InputError
from feuot.geometry.distribution import cell_keys
from feuot.geometry.finder import Evaluation
from feuot.inputs.formulas import parse_formula
from feuot.inputs.sharp_data import FormulaData, PixelData, SampledData
from feuot.outputs import archive
from feuot.runtime.layout import Layout


def write(file: archive.Writer, name: str, data: Evaluation | None) -> dict[str, Any]:
    """Store the arrays, and return the record that `read` needs. Collective."""
    match data:
        case FormulaData():
            return {"kind": "formula", "text": data.text}
        case PixelData():
            file.arrays({f"data/{name}/pixels": data.pixels, f"data/{name}/box": data.box})
            return {"kind": "pixels"}
        case SampledData():
            comm, keys = data.space.comm, cell_keys(data.space.mesh)
            is_rough = np.isin(np.arange(len(keys)), data.rough)
            file.field(f"data/{name}/smooth", Layout(comm, keys), data.smooth)
            file.field(
                f"data/{name}/is_rough", Layout(comm, keys), is_rough[:, None].astype(np.float64)
            )
            file.field(f"data/{name}/fine", Layout(comm, keys[data.rough]), data.fine)
            return {"kind": "samples", "smooth": data.smooth.shape[1], "fine": data.fine.shape[1]}
    return {"kind": "unknown"}


def read(
    file: archive.Reader, name: str, record: dict[str, Any], space: NodalSpace
) -> Evaluation | None:
    """Collective."""
    match record["kind"]:
        case "formula":
            return FormulaData(space, record["text"])
        case "pixels":
            return PixelData(
                space, file.array(f"data/{name}/pixels"), file.array(f"data/{name}/box")
            )
        case "samples":
            keys = cell_keys(space.mesh)
            smooth, is_rough = np.empty((len(keys), record["smooth"])), np.empty((len(keys), 1))
            file.field(f"data/{name}/smooth", Layout(space.comm, keys), smooth)
            file.field(f"data/{name}/is_rough", Layout(space.comm, keys), is_rough)
            rough = np.flatnonzero(is_rough)
            fine = np.empty((len(rough), record["fine"]))
            file.field(f"data/{name}/fine", Layout(space.comm, keys[rough]), fine)
            return SampledData(space, smooth, rough, fine)
    return None


def record_of_version_1(given: object) -> dict[str, Any]:
    """That version stores no data, but it names its inputs, and a formula is its own name."""
    with suppress(InputError):
        parse_formula(str(given))
        return {"kind": "formula", "text": str(given)}
    return {"kind": "unknown"}
