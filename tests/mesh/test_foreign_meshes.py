"""Files that VTK, gmsh and DOLFINx write, and feuot's own as those programs read them."""

import itertools
import warnings
from pathlib import Path

import numpy as np
import pytest
from vtkmodules import vtkCommonDataModel as model
from vtkmodules import vtkFiltersCore as filters
from vtkmodules import vtkIOExodus, vtkIOLegacy, vtkIOParallelXML, vtkIOPLY, vtkIOXML
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
from vtkmodules.vtkFiltersGeneral import vtkShrinkFilter
from vtkmodules.vtkFiltersGeometry import vtkGeometryFilter
from vtkmodules.vtkFiltersParallel import vtkIntegrateAttributes, vtkIntegrationGaussianStrategy
from vtkmodules.vtkFiltersSources import vtkCellTypeSource
from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter

import feuot
from feuot.mesh.gmsh_api import gmsh_model
from tests import files
from tests.parallel import written_by_dolfinx
from tests.support import call, finish, launch, printed

pytestmark = [
    pytest.mark.usefixtures("here"),
    pytest.mark.filterwarnings("ignore:.*which were joined", "ignore:.*time steps"),
]


def measured(name, field="rho", **options):
    s = feuot.solve(name, *[f"{name}:{field}" if field else "1 + x"] * 2, **options)
    return pytest.approx((s.volume, s.mass0), rel=1e-9)


def applied(algorithm, data):
    algorithm.SetInputData(data)
    algorithm.Update()
    return algorithm.GetOutputDataObject(0)


def with_rho(data):
    """rho = 1 + x, whose mass on [0, 2] x [0, 1] x [0, 1] is 4."""
    array = numpy_to_vtk([1 + data.GetPoint(n)[0] for n in range(data.GetNumberOfPoints())], True)
    array.SetName("rho")
    data.GetPointData().AddArray(array)
    return data


def cells_of(kind, order=3):
    source = vtkCellTypeSource()
    source.SetCellType(kind)
    source.SetCellOrder(order)
    source.SetBlocksDimensions(2, 1, 1)
    source.SetOutputPrecision(1)
    source.Update()
    source.GetOutput().GetPointData().Initialize()
    return with_rho(source.GetOutput())


def image(depth):
    data = model.vtkImageData()
    data.SetDimensions(5, 3, depth)
    data.SetSpacing(0.5, 0.5, 1)
    return with_rho(data)


def write(writer, name, data, *settings):
    writer.SetFileName(name)
    writer.SetInputData(data)
    for setting in settings:
        getattr(writer, setting)()
    writer.Write()
    return name


@pytest.mark.parametrize("kind", [3, 5, 9, 10, 12, 21, 22, 23, 24, 25, 28, 29, 68, 69, 70, 71, 72])
def test_vtks_cell_types(kind):
    assert measured(write(vtkIOXML.vtkXMLUnstructuredGridWriter(), "a.vtu", cells_of(kind))) == (
        2,
        4,
    )


def surface():
    return applied(vtkGeometryFilter(), cells_of(9))


def strips():
    return applied(filters.vtkStripper(), applied(filters.vtkTriangleFilter(), surface()))


def shrunk():
    (shrink := vtkShrinkFilter()).SetShrinkFactor(1)
    return applied(shrink, cells_of(12))


def blocks():
    data = model.vtkMultiBlockDataSet()
    for n, shift in enumerate((0, 1)):
        (part := model.vtkImageData()).SetDimensions(3, 3, 1)
        part.SetSpacing(0.5, 0.5, 1)
        part.SetOrigin(shift, 0, 0)
        data.SetBlock(n, with_rho(part))
    return data


