"""Inputs that readers tend to misread, each with its right mass or cost, or its refusal.

Run as a program on several ranks, it checks them all, in a folder that it is given.
"""

import os
import re
import sys
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import netCDF4
import nibabel
import numpy as np
import pandas as pd
import scipy.io
import scipy.sparse
import tifffile
import xarray as xr
from mpi4py import MPI

import feuot
from tests import files

CENTRES = (np.arange(10) + 0.5) / 10
LATTICE = [(x / 2, y / 2) for x in range(3) for y in range(3)]
LINE = (np.arange(32) + 0.5) / 32
BUMPS = [np.exp(-((LINE[:, None] - x) ** 2 + (LINE - 0.3) ** 2) / 0.01) for x in (0.3125, 0.6875)]
SPECTRUM = np.linspace(0, 1, 41)
DECK = "*Node\n1,0,0\n2,1,0\n3,1,1\n4,0,1\n*Element, type=CPS4\n1,1,2,3,4\n"


def _netcdf(name, sizes, **variables):
    with netCDF4.Dataset(name, "w") as file:
        for dimension, size in sizes.items():
            file.createDimension(dimension, size)
        for key, (dimensions, values, attributes) in variables.items():
            fill = attributes.pop("_FillValue", None)
            variable = file.createVariable(key, "f8", dimensions.split(), fill_value=fill)
            variable.setncatts(attributes)
            variable[:] = values


def write_all():
    def table(header, cells):
        return header + "".join(f"\n{x},{y},{cells(x, y)}" for x, y in LATTICE) + "\n"

    texts = {
        "thousands.csv": table("x,y,count,error", lambda x, y: f'"{1000 + 2000 * x:,.1f}",3.5'),
        "whole_thousands.csv": table("x,y,count", lambda x, y: f'"{1000 + 2000 * x:,.0f}"'),
        "thousands_matrix.csv": '"1,200",5\n"2,400",7\n',
        "pandas_matrix.csv": pd.DataFrame(np.full((5, 5), 2.0)).to_csv(index=False),
        "empty_rows.csv": "nan,nan,nan,nan,nan\n" * 3 + "2,2,2,2,2\n" * 3,
        "first_row.csv": table("x,y,conc", lambda x, y: 2 if x + y else ">100"),
        "timestamp.csv": table("x,y,time,conc", lambda x, y: "2024-03-01 12:00:00,2"),
        "cyrillic.csv": table("x,y,место,conc", lambda x, y: "Озеро 3,2"),
        "orientation.inp": DECK + "*Orientation, name=O, system=CYLINDRICAL\n0,0,0,0,0,1\n",
        "b23.inp": DECK + "*Element, type=B23\n2,1,2\n",
    }
    for name, text in texts.items():
        Path(name).write_text(text, "utf-8")
    square, ramp = {"y": 10, "x": 10}, np.tile(CENTRES[:, None], 10)
    _netcdf("z_and_t.nc", square, z=("y x", 2, {}), t=("y x", 5, {}))
    _netcdf("z_only.nc", square, z=("y x", 2, {}))
    _netcdf("filled.nc", square, rho=("y x", np.ma.masked_less(ramp, 0.5), {"_FillValue": 1e20}))
    _netcdf(
        "auxiliary.nc",
        {"j": 10, "i": 10},
        rho=("j i", ramp[::-1], {"coordinates": "north east"}),
        north=("j", CENTRES[::-1], {"units": "degrees_north"}),
        east=("i", CENTRES, {"units": "degrees_east"}),
    )
    _netcdf(
        "bounds.nc",
        {"x": 2, "two": 2},
        x=("x", [0.05, 0.55], {"bounds": "ends"}),
        ends=("x two", [[0, 0.1], [0.1, 1]], {}),
        rho=("x", [3, 0], {}),
    )
    south = np.diag([0.1, 0.1, 0, 1]).ravel().tolist()
    tifffile.imwrite("south.tif", ramp, extratags=[(34264, "d", 16, south)])
    items = '<Item sample="0" role="scale">0.01</Item><Item sample="0" role="offset">2</Item>'
    scale = (42112, "s", 0, f"<GDALMetadata>{items}</GDALMetadata>")
    tifffile.imwrite("scaled.tif", np.full((5, 5), 100, np.uint16), extratags=[scale])
    tifffile.imwrite("count.tif", np.full((5, 5), 100, np.int32))
    scipy.io.savemat("mask.mat", {"rho": (ramp > 0.5).astype(np.uint8)})
    stored = bytearray(Path("mask.mat").read_bytes())
    stored[144] = 6  # the class is double, and the data stays in bytes
    Path("mask.mat").write_bytes(stored)
    x, y = np.arange(201, dtype=np.uint8), np.arange(101, dtype=np.uint8)
    scipy.io.savemat("xy.mat", {"x": x, "y": y, "rho": np.full((101, 201), 1.5)})
    for n in (0, 1):
        peak = np.exp(-(((SPECTRUM - 0.35 - 0.3 * n) / 0.07) ** 2))
        np.savetxt(f"spectrum{n}.txt", np.column_stack([SPECTRUM, peak]))
        slab = np.zeros((2, 2, 4), np.float32)
        slab[..., 1 + n] = 1
        image = nibabel.Nifti1Image(slab, None)
        image.header.set_zooms((1, 1, 3))
        nibabel.save(image, f"slab{n}.nii")
        metadata = {"spacing": 3, "unit": "um", "axes": "ZYX"}
        tifffile.imwrite(f"slab{n}.tif", slab.T, imagej=True, resolution=(1, 1), metadata=metadata)
    files.write_grid("grid.vtu")


