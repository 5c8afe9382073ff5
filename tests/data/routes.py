"""One field on a grid, written in every format and held in every kind of object."""

from pathlib import Path
from typing import NamedTuple

import netCDF4
import nibabel
import numpy as np
import scipy.io
import scipy.sparse
import tifffile
import xarray as xr
from PIL import Image

SCALE, OFFSET, FILL = 0.25, -3.0, 255
"""The field's values are those of bytes below the last, times the first, plus the second."""


class Layout(NamedTuple):
    """How a route stores the field: its axes' order and directions, and its integer type if any."""

    order: tuple
    steps: tuple
    packing: str | None


class Field(NamedTuple):
    """Values indexed [x, y, z], NaN where missing, and the edges along each axis."""

    values: np.ndarray
    edges: list

    @property
    def sides(self):
        return [line[1] - line[0] for line in self.edges]

    def stored(self, layout):
        """The array as it is laid out, and each axis' edges in their stored direction."""
        flipped = self.values[tuple(slice(None, None, step) for step in layout.steps)]
        edges = [line[::step] for line, step in zip(self.edges, layout.steps, strict=True)]
        return flipped.transpose(layout.order), edges


def centres(edges):
    return (edges[1:] + edges[:-1]) / 2


def packed(values, kind):
    return np.nan_to_num((values - OFFSET) / SCALE, nan=FILL).astype(kind)


def dataset(field, layout):
    values, edges = field.stored(layout)
    names = "xyz"[: values.ndim]
    data = xr.Dataset({"rho": ([names[axis] for axis in layout.order], values)})
    for name, line in zip(names, edges, strict=True):
        data = data.assign_coords({name: (name, centres(line), {"bounds": f"{name}_ends"})})
        data[f"{name}_ends"] = (name, "end"), np.column_stack([line[:-1], line[1:]])
    if layout.packing:
        packing = {"scale_factor": SCALE, "add_offset": OFFSET, "_FillValue": FILL}
        data["rho"].encoding = packing | {"dtype": layout.packing}
    return data


def netcdf(field, layout):
    dataset(field, layout).to_netcdf("a.nc")
    return "a.nc"


def netcdf_with_valid_range(field, layout):
    """In a group, with coordinates that only their attributes name."""
    values, edges = field.stored(layout)
    with netCDF4.Dataset("a.nc", "w") as file:
        file.createDimension("time", None)
        for axis, line in enumerate(edges):
            file.createDimension(f"d{axis}", len(line) - 1)
            file.createVariable(f"d{axis}", "f8", f"d{axis}").axis = "XYZ"[axis]
            file[f"d{axis}"][:] = centres(line)
        dimensions, kind = ["time", *(f"d{axis}" for axis in layout.order)], layout.packing or "i4"
        rho = file.createGroup("run").createVariable("rho", kind, dimensions)
        rho[0] = packed(values, kind)
        rho.setncatts({"scale_factor": SCALE, "add_offset": OFFSET})
        rho.valid_range = np.array([0, FILL - 1], kind)
    return "a.nc"


def curvilinear(field, layout):
    data = dataset(field, layout)["rho"]
    grids = {name.upper(): data[name].broadcast_like(data).variable for name in data.dims}
    bare = data.drop_vars(data.dims).assign_coords(grids)
    return bare.rename({name: f"d{k}" for k, name in enumerate(data.dims)})


def _affine(field, layout):
    """From the stored indices, counted from the first pixel's corner, to the coordinates."""
    matrix, edges = np.eye(4), field.stored(layout)[1]
    matrix[: len(edges), : len(edges)] = 0
    for index, axis in enumerate(layout.order):
        matrix[axis, [index, 3]] = edges[axis][1] - edges[axis][0], edges[axis][0]
    return matrix


def _by_centres(matrix, axes):
    matrix[:, 3] += matrix[:, :axes].sum(axis=1) / 2
    return matrix


def volume(field, layout, kind=nibabel.Nifti1Image):
    values = field.stored(layout)[0].astype(np.float32)
    values = values.reshape(*values.shape, 1)[..., 0] if values.ndim == 3 else values[..., None]
    return kind(values, _by_centres(_affine(field, layout), field.values.ndim))


def nifti(field, layout):
    image = volume(field, layout)
    if layout.packing:
        image = nibabel.Nifti2Image(
            packed(np.nan_to_num(image.dataobj), layout.packing), image.affine
        )
        image.header.set_slope_inter(SCALE, OFFSET)
    nibabel.save(image, "a.nii.gz")
    return "a.nii.gz"


def mgh(field, layout):
    nibabel.save(volume(field, layout, nibabel.MGHImage), "a.mgz")
    return "a.mgz"


def _tiff(rows, layout, tags):
    if layout.packing:
        items = f'<Item role="scale">{SCALE}</Item><Item role="offset">{OFFSET}</Item>'
        tags += [(42112, "s", 0, f"<GDALMetadata>{items}</GDALMetadata>"), (42113, "s", 0, "255")]
    tifffile.imwrite(
        "a.tif", packed(rows, layout.packing) if layout.packing else rows, extratags=tags
    )
    return "a.tif"