VTU, LEGACY = vtkIOXML.vtkXMLUnstructuredGridWriter, vtkIOLegacy.vtkDataSetWriter
VARIANTS = {
    "text.vtu": (VTU, lambda: cells_of(5), "SetDataModeToAscii"),
    "raw.vtu": (VTU, lambda: cells_of(5), "EncodeAppendedDataOff", "SetCompressorTypeToLZ4"),
    "big.vtu": (VTU, lambda: cells_of(10), "SetByteOrderToBigEndian", "SetCompressorTypeToLZMA"),
    "loose.vtu": (VTU, shrunk),
    "parts.pvtu": (vtkIOParallelXML.vtkXMLPUnstructuredGridWriter, lambda: cells_of(9)),
    "faces.vtp": (vtkIOXML.vtkXMLPolyDataWriter, surface),
    "strips.vtp": (vtkIOXML.vtkXMLPolyDataWriter, strips),
    "pixels.vti": (vtkIOXML.vtkXMLImageDataWriter, lambda: image(1)),
    "voxels.vtk": (LEGACY, lambda: image(2), "SetFileTypeToBinary"),
    "faces.vtk": (LEGACY, surface),
    "cubic.vtk": (LEGACY, lambda: cells_of(72)),
    "blocks.vtm": (vtkIOXML.vtkXMLMultiBlockDataWriter, blocks),
    "solid.e": (vtkIOExodus.vtkExodusIIWriter, lambda: cells_of(12)),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_vtks_formats(name):
    writer, data, *settings = VARIANTS[name]
    assert measured(write(writer(), name, data(), *settings)) == (2, 4)


@pytest.mark.parametrize("ranks", [pytest.param(1, marks=pytest.mark.slow), 2])
def test_what_dolfinx_writes(ranks):
    found = printed(finish(launch(["-m", written_by_dolfinx.__name__], ranks)))
    for name, (volume, mass, sliced) in found.items():
        assert (volume, mass) == pytest.approx((2, 8), rel=1e-9), name
        assert sliced == ("xdmf" in name), name
    assert measured("triangle1.pvd", "rho@0") == (2, 4)


def test_tables_follow_the_order_of_a_file_that_is_read_in_slices():
    points, _, triangles = files.grid()
    files.write("grid.xdmf", points[1:], [("triangle", triangles - 1)])
    np.savetxt("order.txt", 1 + points[1:, 0])
    for degree in (1, 2):
        assert feuot.solve("grid.xdmf", "order.txt", "1 + x", degree=degree).cost < 1e-20


INP = """*Part, name=A
*Node
7, 0., 0.
2, 1., 0.
3, 1., 1.
4, 0., 1.
*Element, type=CPE4R,
 elset=all
1, 7, 2,
 3, 4
*End Part
*Part, name=Unused
*Node
1, 9., 9.
*End Part
*Assembly
*Instance, name=A-1, part=A
*End Instance
** moved by 2, then turned about (2, 0)
*Instance, name=A-2, part=a
2., 0., 0.
2., 0., 0., 2., 0., 1., 90.
*End Instance
*End Assembly
"""
CORNERS = "0 0 0\n2 0 0\n2 1 0\n1 .5 0\n0 1 0\n"
TEXTS = {
    "placed.inp": INP,
    "concave.obj": "".join(f"v {line} 1 0 0\n" for line in CORNERS.splitlines())
    + "vt 0 0\nvn 0 0 1\nf 5/1/1 1/1/1 2/1/1 \\\n 3/1/1 4/1/1\no top\nf -1//1 -2//1 -3//1\n",
    "colours.off": "COFF\n# made by hand\n5 2 0\n"
    + CORNERS.replace("\n", " 9 9 9 9\n")
    + "5 2 3 4 0 1 255 0 0\n3 2 4 3\n",
}


@pytest.mark.parametrize("name", TEXTS)
def test_text_formats(name):
    Path(name).write_text(TEXTS[name])
    assert measured(name, None) == (2, 4)


def test_ply_with_texture_coordinates():
    data = surface()
    data.GetPointData().SetTCoords(
        numpy_to_vtk(np.random.default_rng(0).random((6, 2)).astype("f4"), True)
    )
    assert measured(write(vtkIOPLY.vtkPLYWriter(), "a.ply", data), None) == (2, 4)


@pytest.mark.parametrize(("version", "binary"), [*itertools.product((2.2, 4.1), (0, 1))])
def test_gmsh_with_groups_and_partitions(version, binary):
    with gmsh_model({"Mesh.MshFileVersion": version, "Mesh.Binary": binary}) as gmsh:
        gmsh.model.occ.addRectangle(0, 0, 0, 2, 1)
        gmsh.model.occ.synchronize()
        for _ in range(2):
            gmsh.model.addPhysicalGroup(2, [1])
        gmsh.model.mesh.generate(2)
        tags = gmsh.model.mesh.getElementsByType(2)[0]
        centres = gmsh.model.mesh.getBarycenters(2, -1, False, True)[::3]
        view = gmsh.view.add("rho")
        gmsh.view.addHomogeneousModelData(view, 0, "feuot", "ElementData", tags, 1 + centres)
        gmsh.view.write(view, "data.msh")
        gmsh.model.mesh.partition(3)
        for name in ("parts.msh", "parts.inp"):
            gmsh.write(name)
    assert measured("data.msh") == (2, 4)
    assert measured("parts.msh", None) == (2, 4)
    assert measured("parts.inp", None) == (2, 4)


def xdmf_grid(left, width, rho):
    item = '<DataItem Dimensions="{}">{}</DataItem>'.format
    corners = f"{left} 0 {left + width} 0 {left + width} 1 {left} 1"
    return (
        f'<Grid><Topology Reference="/Xdmf/Domain/Topology[1]"/><Geometry GeometryType="XY">'
        f'{item("4 2", corners)}</Geometry><Attribute Name="rho" Center="Cell">{item(1, rho)}'
        "</Attribute></Grid>"
    )


def test_xdmf_pieces_that_move():
    steps = "".join(
        f'<Grid GridType="Collection" CollectionType="Spatial">{xdmf_grid(0, 1, 1)}'
        f"{xdmf_grid(1, width, 3)}</Grid>"
        for width in (5, 1)
    )
    Path("a.xdmf").write_text(
        '<Xdmf><Domain><Topology TopologyType="Quadrilateral"><DataItem Dimensions="1 4">0 1 2 3'
        '</DataItem></Topology><Grid GridType="Collection" CollectionType="Temporal">'
        f"{steps}</Grid></Domain></Xdmf>"
    )
    assert measured("a.xdmf") == (2, 4)
    assert feuot.solve(
        "rectangle:6,1", *["a.xdmf:rho@0"] * 2, h=1, degree=2
    ).mass0 == pytest.approx(16)


@pytest.mark.parametrize("name", ["slit.vtu", "slit.xdmf"])
def test_a_slit_stays_open_unless_it_is_joined(name):
    points = np.array([[0, 0], [2, 0], [2, 1], [0, 1], [1, 0.5], [0, 0]], float)
    files.write(
        name,
        np.pad(points, ((0, 0), (0, 1))),
        [("triangle", [[0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 5, 4]])],
    )
    with pytest.warns(feuot.FeuotWarning, match="--join-points"):
        assert len(feuot.load_mesh(name).geometry.x) == 6
    assert len(feuot.load_mesh(name, join_points=True).geometry.x) == 5


def test_what_is_not_supported_is_not_called_damaged():
    Path("generated.inp").write_text("*Node\n1, 0, 0\n*Ngen\n1, 5\n")
    Path("grid.xdmf").write_text(
        '<Xdmf><Domain><Grid><Topology Type="2DCoRectMesh"/><Geometry/></Grid></Domain></Xdmf>'
    )
    solids = (write(VTU(), f"{kind}.vtu", cells_of(kind)) for kind in (13, 14, 42))
    for name in ("generated.inp", "grid.xdmf", *solids):
        with pytest.raises(feuot.InputError, match=r"not supported; \w+") as refusal:
            feuot.load_mesh(name)
        assert "damaged" not in str(refusal.value)


def read_vtu(name):
    (reader := vtkIOXML.vtkXMLUnstructuredGridReader()).SetFileName(name)
    reader.Update()
    return reader.GetOutput()


@pytest.mark.parametrize("degree", [1, 3])
@pytest.mark.parametrize(
    "cell", ["interval", "triangle", "quadrilateral", "tetrahedron", "hexahedron"]
)
def test_other_programs_read_what_feuot_writes(cell, degree):
    mesh = written_by_dolfinx.box(cell)
    with warnings.catch_warnings(action="ignore", category=feuot.FeuotWarning):
        s = feuot.solve(mesh, "1 + x", "1 + x", degree=degree, steps=1)
    s.save("out")
    grid = read_vtu("out/paraview/frame_000.vtu")
    size = ["Length", "Area", "Volume"][mesh.topology.dim - 1]
    # By default VTK cuts a hexahedron into tetrahedra, which miss its bent faces.
    (integrate := vtkIntegrateAttributes()).SetIntegrationStrategy(vtkIntegrationGaussianStrategy())
    sums = applied(integrate, grid)
    assert vtk_to_numpy(applied(vtkCellSizeFilter(), grid).GetCellData().GetArray(size)).min() > 0
    assert sums.GetCellData().GetArray(size).GetValue(0) == pytest.approx(s.volume)
    assert sums.GetPointData().GetArray("density").GetValue(0) == pytest.approx(s.mass0, rel=2e-3)


@pytest.mark.parametrize(
    ("shape", "degree"), [*itertools.product(("interval", "disk", "square", "ball"), (1, 3))]
)
def test_gmsh_finds_no_negative_jacobian(shape, degree):
    assert call("mesh", shape, "--h", 0.3, "--degree", degree, "-o", "a.msh").returncode == 0
    with gmsh_model({}) as gmsh:
        gmsh.merge("a.msh")
        (kind,), _, _ = gmsh.model.mesh.getElements()
        places, weights = gmsh.model.mesh.getIntegrationPoints(kind, "Gauss8")
        jacobians = gmsh.model.mesh.getJacobians(kind, places)[0].reshape(-1, len(weights), 3, 3)
    d = {"interval": 1, "ball": 3}.get(shape, 2)
    sizes = np.linalg.det(jacobians[..., :d, :d])
    assert sizes.min() > 0
    assert (sizes @ weights).sum() == pytest.approx(
        printed(call("info", "a.msh", "--json"))["volume"], rel=1e-6
    )
