from pathlib import Path

import numpy as np
import pytest

import feuot
from feuot.mesh.distribution import distribute, whole_arrays
from feuot.mesh.gmsh_api import gmsh_model
from feuot.mesh.meshes import facts_of
from tests import files
from tests.support import ROOT, call, printed

pytestmark = pytest.mark.usefixtures("here")


def convex(mesh):
    """As the checks find it, whatever is known of the mesh."""
    return facts_of(distribute(mesh.comm, whole_arrays(mesh))).convex


def volume(mesh, **options):
    return whole_arrays(feuot.load_mesh(mesh, **options)).volumes.sum()


@pytest.mark.parametrize(
    ("shape", "expected"),
    [
        ("interval", 1), ("square", 1), ("cube", 1), ("disk", np.pi), ("ball", 4 * np.pi / 3),
        ("ellipse:1,3", 3 * np.pi), ("rectangle:2,0.5", 1), ("polygon:6", 1.5 * 3**0.5),
        ("polygon:0,0;0,2;1,0", 1), ([(5, 5), (7, 5), (7, 6), (5, 6), (5, 5)], 2),
    ],
    ids=str,
)  # fmt: skip
@pytest.mark.parametrize(("degree", "accuracy"), [(1, 1e-2), (3, 2e-3)])
def test_shapes(shape, expected, degree, accuracy):
    mesh = feuot.load_mesh(shape, degree=degree)
    assert volume(mesh) == pytest.approx(expected, rel=accuracy)
    assert convex(mesh)
    assert degree == 1 or mesh.topology.cell_name() in ("interval", "quadrilateral", "hexahedron")


@pytest.mark.parametrize(
    ("shape", "area"), [("square", 1), ("polygon:3", 0.75 * 3**0.5), ("disk", np.pi)]
)
def test_fine_meshes_have_even_cells(shape, area):
    cells = whole_arrays(mesh := feuot.load_mesh(shape, h=0.01))
    assert convex(mesh)
    assert cells.volumes.sum() == pytest.approx(area, rel=2e-5)
    assert 0.2 < cells.volumes.min() / 4.33e-5 <= cells.volumes.max() / 4.33e-5 < 2.2


@pytest.mark.parametrize(
    "shape",
    [
        "dsk",
        "disk:2",
        "ellipse:1",
        "ellipse:1,-1",
        "polygon:2",
        "polygon:4.5",
        "polygon:0,0;1,1;1,0;0,1",
        "polygon:0,0;1,1;2,2",
        [1, 2, 3],
        None,
        "missing.msh",
    ],
    ids=str,
)
def test_bad_shapes(shape):
    with pytest.raises(feuot.InputError):
        feuot.load_mesh(shape)


def test_convexity():
    dented = feuot.load_mesh([(0, 0), (2, 0), (2, 1), (1, 0.98), (0, 1)], h=0.5)
    assert not facts_of(dented).convex
    assert not convex(dented)
    Path("notch.geo").write_text(
        'SetFactory("OpenCASCADE"); Box(1) = {0,0,0, 2,2,1}; Box(2) = {1,1,0, 1,1,1};\n'
        "BooleanDifference(3) = {Volume{1}; Delete;}{Volume{2}; Delete;};\n"
    )
    mesh = feuot.load_mesh("notch.geo", h=1)
    assert volume(mesh) == pytest.approx(3)
    assert not facts_of(mesh).convex


@pytest.mark.filterwarnings("ignore:grid.obj may be truncated")  # it has an unused vertex
@pytest.mark.parametrize("name", files.FORMATS)
def test_formats(name):
    s = feuot.solve(files.write_grid(name), 1, 2, alpha=5)
    assert s.cost == pytest.approx(2 / 5, rel=1e-12)
    assert s.mesh.geometry.dim == 2


@pytest.mark.parametrize("axes", [[0, 1, 2], [0, 2, 1], [2, 0, 1]])
def test_mixed_cells_on_any_plane(axes):
    points, quads, _ = files.grid()
    cells = [
        ("line", quads[:2, :2]),
        ("quad", quads[:9]),
        ("triangle", quads[9:, :3]),
        ("triangle", quads[9:, [0, 3, 2]]),
    ]
    mesh = feuot.load_mesh(
        files.write("mixed.vtu", (points + 7)[:, axes].astype(np.float32), cells)
    )
    assert (mesh.geometry.dim, facts_of(mesh).convex) == (2, True)
    assert volume(mesh) == pytest.approx(2)