def geotiff(field, layout):
    tags = [(34264, "d", 16, _affine(field, layout).ravel().tolist())]
    return _tiff(field.stored(layout)[0].T, layout, tags)


def geotiff_of_points(field, layout):
    x, y = map(centres, field.edges)
    tags = [(33550, "d", 3, (*field.sides, 0)), (33922, "d", 6, (1, 2, 0, x[1], y[-3], 0))]
    return _tiff(
        field.values.T[::-1], layout, [*tags, (34735, "H", 8, (1, 1, 0, 1, 1025, 0, 1, 2))]
    )


def world_file(field, layout):
    matrix = _by_centres(_affine(field, layout), 2)
    Path("a.tfw").write_text("".join(f"{n}\n" for n in matrix[:2, [0, 1, 3]].T.ravel()))
    return _tiff(field.stored(layout)[0].T, layout, [])


def _stack(field):
    return np.flip(field.values.T, -2).astype(np.float32)


def imagej(field, _):
    x, y, *z = field.sides
    metadata = {"axes": "ZYX"[-2 - len(z) :], "unit": "mm"} | ({"spacing": z[0]} if z else {})
    tifffile.imwrite(
        "a.tif", _stack(field), imagej=True, resolution=(1 / x, 1 / y), metadata=metadata
    )
    return "a.tif"


def ome(field, _):
    sizes = {f"PhysicalSize{a}": side for a, side in zip("XYZ", field.sides, strict=False)}
    sizes |= {"PhysicalSizeY": 1000 * field.sides[1], "PhysicalSizeYUnit": "nm"}
    metadata = sizes | {"axes": "ZYX"[-field.values.ndim :]}
    tifffile.imwrite("a.tif", _stack(field), ome=True, metadata=metadata, photometric="minisblack")
    return "a.tif"


def _with_vectors(field, layout, lines):
    values, edges = field.stored(layout)
    return dict(zip("xyz", map(lines, edges), strict=False), rho=np.nan_to_num(values))


def npz(field, layout):
    np.savez("a.npz", **_with_vectors(field, layout, np.array))
    return "a.npz"


def mat(field, layout):
    scipy.io.savemat("a.mat", _with_vectors(field, layout, centres))
    return "a.mat"


def npy(field, _):
    np.save("a.npy", field.values)
    return "a.npy"


def frame(field, layout):
    return dataset(field, layout)["rho"].to_pandas()


def labelled_matrix(field, layout):
    frame(field, layout).to_csv("a.csv")
    return "a.csv"


def matrix(field, _):
    np.savetxt("a.txt", field.values.T[::-1])
    return "a.txt"


class Route(NamedTuple):
    """`knows` is "edges", "centres", "spacing" or "shape": the most that it says of positions."""

    write: object
    knows: str
    axes: tuple = (2, 3)
    refusal: str | None = None


ROUTES = {
    "NetCDF": Route(netcdf, "edges"),
    "NetCDF, valid range": Route(netcdf_with_valid_range, "centres"),
    "Dataset": Route(dataset, "edges"),
    "Dataset, undecoded": Route(lambda *a: xr.load_dataset(netcdf(*a), decode_cf=False), "edges"),
    "DataArray": Route(lambda *a: dataset(*a)["rho"], "centres"),
    "DataArray, valid range": Route(
        lambda *a: xr.open_datatree(netcdf_with_valid_range(*a)).load()["run/rho"], "centres"
    ),
    "DataArray, meshgrid": Route(curvilinear, "centres"),
    "netCDF4": Route(lambda *a: netCDF4.Dataset(netcdf(*a))["rho"], "edges"),
    "NIfTI": Route(nifti, "centres"),
    "MGH": Route(mgh, "centres"),
    "nibabel": Route(volume, "centres"),
    "GeoTIFF": Route(geotiff, "centres", (2,)),
    "GeoTIFF, points": Route(geotiff_of_points, "centres", (2,)),
    "world file": Route(world_file, "centres", (2,)),
    "ImageJ": Route(imagej, "spacing"),
    "OME": Route(ome, "spacing"),
    "npz": Route(npz, "edges"),
    "mat": Route(mat, "centres"),
    "npy": Route(npy, "shape", refusal="NaN, infinite or missing at"),
    "DataFrame": Route(frame, "centres", (2,)),
    "labelled matrix": Route(labelled_matrix, "centres", (2,)),
    "matrix": Route(matrix, "shape", (2,)),
    "masked array": Route(lambda f, _: np.ma.masked_invalid(f.values), "shape"),
    "sparse": Route(lambda f, _: scipy.sparse.csc_array(np.nan_to_num(f.values)), "shape", (2,)),
    "Pillow": Route(lambda f, _: Image.fromarray(_stack(f)), "shape", (2,)),
}
