"""Files of curved cells and of other shapes, held against VTK's own cells."""

import json
import zipfile

import meshio
import numpy as np
import pytest
from samples import assert_same, lagrange, random_function
from shaped_samples import ball, cubes, mixed, wavy
from vtkmodules import vtkCommonDataModel as model
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
from vtkmodules.vtkCommonCore import reference, vtkPoints
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader, vtkXMLUnstructuredGridWriter

import geofem_core as gf
from geofem_meshio import MeshFile

pytestmark = pytest.mark.filterwarnings("ignore:.*were split")
VTK_CELLS = {
    "QuadraticEdge": 3,
    "CubicLine": 4,
    "QuadraticTriangle": 6,
    "QuadraticQuad": 8,
    "BiQuadraticQuad": 9,
    "QuadraticTetra": 10,
    "QuadraticHexahedron": 20,
    "BiQuadraticQuadraticHexahedron": 24,
    "TriQuadraticHexahedron": 27,
    "QuadraticWedge": 15,
    "BiQuadraticQuadraticWedge": 18,
    "QuadraticPyramid": 13,
    "LagrangeTriangle": 15,
    "LagrangeTetra": 20,
}


def bend(x):
    """Quadratic, so that every element of higher order holds it exactly."""
    return x + 0.15 * np.roll(x, 1, axis=-1) ** 2 + 0.1 * x * np.roll(x, 2, axis=-1)


def vtk_file(path, kind):
    cell, count = getattr(model, f"vtk{kind}")(), VTK_CELLS[kind]
    cell.GetPointIds().SetNumberOfIds(count)
    cell.GetPoints().SetNumberOfPoints(count)
    cell.Initialize()
    places = np.reshape(cell.GetParametricCoords(), (-1, 3))[:count]
    places[:, 0] = (places[:, 0] + 1) / 2 if kind == "CubicLine" else places[:, 0]
    if kind == "QuadraticPyramid":  # VTK counts in the cube that collapses to it.
        places[:, :2] *= 1 - places[:, 2:]
    grid, points = model.vtkUnstructuredGrid(), vtkPoints()
    points.SetData(numpy_to_vtk(bend(places), deep=True))
    grid.SetPoints(points)
    grid.InsertNextCell(cell.GetCellType(), count, range(count))
    writer = vtkXMLUnstructuredGridWriter()
    writer.SetFileName(str(path))
    writer.SetInputData(grid)
    writer.SetDataModeToAscii()
    writer.Write()
    return path


@pytest.mark.parametrize("kind", VTK_CELLS)
@pytest.mark.parametrize("split", [True, False])
def test_each_of_vtk_s_curved_cells_keeps_its_shape(tmp_path, kind, split):
    mesh = gf.make_mesh(
        "file", path=vtk_file(tmp_path / "cell.vtu", kind), split=split, flatten=False
    )
    whole = gf.make_mesh("file", path=tmp_path / "cell.vtu", split=False, flatten=False)
    (shape,) = whole.maps.blocks
    inside = np.random.default_rng(0).dirichlet([1] * len(shape.vertices), 20) @ shape.vertices
    found = whole.maps.positions(np.zeros(1, int), inside.T[:, :, None])[:, :, 0].T
    assert_same(found, bend(np.pad(inside, [(0, 0), (0, 3 - shape.dim)])), 1e-6)
    assert mesh.measure() == pytest.approx(whole.measure(), rel=2e-3)


def test_nodes_in_another_order_than_vtk_s_are_known_by_their_places(tmp_path):
    source = meshio.read(vtk_file(tmp_path / "cell.vtu", "QuadraticHexahedron"))
    expected = gf.make_mesh("file", path=tmp_path / "cell.vtu", split=False).measure()
    source.cells[0].data[:] = source.cells[0].data[:, np.r_[:12, 16:20, 12:16]]  # As in Exodus.
    source.write(tmp_path / "other.vtu")
    assert gf.make_mesh(
        "file", path=tmp_path / "other.vtu", split=False
    ).measure() == pytest.approx(expected)


def deck(points, kind, rows, sets=""):
    nodes = "".join(f"{i + 1}, {', '.join(map(str, x))}\n" for i, x in enumerate(points))
    elements = "".join(
        f"{i + 11}, {', '.join(str(n + 1) for n in row)}\n" for i, row in enumerate(rows)
    )
    return f"*NODE\n{nodes}*ELEMENT, TYPE={kind}, ELSET=steel\n{elements}{sets}"


