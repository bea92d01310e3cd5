"""These need the optional plugin: make test-cad."""

import pickle
import shutil

import gmsh
import numpy as np
import pytest
from pages import ROOT, follow

import geofem_core as gf
from geofem_core.conformance import check

OCC = 'SetFactory("OpenCASCADE");\n'
SQUARE = OCC + "Rectangle(1) = {0, 0, 0, 1, 1};\n"


@pytest.fixture
def geo(tmp_path):
    def meshed(text, **options):
        (tmp_path / "shape.geo").write_text(text, "utf-8")
        return gf.make_mesh("gmsh", path=tmp_path / "shape.geo", **options)

    return meshed


@pytest.fixture
def exported(tmp_path):
    """Writes a CAD file. Gmsh stays open, as it may in a user's program."""

    def written(name, script):
        (tmp_path / "source.geo").write_text(f"{OCC}{script}\n")
        gmsh.open(str(tmp_path / "source.geo"))
        gmsh.write(str(tmp_path / name))
        return tmp_path / name

    gmsh.initialize([], readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    yield written
    gmsh.finalize()


def names(mesh, dim):
    return {name for name, group in mesh.groups.items() if group.dim == dim}


def test_it_conforms():
    check("mesh", "gmsh")


@pytest.mark.parametrize("suffix", ["step", "stp", "brep", "iges"])
def test_a_cad_file_has_a_group_for_each_face_and_refines_onto_its_shape(exported, suffix):
    mesh = gf.make_mesh("gmsh", path=exported(f"rod.{suffix}", "Cylinder(1) = {0,0,0, 0,0,3, 1};"))
    assert len(names(mesh, 3)) == 1 and len(names(mesh, 2)) == 3 and not names(mesh, 1)
    fine = gf.refine(mesh)
    coarse_error, fine_error = (3 * np.pi - each.measure() for each in (mesh, fine))
    assert coarse_error / fine_error == pytest.approx(4, rel=0.06)
    areas = sorted(fine.measure(name) for name in names(fine, 2))
    assert np.allclose(areas, [np.pi, np.pi, 6 * np.pi], rtol=0.01)


def test_a_thin_pipe_in_metres_keeps_its_two_walls_apart(geo):
    """The flat facets of the outer wall are nearer to the inner one."""
    mesh = geo(
        OCC + "Disk(1) = {0,0,0, 0.05}; Disk(2) = {0,0,0, 0.0498};"
        "BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};"
        "Transfinite Curve{:} = 25; Extrude {0,0,0.02} {Surface{3}; Layers{2};}"
        'Physical Surface("skin") = Surface{:};'
    )
    fine = gf.refine(mesh, 2)
    radii = np.linalg.norm(fine.points[np.unique(fine.boundary_facets), :2], axis=1)
    on_walls = [np.isclose(radii, radius, rtol=1e-9).sum() for radius in (0.05, 0.0498)]
    assert on_walls == [96 * 9] * 2
    assert fine.measure() == pytest.approx(np.pi * (0.05**2 - 0.0498**2) * 0.02, rel=1e-3)


def test_the_parts_of_an_assembly_are_joined_and_keep_their_labels(exported):
    path = exported("two.step", "Box(1) = {0,0,0, 1,1,1}; Box(2) = {1,0.25,0.25, 1,0.5,0.5};")
    text = path.read_text().replace("\n  ", "")
    for number, label in ((".1", "base"), (".2", "pin")):
        found = [s for s in text.split("'") if s.startswith("Open CASCADE") and s.endswith(number)]
        text = text.replace(found[0], label)
    path.write_text(text)
    mesh = gf.make_mesh("gmsh", path=path, size=0.3)
    assert (mesh.measure("base"), mesh.measure("pin")) == pytest.approx((1, 0.25))
    assert gf.integrate(lambda at: 1, mesh, over="boundary") == pytest.approx(8)


def test_loose_iges_faces_become_solids_with_their_voids(exported):
    script = (
        "Box(1) = {0,0,0, 3,3,3}; Box(2) = {1,1,1, 1,1,1}; Box(4) = {5,0,0, 1,1,2};"
        "BooleanDifference(3) = {Volume{1}; Delete;}{Volume{2}; Delete;};"
    )
    mesh = gf.make_mesh("gmsh", path=exported("hollow.igs", script), size=1)
    assert sorted(mesh.measure(name) for name in names(mesh, 3)) == pytest.approx([2, 26])
    sheet = gf.make_mesh("gmsh", path=exported("sheet.igs", "Rectangle(1) = {0,0,0, 1,2};"))
    assert (sheet.dim, sheet.measure()) == (2, pytest.approx(2))


def test_step_is_read_in_millimetres_unless_a_unit_is_given(exported):
    path = exported("block.step", "Box(1) = {0,0,0, 100,20,10};")
    assert gf.make_mesh("gmsh", path=path, size=0.01, unit="m").measure() == pytest.approx(2e-5)
    with pytest.raises(gf.InputError, match=r"102 across.*in mm"):
        gf.make_mesh("gmsh", path=path, size=0.002)


def test_named_groups_are_kept_and_an_inner_circle_is_followed_by_bisection(geo):
    mesh = geo(
        SQUARE + "Disk(2) = {0.5,0.5,0, 0.3}; BooleanFragments{Surface{1,2}; Delete;}{}"
        'Physical Surface("core") = {2}; Physical Point(7) = {1};'
        'Physical Curve("System wall") = Curve In BoundingBox{-.1,-.1,-1, .1,1.1,1};',
        size=0.2,
    )
    assert mesh.points.shape[1] == 2 and len(names(mesh, 1)) == 5
    assert names(mesh, 2) == {"core", "face 3"} and mesh.measure("System wall") == 1
    mesh = pickle.loads(pickle.dumps(mesh))
    for _ in range(6):
        mesh = gf.bisect(mesh, mesh.groups["core"].members)
    assert mesh.measure("core") == pytest.approx(0.09 * np.pi, rel=4e-3)
    assert mesh.measure() == pytest.approx(1)


def test_the_built_in_kernel_a_scaling_and_a_surface(geo):
    quarter = geo(
        "Point(1) = {0,0,5}; Point(2) = {1,0,5}; Point(3) = {0,1,5}; Line(1) = {1,2};"
        "Circle(2) = {2,1,3}; Line(3) = {3,1}; Curve Loop(1) = {1:3}; Plane Surface(1) = {1};"
        "Mesh.ScalingFactor = 1e-3;",
        size=3e-4,
    )
    assert gf.refine(quarter, 3).measure() == pytest.approx(np.pi / 4 * 1e-6, rel=3e-4)
    sphere = gf.refine(geo(OCC + "Sphere(1) = {0,0,0, 2}; Delete{Volume{1};}", size=1), 2)
    assert sphere.dim == 2 and np.allclose(np.linalg.norm(sphere.points, axis=1), 2)


def test_a_script_may_use_other_files_and_its_own_output_is_left_out(geo, exported, tmp_path):
    (tmp_path / "parts").mkdir()
    exported("parts/box.step", "Box(1) = {0,0,0, 1,1,2};")
    (tmp_path / "parts/all.geo").write_text('v() = ShapeFromFile("box.step"); // Save for later')
    mesh = geo(
        f'{OCC}Include "parts/all.geo";\nPhysical Volume("Return") = v();'
        f'Mesh 3; Save "{tmp_path}/out.msh"; Exit;'
    )
    assert mesh.measure("Return") == pytest.approx(2) and not (tmp_path / "out.msh").exists()


@pytest.mark.parametrize(
    "command",
    [
        'SystemCall "touch MARK";',
        'System "touch MARK";',
        'NonBlockingSystemCall "touch MARK";',
        'StringToName[StrCat("Sys", "temCall")] "touch MARK";',
        'Field[1] = ExternalProcess; Field[1].CommandLine = "touch MARK"; Background Field = 1;',
        'OnelabRun("a", "touch MARK");',
        'Printf("x") > "MARK";',
        'Printf("%g", (1)) /* */ >> "MARK";',
        'General.LogFileName = "MARK";',
        'CreateDir "MARK";',
        'Save StrCat("MARK", "");',
        "Plugin(Probe).Run;",
        'Include "other.geo";',
        'Merge "other.geo";',
        'Merge "other.txt";',
        'Include "other.step";',
        'Include StrCat("other", ".geo");',
        "If (0) \"EndIf SystemCall 'touch MARK';\" EndIf",
        '/* " */ SystemCall "touch MARK"; /* " */',
        'a = "' + 1023 * "x" + "x; SystemCall 'touch MARK'; b = \";",
    ],
    ids=lambda command: command[:24],
)
def test_a_script_cannot_run_or_write_anything(geo, tmp_path, command):
    mark = tmp_path / "mark"
    for name in ("other.geo", "other.txt", "other.step"):
        (tmp_path / name).write_text(f'SystemCall "touch {mark}";\n')
    with pytest.raises(gf.InputError, match=r"shape\.geo: line 3"):
        geo(SQUARE + command.replace("MARK", str(mark)) + "\n")
    assert not mark.exists()


def test_nor_can_a_file_beside_it_or_one_that_only_has_a_cad_name(geo, tmp_path):
    for name in ("shape.geo.opt", "false.step", "false.brep", "false.iges"):
        (tmp_path / name).write_text(f'SystemCall "touch {tmp_path}/mark";\n')
    assert geo(SQUARE).measure() == pytest.approx(1)
    for path in tmp_path.glob("false.*"):
        with pytest.raises(gf.InputError, match=path.name):
            gf.make_mesh("gmsh", path=path)
    assert not (tmp_path / "mark").exists()


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (SQUARE + "/* two\nlines */ Lime(7) = {1, 2};", {}, r"shape\.geo', line 4"),
        ("a = 1;", {}, "no curve, face or solid"),
        (" ", {}, "empty"),
        ('Include "shape.geo";', {}, "includes itself"),
        ('Merge "gone.step";', {}, "gone.step"),
        (SQUARE + 'a = "open;', {}, "never closes"),
        (SQUARE + 'a = "two\nlines";', {}, "must end in the line"),
        (SQUARE, {"size": 1e-9}, "do not fit"),
        (SQUARE, {"size": 0.0}, "positive"),
        (SQUARE, {"unit": "m"}, "STEP and IGES"),
    ],
)
def test_a_fault_is_named(geo, text, options, message):
    with pytest.raises(gf.InputError, match=message):
        geo(text, **options)


def test_a_fit_refuses_a_mesh_that_was_moved(geo):
    disc = geo(OCC + "Disk(1) = {0,0,0, 1};")
    with pytest.raises(gf.InputError, match="no refinement"):
        gf.refine(gf.Mesh(2 * disc.points, disc.cells, fit=disc.fit))


def test_a_higher_degree_leaves_a_straight_shape_as_it_is(geo):
    assert geo(SQUARE, degree=2).maps.are_affine()


def test_the_manual_and_its_example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples/cad", "examples/cad")
    follow(ROOT / "docs/cad.md", "python", "toml", "sh")
    report = gf.run("examples/cad/cooled_block.toml").summary["report"]
    assert report["watts"] == pytest.approx(50 * np.pi, rel=1e-4)