@pytest.mark.parametrize(
    ("dimension", "options"),
    [
        (2, {"Mesh.ElementOrder": 2, "Mesh.MshFileVersion": 2.2, "Mesh.Binary": 1}),
        (
            2,
            {
                "Mesh.ElementOrder": 2,
                "Mesh.RecombineAll": 1,
                "Mesh.RecombinationAlgorithm": 0,
                "Mesh.SaveParametric": 1,
            },
        ),
        (
            2,
            {
                "Mesh.ElementOrder": 2,
                "Mesh.SubdivisionAlgorithm": 1,
                "Mesh.SecondOrderIncomplete": 1,
            },
        ),
        (2, {"Mesh.ElementOrder": 3, "Mesh.MshFileVersion": 4.0}),
        (3, {"Mesh.ElementOrder": 2}),
        (3, {"Mesh.ElementOrder": 2, "Mesh.SubdivisionAlgorithm": 2}),
        (
            3,
            {
                "Mesh.ElementOrder": 2,
                "Mesh.SubdivisionAlgorithm": 2,
                "Mesh.SecondOrderIncomplete": 1,
            },
        ),
    ],
)
def test_curved_cells_stay_curved(dimension, options):
    with gmsh_model({"Mesh.MeshSizeMax": 0.5, **options}) as gmsh:
        gmsh.model.occ.addDisk(0, 0, 0, 1, 1) if dimension == 2 else gmsh.model.occ.addSphere(
            0, 0, 0, 1
        )
        gmsh.model.occ.synchronize()
        gmsh.model.mesh.generate(dimension)
        names = ["round.msh", "round.vtk"][: 4 - options["Mesh.ElementOrder"]]
        for name in names:
            gmsh.write(name)
    for name in names:
        mesh = feuot.load_mesh(name, degree=2)
        assert volume(mesh) == pytest.approx(np.pi * (dimension + 1) / 3, rel=1e-3)
        assert facts_of(mesh).convex


def test_unsound_meshes():
    points, _, triangles = files.grid()
    flattened = np.vstack([triangles[:5], triangles[:1, [0, 1, 1]], triangles[5:]])
    folded = points + np.all(points == [1, 0.5, 0], axis=1)[:, None] * [0.7, 0.01, 0]
    ring = np.array([[1, 2], [2, 3], [3, 1]])
    apart = (
        np.vstack([points, points + np.array([5, 0, 0])]),
        np.vstack([triangles, triangles + len(points)]),
    )
    for nodes, cells, cause in [
        (points, ("triangle", flattened), "degenerate .* cell 5"),
        (apart[0], ("triangle", apart[1]), "2 separate pieces"),
        (folded, ("triangle", triangles), "overlap"),
        (points, ("line", ring), "closed curve"),
        (np.random.default_rng(0).random((6, 3)), ("wedge", [np.arange(6)]), "wedge"),
    ]:
        with pytest.raises(feuot.InputError, match=cause):
            feuot.load_mesh(files.write("bad.vtu", nodes, [cells]))


def test_only_a_geo_file_is_run():
    script = (
        'Printf("ran") > "ran.txt";\nPoint(1) = {0,0,0}; Point(2) = {3,0,0}; Line(1) = {1,2};\n'
    )
    Path(files.write_grid("text.msh") + ".opt").write_text(script)
    assert volume("text.msh") == pytest.approx(2)
    for name in ("script.msh", "script.stl", "script.txt"):
        Path(name).write_text(script)
        with pytest.raises(feuot.InputError):
            feuot.load_mesh(name)
    assert not Path("ran.txt").exists()
    Path("script.geo").write_text(script)
    assert volume("script.geo") == pytest.approx(3)
    assert Path("ran.txt").exists()


@pytest.mark.parametrize(
    ("name", "degree"), [("a.msh", 1), ("a.msh", 4), ("a.vtu", 2), ("a.xdmf", 1)]
)
def test_mesh_and_info_commands(name, degree):
    assert call("mesh", "disk", "--h", 0.3, "--degree", degree, "-o", name).returncode == 0
    described = printed(call("info", name, "--json"))
    assert described["volume"] == pytest.approx(volume("disk", h=0.3, degree=degree), rel=1e-12)
    assert described["convex"]
    assert described["order"] == degree


@pytest.mark.parametrize("name", ["obstacle", "sphere"])
def test_the_demos_meshes_come_from_their_sources(name):
    assert volume(ROOT / "meshes" / f"{name}.geo") == pytest.approx(
        volume(ROOT / "meshes" / f"{name}.msh"), rel=1e-4
    )


def test_dolfinx_time_series():
    from dolfinx import fem, io

    mesh = feuot.load_mesh("square", h=0.3)
    field = fem.Function(fem.functionspace(mesh, ("P", 1)), name="rho")
    with io.XDMFFile(mesh.comm, "series.xdmf", "w") as file:
        file.write_mesh(mesh)
        for step in range(3):
            field.interpolate(lambda x, step=step: 1 + step * x[0])
            file.write_function(field, step)
    with pytest.warns(feuot.FeuotWarning, match="3 time steps"):
        s = feuot.solve("series.xdmf", "series.xdmf:rho@1", "series.xdmf:rho")
    assert s.cost == pytest.approx(feuot.solve(mesh, "1 + x", "1 + 2*x").cost, rel=1e-4)