@pytest.mark.parametrize("split", [True, False])
def test_a_collapsed_twenty_node_brick_is_a_curved_wedge(tmp_path, split):
    """A quarter of a rod, whose arc is a parabola through its middle."""
    s = np.sqrt(0.5)
    base = [[0, 0], [1, 0], [0, 1], [0.5, 0], [s, s], [0, 0.5]]
    points = [[*x, z] for z in (0, 2) for x in base] + [[*x, 1] for x in base[:3]]
    row = [0, 1, 2, 0, 6, 7, 8, 6, 3, 4, 5, 0, 9, 10, 11, 6, 12, 13, 14, 12]
    (tmp_path / "rod.inp").write_text(
        deck(points, "C3D20R", [row], "*NSET, NSET=wall\n2, 3, 8, 9, 5\n")
    )
    mesh = gf.make_mesh("file", path=tmp_path / "rod.inp", split=split)
    assert [shape.name for shape in mesh.maps.blocks] == ["tetrahedron" if split else "prism"]
    assert mesh.measure("steel") == pytest.approx(2 * (0.5 + 2 / 3 * (1 - s) * np.sqrt(2)))
    assert mesh.measure("wall") == pytest.approx(np.pi, rel=0.01)


def test_a_hexahedron_that_is_no_cell_is_refused_by_its_number(tmp_path):
    cube = gf.make_mesh("box", cells=[1, 1, 1], split=False)
    for row, message in (
        (cube.cells[0, [0, 1, 3, 2, 4, 5, 6, 7]], "element 11 is turned inside out"),
        (cube.cells[0, [0, 1, 2, 3, 4, 5, 6, 6]], "element 11 has a node twice"),
    ):
        (tmp_path / "bad.inp").write_text(deck(cube.points, "C3D8", [row]))
        with pytest.raises(gf.InputError, match=message):
            gf.make_mesh("file", path=tmp_path / "bad.inp", split=False)


@pytest.mark.parametrize("split", [True, False])
def test_a_curved_element_beside_one_of_first_order_is_taken_as_straight(tmp_path, split):
    points = [
        [0, 0],
        [1, 0],
        [1, 1],
        [0, 1],
        [0.5, 0],
        [1.1, 0.5],
        [0.5, 1],
        [0, 0.5],
        [2, 0],
        [2, 1],
    ]
    other = "*ELEMENT, TYPE=CPS4\n20, 2, 9, 10, 3\n"
    (tmp_path / "two.inp").write_text(deck(points, "CPS8", [range(8)], other))
    with pytest.warns(gf.GeofemWarning, match="element 11 and its neighbour.*taken as straight"):
        assert gf.make_mesh(
            "file", path=tmp_path / "two.inp", split=split
        ).measure() == pytest.approx(2)


def test_a_set_that_loses_its_mid_side_nodes_is_warned_of(tmp_path):
    points = [[0, 0], [1, 0], [0, 1], [0.5, 0], [0.5, 0.5], [0, 0.5]]
    (tmp_path / "tip.inp").write_text(
        deck(points, "CPS6", [range(6)], "*NSET, NSET=tip\n1, 4, 6\n")
    )
    with pytest.warns(gf.GeofemWarning, match='"tip".* 2 of its nodes were left out, such as 4'):
        gf.make_mesh("file", path=tmp_path / "tip.inp")


@pytest.mark.parametrize("split", [True, False])
@pytest.mark.parametrize("dim", [2, 3])
def test_quadratic_data_on_distorted_cubes_is_loaded_as_quadratic(tmp_path, dim, split):
    def exact(x):
        return x[0] ** 2 + x[0] * x[1]

    gf.write(tmp_path / "u.vtu", u=gf.interpolate(exact, lagrange(cubes(dim), 2)))
    u = gf.load(tmp_path / "u.vtu", split=split)["u"]
    assert u.space.mesh.maps.simplicial == split
    assert gf.error_norms(u, exact)["max"] < 1e-12


def test_splitting_warns_and_names_the_option(tmp_path, geofem):
    gf.write(tmp_path / "cubes.vtu", cubes(3))
    with pytest.warns(gf.GeofemWarning, match="27 hexahedron cells were split.*split = false"):
        assert gf.make_mesh("file", path=tmp_path / "cubes.vtu").maps.simplicial
    found = geofem("mesh", tmp_path / "cubes.vtu", "--set", "split=false", "--json").json
    assert (found["shapes"], found["degree"]) == ({"hexahedron": 27}, 1)


