"""Each check has a component here that breaks just what it checks."""

from contextlib import suppress
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from samples import Whitney, box, lagrange, scattered

import geofem_core as gf
from geofem_assembly import Connectivity, Generic, Load, Mass
from geofem_core.conformance import check
from geofem_core.extend import Eigenpairs, Pattern
from geofem_core.spaces.basis_list import BasisList
from geofem_eigen import Arpack
from geofem_gm import GrundmannMoller
from geofem_lagrange import Lagrange
from geofem_meshio import Vtu
from geofem_plates import Morley
from geofem_sat import SeparatingAxis
from geofem_schemes.load_steps import LoadSteps
from geofem_solvers import Newton
from geofem_tensor import Tensor


def altered(base, **members):
    return type("Broken", (base,), members)


def spoiled(base, method, change, **members):
    """`change` gets the method's true result, then its arguments."""

    def wrapper(self, *arguments):
        return change(getattr(base, method)(self, *arguments), *arguments)

    return altered(base, **{method: wrapper}, **members)


def fails(kind, component, message, **options):
    with pytest.raises(AssertionError, match=f"FAILED.*({message})"):
        check(kind, component, **options)


def raising(error):
    def method(*_):
        raise error

    return method


def table(*rows):
    return pytest.mark.parametrize(("message", "broken"), rows, ids=[row[0] for row in rows])


def rule(change):
    return spoiled(Tensor, "rule", lambda r, *_: gf.Rule(*change(r.points, r.weights)))


@table(
    ("must sum to 1/2!", rule(lambda x, w: (x, w / w.sum()))),
    ("outside the standard simplex", rule(lambda x, w: (2 * x - 1, w))),
    ("must be arrays of shape", rule(lambda x, w: (x.T, w))),
    ("not integrated exactly", rule(lambda x, w: (x.round(7), w))),
    (r"powers \[2\]", altered(Tensor, rule=lambda _, n, k: Tensor().rule(n, max(k - 1, 0)))),
    ("declares positive", altered(GrundmannMoller, positive=True)),
    ("nothing could be checked", altered(Tensor, rule=raising(gf.InputError("never")))),
    ("KeyError at test_broken.*raise InputError", altered(Tensor, rule=raising(KeyError(3)))),
    ("give its class some: sample_options", altered(Tensor, __init__=lambda self, needed: None)),
    ("nothing could be", altered(Tensor, sample_options=({}, {"misspelt": 1}))),
    ("must be a tuple of dicts", altered(Tensor, sample_options={"degree": 1})),
)
def test_quadratures(message, broken):
    fails("quadrature", broken, message)


def provider(points, cells, **members):
    return altered(gf.MeshProvider, mesh=lambda _: gf.Mesh(points, cells), **members)


SQUARE = [[0, 0], [1, 0], [0, 1], [1, 1]]
PYRAMIDS = [[0, 0, 0], [1, 0, 0], [0, 1, 0], [1, 1, 0], [0.5, 0.5, 1], [0.5, 0.5, -1]]


@table(
    ("hanging node", provider([*SQUARE, [1 / 3, 2 / 3]], [[0, 1, 2], [1, 3, 4], [2, 3, 4]])),
    ("overlap", provider(SQUARE, [[0, 1, 2], [0, 1, 3]])),
    ("two numbers", provider([0, 1, 1, 2], [[0, 1], [2, 3]])),
    ("common face", provider(PYRAMIDS, [[0, 1, 2, 4], [1, 2, 3, 4], [0, 1, 3, 5], [0, 2, 3, 5]])),
    ("must return a Mesh", altered(gf.MeshProvider, mesh=lambda _: SQUARE)),
    (
        "on the mesh that was passed",
        provider(SQUARE, [[0, 1, 2]], fields=lambda *_: {"u": gf.Function(lagrange(box(2)))}),
    ),
)
def test_meshes(message, broken):
    fails("mesh", broken, message)


@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e-9, 0), (1, 1e6)])
def test_a_delaunay_mesh_conforms_at_any_scale_despite_its_slivers(scale, shift):
    mesh = scattered(3, 15)
    assert check("mesh", provider(mesh.points * scale + shift, mesh.cells))["passed"]


class Swapped(Lagrange):
    """The two functions of one edge are listed against the edge's direction."""

    def __init__(self, mesh):
        super().__init__(mesh, 3)
        pair, order = (
            [i for i, on in enumerate(self.attachments) if on == (0, 1)],
            self._largest._order,
        )
        order[pair[0]], order[pair[1]] = order[pair[1]], order[pair[0]]


