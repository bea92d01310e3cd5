"""Files are read back by VTK, which is what ParaView reads them with."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread
from samples import Whitney, assert_same, box, jumbled, lagrange
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import reference
from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
from vtkmodules.vtkIOLegacy import vtkUnstructuredGridReader
from vtkmodules.vtkIOXdmf2 import vtkXdmfReader
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

import geofem_core as gf

READERS = {
    "vtu": vtkXMLUnstructuredGridReader,
    "vtk": vtkUnstructuredGridReader,
    "xdmf": vtkXdmfReader,
}


def read(path):
    reader = READERS[path.suffix[1:]]()
    reader.SetFileName(str(path))
    reader.Update()
    return reader.GetOutputDataObject(0)


def inside_cells(grid, name):
    """A point inside each cell, and the value that VTK's own shape functions give there."""
    values, rows = vtk_to_numpy(grid.GetPointData().GetArray(name)), []
    for index in range(grid.GetNumberOfCells()):
        cell = grid.GetCell(index)
        point, weights = [0.0] * 3, [0.0] * cell.GetNumberOfPoints()
        cell.EvaluateLocation(reference(0), [0.1, 0.2, 0.3], point, weights)
        rows.append((point, weights @ values[[cell.GetPointId(i) for i in range(len(weights))]]))
    return (np.array(column) for column in zip(*rows, strict=True))


@pytest.mark.parametrize("suffix", READERS)
@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("degree", [1, 2])
def test_vtk_sees_the_same_fields_inside_every_cell(tmp_path, suffix, dim, degree):
    mesh, rng = jumbled(dim), np.random.default_rng(0)
    spaces = {
        "u": lagrange(mesh, degree),
        "w": lagrange(mesh, 1, shape=[dim]),
        "k": lagrange(mesh, 0),
    }
    fields = {name: gf.Function(V, rng.normal(size=V.size)) for name, V in spaces.items()}
    gf.write(tmp_path / f"out.{suffix}", **fields)
    grid = read(tmp_path / f"out.{suffix}")
    points, values = inside_cells(grid, "u")
    assert_same(values, fields["u"](points[:, :dim]))
    assert_same(
        list(inside_cells(grid, "w"))[1],
        np.pad(fields["w"](points[:, :dim]), [(0, 0), (0, 3 - dim)]),
    )
    assert_same(vtk_to_numpy(grid.GetCellData().GetArray("k")), fields["k"].coefficients)
    sizes = vtkCellSizeFilter()
    sizes.SetInputData(grid)
    sizes.Update()
    assert_same(
        vtk_to_numpy(
            sizes.GetOutput().GetCellData().GetArray(["Length", "Area", "Volume"][dim - 1])
        ),
        mesh.cell_measures,
    )


def test_high_degrees_keep_every_node_and_broken_fields_their_jumps(tmp_path):
    mesh = jumbled(3)
    gf.write(tmp_path / "a.vtu", u=gf.interpolate(lambda x: x[0] ** 3, lagrange(mesh, 3)))
    grid = read(tmp_path / "a.vtu")
    assert (grid.GetNumberOfPoints(), grid.GetNumberOfCells()) == (7**3, 27 * 48)
    assert_same(
        vtk_to_numpy(grid.GetPointData().GetArray("u")),
        vtk_to_numpy(grid.GetPoints().GetData())[:, 0] ** 3,
    )
    field = gf.Function(Whitney(mesh), np.arange(len(mesh.faces(1)[0])))
    gf.write(tmp_path / "b.vtu", e=field)
    points, values = inside_cells(read(tmp_path / "b.vtu"), "e")
    assert_same(values, field(points))


@pytest.mark.parametrize("suffix", READERS)
def test_names_stay_text(tmp_path, suffix):
    names, path = ['T <"é"> & 温度', "a\tb\n", "θ%20", "NULL_ARRAY"], tmp_path / f"Übung 1.{suffix}"
    V = lagrange(box(2))
    gf.write(path, **{name: gf.interpolate(i, V) for i, name in enumerate(names, 1)})
    for i, name in enumerate(names, 1):
        assert_same(vtk_to_numpy(read(path).GetPointData().GetArray(name)), [i] * 9)
    assert list(gf.load(path)) == names


@pytest.mark.parametrize(
    ("suffix", "name"), [("vtu", "a\x01"), ("xdmf", "a\x01"), ("vtu", ""), ("vtk", "温" * 40)]
)
def test_a_name_that_vtk_would_lose_is_refused(tmp_path, suffix, name):
    with pytest.raises(gf.InputError, match="name"):
        gf.write(tmp_path / f"u.{suffix}", **{name: gf.interpolate(3, lagrange(box(2)))})


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize(
    "options", [{"degree": 0}, {"degree": 2}, {"degree": 1, "continuous": False, "shape": [2]}]
)
def test_pictures_have_axes_and_a_colour_bar_over_the_fields_range(dim, options):
    u = gf.interpolate(lambda x: 5 + x[0], lagrange(box(dim), **options))
    figure = u.plot(Figure(dpi=30).add_subplot(), name="$bad{$").figure
    figure.draw_without_rendering()
    assert figure.axes[0].get_xlabel()[0] == "x" and "bad{" in figure.axes[-1].get_ylabel()
    low, high = figure.axes[-1].get_ylim()
    size = np.sqrt(2) if u.space.shape and dim > 1 else 1
    assert (low, high) == pytest.approx(
        (size * u.coefficients.min(), size * u.coefficients.max()), abs=0.06
    )


def test_picture_files_are_what_their_extension_says(tmp_path):
    u = gf.interpolate(lambda x: x[0], lagrange(box(2)))
    for suffix in ("png", "svg", "pdf"):
        gf.write(tmp_path / f"u.{suffix}", **{"u\x01": u})
    assert b"\x01" not in (tmp_path / "u.svg").read_bytes()
    pixels = imread(tmp_path / "u.png")
    left, right = (
        pixels[len(pixels) // 2, int(share * pixels.shape[1]), :3] for share in (0.2, 0.7)
    )
    assert left[2] > left[1] and right[1] > right[2]  # From violet to green.
    assert (
        b"<svg" in (tmp_path / "u.svg").read_bytes()
        and (tmp_path / "u.pdf").read_bytes()[:4] == b"%PDF"
    )


@pytest.mark.parametrize("suffix", ["vtu", "png"])
def test_four_dimensions_are_refused(tmp_path, suffix):
    with pytest.raises(gf.InputError, match="up to 3 dimensions"):
        gf.write(tmp_path / f"u.{suffix}", box(4, 1))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("shape", [[4], [6], [2, 3]])
def test_xdmf_has_a_field_that_is_no_vector_or_tensor_in_space_by_component(tmp_path, shape):
    values = np.arange(np.prod(shape)).reshape(shape)
    u = gf.interpolate(values.tolist(), lagrange(box(2), shape=shape))
    gf.write(tmp_path / "a.xdmf", u=u)
    found = {name: f([0.3, 0.3])[0] for name, f in gf.load(tmp_path / "a.xdmf").items()}
    assert found == pytest.approx({f"u_{i}": i for i in values.flat})
    with pytest.raises(gf.InputError, match="colon"):
        gf.write(tmp_path / "12:30.xdmf", u=u)
