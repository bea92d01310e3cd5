"""What makes geofem pleasant in a notebook: arithmetic, reprs, pictures, and pyvista."""

import base64
import io
import re
import subprocess
import sys

import nbformat
import numpy as np
import pytest
from matplotlib.figure import Figure
from nbclient import NotebookClient
from pages import ROOT
from PIL import Image
from samples import box, lagrange

import geofem_core as gf
from geofem_core import dot, grad
from geofem_core.components.registry import registry

POINTS = np.random.default_rng(0).uniform(0, 1, (9, 2))


@pytest.fixture
def pair():
    V = lagrange(box(2), degree=2)
    return gf.interpolate(lambda x: x[0] ** 2, V), gf.interpolate(lambda x: 1 + x[1], V)


def test_sums_and_multiples_have_the_values_that_they_should(pair):
    (u, v), (x, y) = pair, POINTS.T
    assert (2 * u - v / 4 + -u * 1j)(POINTS) == pytest.approx((2 - 1j) * x**2 - (1 + y) / 4)
    assert sum(c * w for c, w in zip(np.array([3, 5]), pair, strict=True))(POINTS) == pytest.approx(
        3 * x**2 + 5 * (1 + y)
    )
    assert (0 - np.array(2.0) * u)(POINTS) == pytest.approx(-2 * x**2)
    assert u(POINTS) == pytest.approx(x**2)


def test_a_space_that_is_made_twice_is_one_space(pair):
    u, _ = pair
    first, second = (gf.make_space("lagrange", u.space.mesh, shape=[2]) for _ in range(2))
    total = gf.interpolate([1, 2], first) + gf.interpolate([3, 4], second)
    assert total(POINTS[:1])[0] == pytest.approx([4, 6])


def test_spaces_that_only_have_the_same_size_do_not_mix():
    mesh = box(2)
    stretched = gf.Mesh(2 * mesh.points, mesh.cells)
    for first, second in [
        (lagrange(mesh), lagrange(stretched)),
        (gf.make_space("rt", mesh), gf.make_space("nedelec", mesh)),
        (lagrange(mesh, degree=0, shape=[3]), lagrange(mesh, degree=1, continuous=False)),
    ]:
        assert first.size == second.size
        with pytest.raises(gf.InputError, match=r"one space.*interpolate or project"):
            gf.Function(first) - gf.Function(second)


def test_what_is_not_in_the_space_is_refused(pair):
    u, v = pair
    with pytest.raises(gf.InputError, match="use derive"):
        u * v
    with pytest.raises(gf.InputError, match="use interpolate"):
        u + 273.15
    with pytest.raises(TypeError):
        np.ones(u.space.size) * u
    with pytest.raises(ZeroDivisionError):
        u / 0


def test_a_problem_sees_a_change_in_place_but_a_shared_array_does_not(pair):
    load, v = pair
    given = load.coefficients
    problem = gf.Problem(lambda u, v, at: (u - at.f) * v, load.space, f=load)
    problem.solve()
    load += v
    load *= 2
    assert problem.solve()(POINTS) == pytest.approx(2 * (POINTS[:, 0] ** 2 + 1 + POINTS[:, 1]))
    assert given.max() == 1


def test_a_bare_function_in_a_form_is_still_refused_as_a_fault_of_the_form(pair):
    f, _ = pair
    for form in (lambda v, at: f * v, lambda v, at: v * f, lambda v, at: 2 * f + v):
        with pytest.raises(gf.FormError):
            gf.assemble_vector(form, f.space)


def test_a_problem_tells_its_fields_and_what_is_fixed():
    mesh = gf.make_mesh("box", cells=[2, 2])
    V, Q = lagrange(mesh, degree=2), lagrange(mesh, degree=0)
    problem = gf.Problem(
        lambda u, v, at: dot(grad(u[0]), grad(v[0])) + u[1] * v[1],
        {"T": V, "q": Q},
        gf.dirichlet(V, on="xmin"),
    )
    assert repr(problem).splitlines() == [
        "<Problem of 1 term, 33 unknowns, 5 of them fixed",
        f"  T: {V!r}",
        f"  q: {Q!r}>",
    ]


def test_a_run_tells_its_results_in_a_few_lines():
    text = repr(gf.run(ROOT / "examples/analysis/cantilever.toml", ["output={}"]))
    assert "wall = [-0.3, 1.4]" in text and "|u| from 0 to" in text and len(text) < 400


def test_without_a_picture_a_notebook_gets_the_text(pair, own_registry):
    assert box(4, 1)._repr_png_() is None
    registry().components[:] = [c for c in registry().components if c.name != "png"]
    assert pair[0]._repr_png_() is None
    with pytest.raises(gf.InputError, match="it comes with geofem-plot"):
        pair[0].plot()


def test_plot_returns_the_axes_that_it_is_given(pair):
    figure = Figure()
    axes = figure.add_subplot()
    assert pair[0].plot(ax=axes) is axes
    with pytest.raises(gf.InputError, match="ordinary matplotlib Axes"):
        pair[0].plot(ax=figure.add_subplot(projection="3d"))


def test_a_pyvista_grid_has_the_volume_and_the_values():
    mesh = gf.make_mesh("box", upper=[1, 2, 3], cells=2, split=False)
    u = gf.interpolate(lambda x: x[0] * x[1] + 1j * x[2], lagrange(mesh, degree=2))
    grid = gf.to_pyvista(u=u)
    x, y, z = np.asarray(grid.points).T
    assert grid.volume == pytest.approx(6) and gf.to_pyvista(mesh).n_cells == 8
    assert np.asarray(grid["u_real"] + 1j * grid["u_imag"]) == pytest.approx(x * y + 1j * z)


def test_a_lack_of_pyvista_is_named(pair, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyvista", None)
    with pytest.raises(gf.InputError, match="pip install pyvista"):
        gf.to_pyvista(u=pair[0])


def test_no_library_for_pictures_is_imported_before_a_picture_is_drawn():
    program = (
        "import sys, geofem_core as gf; gf.make_writer('png');"
        "assert not {'matplotlib', 'pyvista', 'PIL'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=True)


def test_the_example_notebook_runs_in_jupyter_and_shows_its_pictures(tmp_path, monkeypatch):
    for variable in ("JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR"):
        monkeypatch.setenv(variable, str(tmp_path))  # So the kernel is this environment's.
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(ROOT / "examples/cantilever.ipynb", 4)
    NotebookClient(notebook, timeout=300).execute(cwd=tmp_path)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    pictures = [o.data["image/png"] for o in outputs if "image/png" in o.get("data", {})]
    assert len(pictures) == 5
    for picture in pictures:
        pixels = np.asarray(Image.open(io.BytesIO(base64.b64decode(picture))).convert("RGB"))
        assert (np.ptp(pixels, axis=2) > 60).sum() > 300, "it has no colours"
    text = "".join(output.get("text", "") for output in outputs)
    assert float(re.search(r"sags (\S+) times", text)[1]) == pytest.approx(1, abs=0.01)
