"""Reading with VTK, inside the process of `worker.py`. It imports nothing of feuot's."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from vtkmodules import vtkCommonCore as core
from vtkmodules import vtkCommonDataModel as data_model
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersCore import vtkAppendFilter

_LISTS = {0: "vertex", 1: "vertex", 2: "vertex", 4: "polyline", 6: "strip", 7: "polygon"}
_FAMILIES = {
    "line": (3, 21, 35, 68),
    "triangle": (5, 22, 34, 69),
    "quad": (8, 9, 23, 28, 70),
    "tetra": (10, 24, 71),
    "hexahedron": (11, 12, 25, 29, 72),
}
_GHOST = data_model.vtkDataSetAttributes.DUPLICATECELL | data_model.vtkDataSetAttributes.HIDDENCELL


def _reader(path: Path) -> Any:
    suffix = path.suffix.lower()
    if suffix == ".vtk":
        from vtkmodules.vtkIOLegacy import vtkGenericDataObjectReader

        reader: Any = vtkGenericDataObjectReader()
        for kind in ("Scalars", "ColorScalars", "Vectors", "Fields"):
            getattr(reader, f"ReadAll{kind}On")()
    elif suffix == ".ply":
        from vtkmodules.vtkIOPLY import vtkPLYReader

        reader = vtkPLYReader()
        reader.SetDuplicatePointsForFaceTexture(False)
    elif suffix == ".vtkhdf":
        from vtkmodules.vtkIOHDF import vtkHDFReader

        reader = vtkHDFReader()
    elif suffix.lstrip(".p").startswith("vt"):
        from vtkmodules import vtkIOXML

        kind = "MultiBlockData" if suffix == ".vtm" else "GenericDataObject"
        reader = getattr(vtkIOXML, f"vtkXML{kind}Reader")()
    else:
        from vtkmodules.vtkIOExodus import vtkExodusIIReader

        reader = vtkExodusIIReader()
        reader.SetSqueezePoints(False)
        reader.SetApplyDisplacements(False)
        reader.SetGenerateObjectIdCellArray(False)
    reader.SetFileName(str(path))
    return reader


def _leaves(data: Any) -> Iterator[Any]:
    if isinstance(data, data_model.vtkCompositeDataSet):
        walk = data.NewIterator()
        walk.InitTraversal()
        while not walk.IsDoneWithTraversal():
            yield walk.GetCurrentDataObject()
            walk.GoToNextItem()
    elif isinstance(data, data_model.vtkDataSet):
        yield data


def _blocks(grid: Any, kept: Any) -> Iterator[dict[str, Any]]:
    """The cells of each type and size, with VTK's own account of where their nodes lie."""
    types = vtk_to_numpy(grid.GetCellTypes())[kept].astype(np.int64)
    offsets = vtk_to_numpy(grid.GetCells().GetOffsetsArray()).astype(np.int64)
    nodes = vtk_to_numpy(grid.GetCells().GetConnectivityArray()).astype(np.int64)
    keys = types * 2**32 + np.diff(offsets)[kept]
    for key in np.unique(keys).tolist():
        (kind, size), rows = divmod(key, 2**32), np.flatnonzero(keys == key)
        cell = grid.GetCell(int(kept[rows[0]]))
        family = [n for n, t in _FAMILIES.items() if kind in t]
        block = {"rows": rows, "nodes": nodes[offsets[kept[rows], None] + np.arange(size)]}
        if family:
            xi = np.reshape(cell.GetParametricCoords(), (-1, 3))[:, : cell.GetCellDimension()]
            count = 6 if kind == 34 else size  # the centre of such a triangle adds nothing
            block |= {"nodes": block["nodes"][:, :count], "xi": xi[:count]}
        unknown = cell.GetClassName().removeprefix("vtk").lower() + "_" * (kind > 72)
        yield block | {"kind": family[0] if family else _LISTS.get(kind, unknown)}


def _piece(data: Any) -> dict[str, Any]:
    grid = data
    if not isinstance(data, data_model.vtkUnstructuredGrid):
        append = vtkAppendFilter()
        append.SetOutputPointsPrecision(append.DOUBLE_PRECISION)
        append.AddInputData(data)
        append.Update()
        grid = append.GetOutput()
    fields = {
        (on_cells, array.GetName() or ""): vtk_to_numpy(array).copy()
        for on_cells, arrays in enumerate((grid.GetPointData(), grid.GetCellData()))
        for n in range(arrays.GetNumberOfArrays())
        if (array := arrays.GetArray(n)) is not None
    }
    ghosts = fields.pop((1, "vtkGhostType"), np.zeros(grid.GetNumberOfCells(), np.uint8))
    kept = np.flatnonzero(ghosts.astype(np.int64).ravel() & _GHOST == 0)
    fields.pop((0, "vtkGhostType"), None)
    return {
        "points": vtk_to_numpy(grid.GetPoints().GetData()).astype(np.float64),
        "blocks": list(_blocks(grid, kept)),
        "fields": [(name, bool(on), v[kept] if on else v) for (on, name), v in fields.items()],
    }


def read(path: Path, step: int) -> dict[str, Any]:
    """The pieces at one of the file's time steps, and how many it has."""
    from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline as Pipeline

    core.vtkOutputWindow.SetInstance(log := core.vtkStringOutputWindow())
    reader = _reader(path)
    reader.UpdateInformation()
    if hasattr(reader, "SetAllArrayStatus"):
        for kind in (reader.NODAL, reader.ELEM_BLOCK):
            reader.SetAllArrayStatus(kind, 1)
    information = reader.GetOutputInformation(0)
    times = (information and information.Get(Pipeline.TIME_STEPS())) or ()
    reader.UpdateTimeStep(times[min(step, len(times) - 1)]) if len(times) > 1 else reader.Update()
    for entry in log.GetOutput().split("\n\n"):
        if "ERROR" in entry or "Error reading" in entry or "End of file" in entry:
            raise ValueError(entry.strip().splitlines()[-1].split("): ", 1)[-1])
    leaves = [data for data in _leaves(reader.GetOutputDataObject(0)) if data.GetNumberOfCells()]
    return {"pieces": [_piece(data) for data in leaves], "steps": max(len(times), 1)}