class Lopsided(Lagrange):
    def __init__(self, mesh):
        super().__init__(mesh, 1)
        gf.MeshSpace.__init__(self, mesh, 1, [(0,)])


class Underrated(Lagrange):
    def __init__(self, mesh):
        super().__init__(mesh, 2)
        self.degree, self.tabulate = 1, Lagrange(mesh, 2).tabulate


class Listed(BasisList):
    def __init__(self, mesh, extra=0, slope=1):
        def member(f):
            return SimpleNamespace(
                support=f.support, evaluate=lambda x, d: slope ** len(d) * f.evaluate(x, d)
            )

        hats = lagrange(mesh)
        super().__init__([member(hats.basis(i % hats.size)) for i in range(hats.size + extra)])
        self.degree = 1


def steeper(values, _):
    values[:, 1] *= 1.001
    return values


class Unmatched(Morley):
    """Each cell measures its slopes by its own size."""

    def cell_functionals(self, cells):
        points, weights = super().cell_functionals(cells)
        weights[3:] *= self.mesh.cell_measures[cells]
        return points, weights


ONE = {"sample_options": ({},)}


@table(
    ("must give 1 on", spoiled(Lagrange, "functionals", lambda f: (f[0][:, ::-1], None), **ONE)),
    ("functional i", spoiled(Whitney, "functionals", lambda f: (f[0], 2 * f[1]))),
    ("central difference", spoiled(Lagrange, "tabulate", steeper, **ONE)),
    ("tabulate must give shape", spoiled(Lagrange, "tabulate", lambda t, _: t[0], **ONE)),
    ("the value jumps", altered(Swapped, **ONE)),
    ("equally many on all faces", altered(Lopsided, **ONE)),
    ("not a polynomial of degree 1", altered(Underrated, **ONE)),
    ("value_map", altered(Whitney, continuous_part="tangential", value_map=lambda _, j: j)),
    (
        "missing transpose",
        altered(Whitney, value_map=lambda _, j: np.linalg.inv(j.T).T),
    ),
    ("neither their normal nor", altered(Whitney, value_map=lambda _, j: j)),
    ("value_map must give .2, 2, 5.", spoiled(Whitney, "value_map", lambda m, _: m.T)),
    ("of full rank", spoiled(Whitney, "value_map", lambda m, _: 0 * m)),
    ("does not reproduce", altered(Lagrange, value_map=lambda _, j: j[:1, :1] * 0 + 2, **ONE)),
    ("continuous_part must be", altered(Whitney, continuous_part="tangent")),
    ("differ on its functionals", Unmatched),
    ("1 on transformed function", spoiled(Morley, "transforms", lambda t, _: t.swapaxes(1, 2))),
    ("continuous_gradient, but", altered(Morley, continuous_gradient=True)),
    ("linearly dependent", altered(Listed, sample_options=({"extra": 1},))),
    ("the derivative of basis function", altered(Listed, sample_options=({"slope": -1},))),
)
def test_spaces(message, broken):
    fails("space", broken, message)


def test_a_sound_space_without_a_mesh_passes():
    assert check("space", Listed)["passed"]


def shrunk(self, first, second):
    return SeparatingAxis().pairs(first + 1e-6 * (first.mean(axis=1)[:, None] - first), second)


def pattern(change):
    return spoiled(Connectivity, "pattern", lambda p, *_: Pattern(*change(p.indptr, p.indices)))


@table(
    ("touching counts", altered(SeparatingAxis, pairs=shrunk)),
    ("misses the pair", altered(Connectivity, geometric=True)),
    ("share a vertex", spoiled(Connectivity, "pairs", lambda p, *_: (p[0][1:], p[1][1:]))),
    ("named twice", spoiled(Connectivity, "pairs", lambda p, *_: np.tile(p, 2))),
    ("two integer arrays", spoiled(Connectivity, "pairs", lambda p, *_: p[::-1])),
    ("pattern misses", pattern(lambda starts, columns: (np.maximum(starts - 1, 0), columns[1:]))),
    ("must ascend", pattern(lambda starts, columns: (starts, columns[::-1]))),
    ("one row for each", pattern(lambda starts, columns: (starts[1:], columns))),
)
def test_detectors(message, broken):
    fails("detector", broken, message)


def everywhere(self, test, integration):
    return Load().vector(test, replace(integration, region=None))


def backwards(matrix, trial, test, _):
    return matrix.T if trial.size == test.size else matrix


def vectors_doubled(matrix, trial, *_):
    return matrix * (1 + len(trial.shape))