@pytest.mark.parametrize(
    "make",
    [
        lambda: ball(2),
        lambda: ball(3),
        lambda: wavy(mixed(2)),
        lambda: wavy(mixed(3)),
        lambda: mixed(3),
    ],
)
@pytest.mark.parametrize("degree", [1, 2, 3])
def test_vtk_sees_the_same_field_in_the_same_cells(tmp_path, make, degree):
    mesh = make()
    V, numbers = lagrange(mesh, degree), np.arange(len(mesh.cells), dtype=float)
    x = gf.interpolate(lambda x: x[0] + 2 * x[1], lagrange(mesh, max(degree, mesh.maps.degree)))
    gf.write(
        tmp_path / "u.vtu", u=random_function(V), x=x, cell=gf.Function(lagrange(mesh, 0), numbers)
    )
    reader = vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(tmp_path / "u.vtu"))
    reader.Update()
    grid, centres, values = reader.GetOutput(), [], []
    data = vtk_to_numpy(grid.GetPointData().GetArray("x"))
    for number in range(grid.GetNumberOfCells()):
        cell, middle, place = grid.GetCell(number), [0.0] * 3, [0.0] * 3
        weights = [0.0] * cell.GetNumberOfPoints()
        cell.GetParametricCenter(middle)
        cell.EvaluateLocation(reference(0), middle, place, weights)
        centres.append(place[: mesh.dim])
        values.append(data[[cell.GetPointId(i) for i in range(len(weights))]] @ weights)
    assert_same(x(centres), values, 1e-9)
    found = gf.Function(lagrange(mesh, 0), numbers)(centres)
    assert (found == vtk_to_numpy(grid.GetCellData().GetArray("cell"))).all()


@pytest.mark.parametrize("suffix", ["vtu", "vtk", "xdmf"])
@pytest.mark.parametrize("make", [lambda: ball(3), lambda: wavy(mixed(2)), lambda: wavy(cubes(3))])
def test_quadratic_results_come_back_whole(tmp_path, make, suffix):
    u = random_function(lagrange(make(), 2))
    linear = suffix == "xdmf" and len(u.space.mesh.maps.blocks) > 1
    gf.write(tmp_path / f"u.{suffix}", u=u)
    provider = MeshFile(tmp_path / f"u.{suffix}", split=False)
    mesh, points = provider.mesh(), 0.5 * np.random.default_rng(0).random((30, u.space.mesh.dim))
    assert mesh.measure() == pytest.approx(u.space.mesh.measure(), rel=1e-12)
    points = mesh.points if linear else points
    assert_same(provider.fields(mesh)["u"](points), u(points), 1e-10)


@pytest.mark.parametrize(
    ("make", "version"),
    [
        (lambda: ball(2, degree=1), 1),
        (lambda: ball(3, degree=3), 2),
        (lambda: wavy(mixed(3)), 2),
        (lambda: cubes(2), 2),
    ],
)
def test_a_saved_result_has_the_new_version_only_where_it_needs_it(tmp_path, make, version):
    u = random_function(lagrange(make(), 3))
    gf.write(tmp_path / "u.npz", u=u)
    with zipfile.ZipFile(tmp_path / "u.npz") as archive, archive.open("contents.npy") as file:
        assert json.loads(str(np.load(file)))["version"] == version
    saved, points = (
        gf.load(tmp_path / "u.npz")["u"],
        0.5 * np.random.default_rng(0).random((30, u.space.mesh.dim)),
    )
    assert (saved(points) == u(points)).all()
    assert saved.space.mesh.groups.keys() == u.space.mesh.groups.keys()


@pytest.mark.parametrize("make", [lambda: wavy(mixed(2)), lambda: wavy(mixed(3, 2))])
def test_pictures_are_drawn(tmp_path, make):
    mesh = make()
    gf.write(tmp_path / "mesh.png", mesh, writer=gf.make_writer("png", dpi=20))
    fields = {"k": random_function(lagrange(mesh, 0))}
    gf.write(tmp_path / "u.png", writer=gf.make_writer("png", dpi=20), **fields)
    assert (tmp_path / "u.png").read_bytes() != (tmp_path / "mesh.png").read_bytes()
