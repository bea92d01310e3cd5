"""Every kind of element that Gmsh writes, and shapes that the mesh `gmsh` curves itself."""

import gmsh
import numpy as np
import pytest
from samples import ROOT

import geofem_core as gf
from geofem_core.extend import cell_shape

pytestmark = pytest.mark.filterwarnings("ignore:.*were split")

# A quarter of a pipe, with the radii 1 and 2 and the length 1.
OUTLINE = """
Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0}; Point(3) = {2, 0, 0}; Point(4) = {0, 2, 0};
Point(5) = {0, 1, 0};
Line(1) = {2, 3}; Circle(2) = {3, 1, 4}; Line(3) = {4, 5}; Circle(4) = {5, 1, 2};
Curve Loop(1) = {1 : 4}; Plane Surface(1) = {1};
Transfinite Curve{1, 3} = 2; Transfinite Curve{2, 4} = 4; Transfinite Surface{1};
"""
QUADRILATERALS, LAYERS = (
    "Recombine Surface{1};",
    "Extrude {0, 0, 1} {Surface{1}; Layers{1}; Recombine;}",
)
SCRIPTS = {
    "triangle": "",
    "quadrilateral": QUADRILATERALS,
    "tetrahedron": "Extrude {0, 0, 1} {Surface{1}; Layers{1};}",
    "hexahedron": QUADRILATERALS + LAYERS,
    "prism": LAYERS,
    "pyramid": QUADRILATERALS + "Extrude {0, 0, 1} {Surface{1};} Mesh.MeshSizeMax = 0.6;",
}


def script(folder, shape):
    (folder / "pipe.geo").write_text(OUTLINE + SCRIPTS[shape] + "\n")
    return folder / "pipe.geo"


@pytest.fixture
def session():
    gmsh.initialize([], readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    yield
    gmsh.finalize()


@pytest.mark.parametrize("shape", SCRIPTS)
@pytest.mark.parametrize("complete", [True, False])
@pytest.mark.parametrize("order", [2, 3, 4, 5, 7])
def test_each_element_keeps_the_map_that_its_nodes_were_given(
    session, tmp_path, shape, complete, order
):
    """Straight elements are moved by a quadratic map, which any of them holds exactly."""
    gmsh.open(str(script(tmp_path, shape)))
    gmsh.option.setNumber("Mesh.SecondOrderIncomplete", not complete)
    gmsh.option.setNumber("Mesh.SecondOrderLinear", 1)
    gmsh.model.mesh.generate(3)
    gmsh.write(str(tmp_path / "straight.msh"))
    gmsh.model.mesh.setOrder(order)
    for tag, x in zip(
        *(
            a.reshape(len(gmsh.model.mesh.getNodes()[0]), -1)
            for a in gmsh.model.mesh.getNodes()[:2]
        ),
        strict=True,
    ):
        gmsh.model.mesh.setNode(tag[0], [x[0], x[1] + 0.1 * x[0] ** 2, x[2]], [])
    gmsh.write(str(tmp_path / "curved.msh"))
    straight, mesh = (
        gf.make_mesh("file", path=tmp_path / f"{n}.msh", split=False)
        for n in ("straight", "curved")
    )
    assert shape in [own.name for own in mesh.maps.blocks] and mesh.maps.degree == order
    # A shear keeps the measure, and that of the simplices too.
    assert mesh.measure() == pytest.approx(straight.measure(), rel=1e-9)
    if order < 5:
        split = gf.make_mesh("file", path=tmp_path / "curved.msh")
        assert split.measure() == pytest.approx(straight.measure(), rel=1e-3)
    point = np.array([0.21, 0.17, 0.33])[: mesh.dim, None, None]
    before, after = (
        m.maps.positions(np.r_[m.maps.blocks[cell_shape(shape)]], point)[:, 0]
        for m in (straight, mesh)
    )
    before[1] += 0.1 * before[0] ** 2
    assert np.abs(after - before).max() < (1e-8 if complete else 1e-2)


@pytest.mark.parametrize("shape", SCRIPTS)
@pytest.mark.parametrize("split", [True, False])
def test_gmsh_curves_to_any_degree_and_refines_onto_the_shape(tmp_path, shape, split):
    meshes = [
        gf.make_mesh("gmsh", path=script(tmp_path, shape), degree=k, split=split) for k in (1, 2, 4)
    ]
    assert split or shape in [own.name for own in meshes[0].maps.blocks]
    errors = [abs(mesh.measure() - 0.75 * np.pi) for mesh in (*meshes, gf.refine(meshes[1]))]
    assert errors[1] < errors[0] / 50 and errors[2] < errors[1] / 8 and errors[3] < errors[1] / 8


def test_a_script_s_own_order_is_the_default_degree():
    file = ROOT / "examples/nafems/le1.geo"
    assert [gf.make_mesh("gmsh", path=file, **o).maps.degree for o in ({}, {"degree": 1})] == [2, 1]