@table(
    ("renumbered", spoiled(Load, "vector", lambda b, *_: np.roll(b, 1))),
    ("do not add up", altered(Load, vector=everywhere)),
    ("quadratic space", spoiled(Load, "vector", lambda b, test, _: b * test.degree)),
    ("a row for each test function", spoiled(Mass, "matrix", lambda A, *_: A.T)),
    ("nothing could be checked", spoiled(Load, "vector", lambda b, *_: 0 * b)),
    ("nothing could be", altered(gf.Operator)),
    ("known value.*Rows belong to the test", spoiled(Generic, "matrix", backwards)),
    ("integral over the cells.*wrong", spoiled(Generic, "integral", lambda s, *_: 1.001 * s)),
    ("differs from its vector", spoiled(Generic, "matrix", vectors_doubled)),
)
def test_operators(message, broken):
    fails("operator", broken, message)


def solver(solve, iterations=0, **members):
    def prepare(self, system):
        if system.fields:
            raise gf.SolveError("only bare systems, to be quick")
        return lambda b: gf.Solution(solve(system.matrix.toarray(), b), iterations)

    return altered(gf.Solver, prepare=prepare, **members)


def in_place(matrix, rhs):
    rhs[:] = np.linalg.solve(matrix, rhs)
    return rhs


def shared(matrix, rhs, buffer=np.empty(200)):  # noqa: B008
    buffer[: len(rhs)] = np.linalg.solve(matrix, rhs)
    return buffer[: len(rhs)]


def without_prepare(self, function, jacobian, guess, rhs=None):
    return Newton.find_root(self, function, jacobian, guess, rhs)


def by_blocks(self, system):
    """Right for one field, but it forgets the coupling of two."""
    matrix = system.matrix.toarray()
    for field in system.fields[1:]:
        matrix[field.rows, : field.rows.start] = 0
    return lambda b: gf.Solution(np.linalg.lstsq(matrix, b)[0])


def without_rhs(self, function, jacobian, guess, rhs=None, **_):
    return Newton.find_root(self, function, jacobian, guess)


def undamped(steps, copy=np.array):
    def find_root(self, function, jacobian, guess, rhs=None, **_):
        x = copy(guess)
        for _ in range(steps):
            x -= np.linalg.solve(jacobian(x).toarray(), function(x) - (0 if rhs is None else rhs))
        return gf.Solution(x)

    return altered(Newton, find_root=find_root)


@table(
    ("nonsymmetric.*true residual", solver(lambda A, b: np.linalg.solve(A.T, b))),
    ("Stop by the true residual", solver(lambda A, b: np.linalg.solve(A, b).round(5), 9)),
    ("tiny matrix", solver(lambda A, b: np.linalg.solve(A + 1e-14 * np.eye(len(b)), b))),
    ("residual .* is nan", solver(lambda A, b: b * np.nan)),
    ("work on a copy", solver(in_place)),
    ("for the first right-hand side", solver(shared)),
    ("x has shape", solver(lambda A, b: np.linalg.solve(A, b[:, None]))),
    ("fixed linear map", solver(np.linalg.solve, preconditioner=lambda *_: np.tanh)),
    ("rtol must lie", solver(lambda A, b: 0 * b, rtol=1.0)),
    ("with its space", altered(gf.Solver, prepare=lambda *_: gf.Solution)),
    ("two coupled fields.*true residual", altered(gf.Solver, prepare=by_blocks)),
    (
        "drops the imaginary",
        solver(lambda A, b: np.linalg.solve(A.real, b.real), takes_complex=True),
    ),
    ("complex Hermitian", solver(lambda A, b: np.linalg.solve(A.real, b), 9, takes_complex=True)),
    ("the keyword `prepare`", altered(Newton, find_root=without_prepare)),
    ("is still", undamped(1)),
    ("which has none", undamped(9)),
    ("the caller's guess", undamped(9, np.asarray)),
    (r"F\(x\) - rhs", altered(Newton, find_root=without_rhs)),
    ("attribute `linear`", altered(Newton, __init__=lambda self: None)),
)
def test_solvers(message, broken):
    fails("solver", broken, message)


def writer(text, **members):
    return altered(gf.Writer, write=lambda _, path, *data: path.write_text(text(*data)), **members)


def values(fields):
    return str([field.coefficients.tolist() for field in fields.values()])


def sorting(mesh, fields):
    return str([field.coefficients.sort() for field in fields.values()])


def showing_frame(which):
    def write_results(_, path, mesh, results):
        path.write_text(values(results.frames[which].fields))

    return writer(
        lambda m, f: f"{m.points}{values(f)}", takes_frames=2, write_results=write_results
    )