class Case(NamedTuple):
    """A mass if there is one density, else a cost; or the text of a refusal."""

    densities: tuple
    right: float | str
    mesh: str = "square"
    warning: str = ""
    accuracy: float = 1e-6
    options: dict[str, Any] = {}  # noqa: RUF012
    at_top: float | None = None


def _moved(first, second, right, accuracy=1e-2, mesh="grid", warning="", **options):
    options |= {"alpha": 0, "normalize": True}
    return Case((first, second), right, mesh, warning, accuracy, options)


def _labelled():
    return xr.DataArray(BUMPS[0], {"x": LINE, "y": LINE})


def _rows(bump):
    return np.column_stack([np.repeat(LINE, 32), np.tile(LINE, 32), bump.ravel()])


def _frame(bump):
    return pd.DataFrame(_rows(bump), columns=["x", "y", "rho"])


def _profiles(shape):
    return [bump.sum(axis=1).reshape(shape) for bump in BUMPS]


CASES = {
    "thousands": lambda: Case(("thousands.csv",), "count, error. Choose"),
    "thousands chosen": lambda: Case(("thousands.csv:count",), 2000),
    "whole thousands": lambda: Case(("whole_thousands.csv",), 2000, warning="is read as 1000"),
    "thousands in a matrix": lambda: Case(
        ("thousands_matrix.csv",), "may mark decimals or thousands"
    ),
    "pandas' header": lambda: Case(("pandas_matrix.csv",), 2),
    "empty rows": lambda: Case(("empty_rows.csv",), 1, warning="missing"),
    "first row": lambda: Case(("first_row.csv",), "line 2: '>100' is not a number"),
    "z and t": lambda: Case(("z_and_t.nc",), "its fields are: z, t"),
    "z only": lambda: Case(("z_only.nc",), 2),
    "auxiliary": lambda: Case(("auxiliary.nc",), 0.5, at_top=0.95),
    "south up": lambda: Case(("south.tif",), 0.5, at_top=0.95),
    "scaled": lambda: Case(("scaled.tif",), 3),
    "counts": lambda: Case(("count.tif",), 100),
    "doubles as bytes": lambda: Case(("mask.mat",), 0.5, options={"invert": True}),
    "timestamps": lambda: Case(("timestamp.csv",), 2),
    "cyrillic": lambda: Case(("cyrillic.csv",), 2),
    "bounds": lambda: Case(("bounds.nc",), 0.3, "interval"),
    "coordinates as bytes": lambda: Case(("xy.mat",), 30000, "rectangle:200,100"),
    "orientation card": lambda: Case((1,), 1, "orientation.inp"),
    "cubic beams": lambda: Case((1,), 1, "b23.inp"),
    "spectra": lambda: _moved("spectrum0.txt", "spectrum1.txt", 0.09, 1e-3),
    "voxels in NIfTI": lambda: _moved("slab0.nii", "slab1.nii", 9, 0.06, h=1),
    "voxels in TIFF": lambda: _moved("slab0.tif", "slab1.tif", 9, 0.06, h=1),
    "transposed": lambda: _moved(_labelled(), _labelled().T, 0),
    "descending": lambda: _moved(_labelled(), _labelled()[::-1], 0),
    "reversed Series": lambda: _moved((s := pd.Series(BUMPS[0].sum(axis=1))), s[::-1], 0),
    "DataFrames": lambda: _moved(*map(_frame, BUMPS), 0.375**2, mesh="square"),
    "rows": lambda: _moved(*map(_rows, BUMPS), 0.375**2, mesh="square"),
    "fill value": lambda: Case((netCDF4.Dataset("filled.nc")["rho"],), 0.375, warning="missing"),
    "a column": lambda: _moved(*_profiles((32, 1)), 0.375**2),
    "a layer": lambda: Case((BUMPS[0][..., None],), BUMPS[0].mean(), "grid"),
    "points": lambda: Case((np.random.default_rng(0).random((200, 3)),), "Samples", "grid"),
    "vertices": lambda: Case((3 + files.grid()[0][:, 0],), 8, "grid.vtu"),
    "sparse": lambda: Case((scipy.sparse.eye_array(8),), 1 / 8, "grid"),
    "nibabel": lambda: Case((nibabel.load("slab0.nii"),), 12, "grid", options={"h": 2}),
}


def check(name):
    case = CASES[name]()
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", feuot.FeuotWarning)
        try:
            s = feuot.solve(case.mesh, case.densities[0], case.densities[-1], **case.options)
        except feuot.InputError as error:
            refusal = str(error)
        else:
            refusal = None
    if isinstance(case.right, str) or refusal:
        assert re.search(str(case.right), refusal or ""), (name, refusal)
        return
    notes = [str(w.message) for w in said if w.category is feuot.FeuotWarning]
    notes = [note for note in notes if not note.startswith("the cost may be off")]
    assert bool(notes) == bool(case.warning), (name, notes)
    assert all(case.warning in note for note in notes), (name, notes)
    found = s.cost if len(case.densities) > 1 else s.mass0
    assert abs(found - case.right) <= case.accuracy * case.right + 1e-12, (name, found)
    if case.at_top:
        assert np.allclose(s.density(0, at=[[0.5, 0.95]]), case.at_top), name


if __name__ == "__main__":
    os.chdir(sys.argv[1])
    for each in CASES:
        check(each)
    with warnings.catch_warnings(record=True) as caught:
        feuot.solve("square", np.full((4, 4), 1.0 + MPI.COMM_WORLD.rank), 1)
    assert "differs from rank to rank" in str(caught[0].message)
    print("checked")