@table(
    ("needs the method", writer(lambda m, f: f"{m.points}{values(f)}", takes_frames=1)),
    ("last frame", showing_frame(0)),
    ("first frame", showing_frame(-1)),
    ("wrote no such file", altered(gf.Writer, write=lambda *_: None)),
    ("missing or empty", writer(lambda *_: "")),
    ("points of the mesh", writer(lambda mesh, fields: values(fields))),
    ("values of the field", writer(lambda mesh, fields: f"{mesh.points} {list(fields)}")),
    ("second field", writer(lambda mesh, f: f"{mesh.points} {values(dict([*f.items()][:1]))}")),
    ("changes the coefficients", writer(sorting)),
    ("convergence plot", writer(lambda m, f: f"{m.points}{values(f)}", convergence=lambda *_: 0)),
)
def test_writers(message, broken):
    fails("writer", broken, message)


@pytest.mark.parametrize(("message", "scale", "step"), [("in one order", 1, -1), ("area", 2, 1)])
def test_a_known_format_is_read_back(own_registry, message, scale, step):
    def write(self, path, mesh, fields):
        mesh = gf.Mesh(scale * mesh.points, mesh.cells)
        fields = {
            name: gf.Function(
                lagrange(mesh, u.space.degree, shape=u.space.shape), u.coefficients[::step]
            )
            for name, u in fields.items()
        }
        Vtu().write(path, mesh, fields)

    gf.register("writer", "vtu", altered(Vtu, write=write))
    fails("writer", "run time:vtu", message)


@table(
    ("must return points", lambda mesh: mesh.cells),
    ("cannot be pickled", lambda mesh: mesh.points),
    ("inside out", lambda mesh: abs(mesh.points - 0.5)),
)
def test_curved_shapes(message, broken):
    square = gf.Mesh([[0, 0], [1, 0], [0, 1], [1, 1]], [[0, 1, 2], [1, 2, 3]], fit=broken)
    fails("mesh", altered(gf.MeshProvider, mesh=lambda self: square), message)


def function(values, slope, **members):
    return altered(
        gf.MathFunction, values=lambda _, x: values(x), derivative=lambda *_: slope, **members
    )


@table(
    ("order 1 differs", function(np.sin, lambda x: 1.001 * np.cos(x))),
    ("order 2 differs", function(np.sin, function(np.cos, np.sin)())),
    ("not holomorphic", function(lambda x: np.sin(x.real), np.cos, takes_complex=True)),
    ("other entries", function(lambda x: x / x.max(), None)),
    ("shape of its arguments", function(np.sum, None)),
    ("any shape", function(np.ravel, None)),
    ("changes its arguments", function(lambda x: np.sin(x, out=x), None)),
    ("not finite", function(lambda x: x * np.nan, None)),
    ("one for each", function(np.sin, np.cos, sample_arguments=lambda _: [])),
)
def test_functions(message, broken):
    fails("function", broken, message)


def eigensolver(change, more=0):
    def eigenpairs(self, stiffness, mass, count, near, solver):
        if near is not None or not stiffness.symmetric:
            raise gf.InputError("only the smallest, to be quick")
        pairs = Arpack().eigenpairs(stiffness, mass, count + more, near, solver)
        order = np.argsort(pairs.values)
        return Eigenpairs(*change(pairs.values[order], pairs.vectors[:, order]))

    return altered(gf.Eigensolver, eigenpairs=eigenpairs)


@table(
    ("not all the smallest", eigensolver(lambda w, x: (np.delete(w, 1), np.delete(x, 1, 1)), 1)),
    ("one mode twice", eigensolver(lambda w, x: (w, x[:, [0, 1, 1, 3, 4, 5]]))),
    ("differs from lambda M x", eigensolver(lambda w, x: (w, x[::-1, ::-1]))),
    ("malformed", eigensolver(lambda w, x: (w, x.T))),
)
def test_eigensolvers(message, broken):
    fails("eigensolver", broken, message)


def continuation(change):
    return spoiled(LoadSteps, "path", lambda stations, *_: change(stations))


def ending_quietly(stations):
    with suppress(gf.SolveError):
        yield from stations


@table(
    ("did not take the steps", continuation(lambda path: (replace(s, x=2 * s.x) for s in path))),
    ("and showed", continuation(lambda path: (replace(s, shown=s.value != 2) for s in path))),
    ("must raise SolveError", continuation(ending_quietly)),
)
def test_continuations(message, broken):
    fails("continuation", broken, message)
