"""The cases of `parts` in NGSolve. Each takes a Part and a solver, and returns geofem's numbers.

A solver is the name of some factors, or of a preconditioner for a Krylov method at 1e-8.
"""

from typing import Any

import netgen.meshing
import ngsolve as ng
import numpy as np
from drawings import Part
from materials import DENSITY, EDDY, GAUGE, LAME, RELUCTIVITY, SHEAR, WAVENUMBER, mixture
from measuring import THREADS
from ngsolve import InnerProduct, Sym, curl, div, ds, dx, grad

SYMMETRIC = ("sparsecholesky", "pardiso")
FACTORS = (*SYMMETRIC, "umfpack")
Numbers = list[complex]


def run(case: str, part: Part, solver: str) -> Numbers:
    ng.SetNumThreads(THREADS)
    dim = part.points.shape[1]
    mesh = netgen.meshing.Mesh(dim=dim)
    mesh.AddPoints(np.array(part.points))
    for own, groups in ((dim, part.materials), (dim - 1, part.faces)):
        for name, rows in groups.items():
            index = mesh.AddRegion(name, dim=own)
            mesh.AddElements(dim=own, index=index, data=np.array(rows, np.int32), base=0)
    with ng.TaskManager():
        return globals()[case](ng.Mesh(mesh), solver)


def solved(V: Any, form: Any, source: Any, solver: str) -> Numbers:
    """The work of the load. "+condense" eliminates the cells' inner unknowns first."""
    kind, *options = solver.split("+")
    direct, condense = kind in FACTORS, "condense" in options
    a = ng.BilinearForm(V, symmetric=True, symmetric_storage=kind in SYMMETRIC, condense=condense)
    a += form
    if not direct:
        flags = {"coarsetype": "h1amg"} if "h1amg" in options else {"inverse": "sparsecholesky"}
        preconditioner = ng.Preconditioner(a, kind, **flags)
    a.Assemble()
    load, x = ng.LinearForm(source).Assemble().vec, ng.GridFunction(V).vec
    if direct:
        inverse = a.mat.Inverse(V.FreeDofs(condense), inverse=kind)
    else:
        inverse = ng.CGSolver(a.mat, preconditioner.mat, complex=V.is_complex, tol=1e-8,
                              maxiter=20_000, printrates=False)  # fmt: skip
    if condense:
        x.data = load + a.harmonic_extension_trans * load
        x.data = (inverse * x).Evaluate()
        x.data += a.harmonic_extension * x + a.inner_solve * load
    else:
        x.data = inverse * load
    return [x.FV().NumPy() @ load.FV().NumPy()]


def heat(mesh: Any, solver: str) -> Numbers:
    V = ng.H1(mesh, order=2)
    u, v = V.TnT()
    form = 200 * grad(u) * grad(v) * dx + 25 * u * v * ds("air")
    return [solved(V, form, 2e4 * v * ds("chip"), solver)[0] / 2e4]


def _elastic(mesh: Any) -> tuple[Any, Any]:
    """Unknowns in blocks of three, which is NGSolve's quickest way."""
    V = ng.H1(mesh, order=2, dim=3, dirichlet="wall")
    strain, test = (Sym(ng.Grad(w)) for w in V.TnT())
    return V, (
        LAME * ng.Trace(strain) * ng.Trace(test) + 2 * SHEAR * InnerProduct(strain, test)
    ) * dx


def bending(mesh: Any, solver: str) -> Numbers:
    V, form = _elastic(mesh)
    if solver.endswith("+vector"):
        V, form = _by_components(mesh)
    return solved(V, form, -9.81 * DENSITY * V.TestFunction()[2] * dx, solver)


def _by_components(mesh: Any) -> tuple[Any, Any]:
    V = ng.VectorH1(mesh, order=2, dirichlet="wall")
    u, v = V.TnT()
    return V, (LAME * div(u) * div(v) + 2 * SHEAR * InnerProduct(Sym(grad(u)), Sym(grad(v)))) * dx


def modes(mesh: Any, solver: str) -> Numbers:
    """ARPACK around NGSolve's factors."""
    from scipy.sparse.linalg import LinearOperator, eigsh

    V, form = _by_components(mesh) if "+vector" in solver else _elastic(mesh)
    u, v = V.TnT()
    a = ng.BilinearForm(form, symmetric=True, symmetric_storage=True).Assemble().mat
    m = ng.BilinearForm(DENSITY * InnerProduct(u, v) * dx, symmetric=True).Assemble().mat
    inverse = a.Inverse(V.FreeDofs(), inverse=solver.split("+")[0])
    x, y = ng.GridFunction(V).vec, ng.GridFunction(V).vec

    def operator(matrix: Any) -> Any:
        def times(given: Any) -> Any:
            x.FV().NumPy()[:] = given
            y.data = matrix * x
            return y.FV().NumPy().copy()

        return LinearOperator((len(x.FV().NumPy()),) * 2, times, dtype=float)

    values = eigsh(operator(a), 10, operator(m), sigma=0, OPinv=operator(inverse), tol=1e-10)[0]
    return sorted(values)


def magnet(mesh: Any, solver: str, eddy: complex = 0) -> Numbers:
    V = ng.HCurl(mesh, order=0, dirichlet="wall", complex=bool(eddy))
    u, v = V.TnT()
    reluctivity = mesh.MaterialCF({"iron": RELUCTIVITY / 1000}, default=RELUCTIVITY)
    mass = mesh.MaterialCF({"iron": GAUGE + eddy}, default=GAUGE)
    form = reluctivity * curl(u) * curl(v) * dx + mass * u * v * dx
    return solved(V, form, 1e4 * curl(v)[2] * dx("coil"), solver)


def eddy_currents(mesh: Any, solver: str) -> Numbers:
    return magnet(mesh, solver, 1j * EDDY)


def _newton(a: Any, w: Any, free: Any, solver: str, inverse: Any = None) -> Any:
    """To 1e-9 of the first residual. The factors keep their ordering from step to step."""
    residual, keep, first = w.vec.CreateVector(), ng.Projector(free, True), None
    for _ in range(30):
        a.Apply(w.vec, residual)
        size = ng.Norm((keep * residual).Evaluate())
        if size <= 1e-9 * (first := first or size):
            return inverse
        a.AssembleLinearization(w.vec)
        if inverse is None:
            inverse = a.mat.Inverse(free, inverse=solver)
        else:
            inverse.Update()
        w.vec.data -= inverse * residual
    raise RuntimeError("Newton's method did not converge")


def cavity(mesh: Any, solver: str) -> Numbers:
    V = ng.VectorH1(mesh, order=2, dirichlet="lid|wall")
    X = V * ng.H1(mesh, order=1)
    (u, p), (v, q) = X.TnT()
    form = 0.01 * InnerProduct(grad(u), grad(v)) + (grad(u) * u) * v - p * div(v) - q * div(u)
    a, w = ng.BilinearForm(form.Compile() * dx(bonus_intorder=1)), ng.GridFunction(X)
    # geofem's lid: 1 at its inner nodes and 0 on its rim, in NGSolve's hierarchical basis.
    scalar = V.components[0]
    inner = scalar.GetDofs(mesh.Boundaries("lid")) & ~scalar.GetDofs(mesh.Boundaries("wall"))
    lid, values = scalar.GetDofs(mesh.Boundaries("lid")), w.vec.FV().NumPy()
    values[: mesh.nv] = list(inner)[: mesh.nv]
    for edge in mesh.edges:
        if lid[dof := scalar.GetDofNrs(edge)[0]]:
            linear = sum(values[vertex.nr] for vertex in edge.vertices) / 2
            values[dof] = -8 * (inner[dof] - linear)
    free = ng.BitArray(X.FreeDofs())
    free[V.ndof] = False
    _newton(a, w, free, solver)
    return [ng.Integrate(w.components[0] * w.components[0], mesh, order=4)]


def spinodal(mesh: Any, solver: str) -> Numbers:
    """With the equations in this order the Jacobian is symmetric, as Cholesky's method needs."""
    V = ng.H1(mesh, order=1)
    X = V * V
    (c, mu), (w, q) = X.TnT()
    now, before = ng.GridFunction(X), ng.GridFunction(V)
    now.vec.FV().NumPy()[: V.ndof] = mixture(mesh.ngmesh.Coordinates().T)
    form = (c - before) * q + 5e-6 * grad(mu) * grad(q)
    form += (mu - 200 * c * (1 - c) * (1 - 2 * c)) * w - 1e-2 * grad(c) * grad(w)
    a, inverse = ng.BilinearForm(form.Compile() * dx(bonus_intorder=2)), None
    for _ in range(20):
        before.vec.data = now.components[0].vec
        inverse = _newton(a, now, X.FreeDofs(), solver, inverse)
    return [ng.Integrate((now.components[0] - 0.63) ** 2, mesh, order=2)]


def quartic(mesh: Any, solver: str) -> Numbers:
    flags = {"wb_withedges": False} if "+vertices" in solver else {}
    V = ng.H1(mesh, order=4, dirichlet="lid|wall", **flags)
    u, v = V.TnT()
    return solved(V, grad(u) * grad(v) * dx, v * dx, solver)


def sound(mesh: Any, solver: str) -> Numbers:
    flags = {"wb_withedges": False} if "+vertices" in solver else {}
    V, k = ng.H1(mesh, order=2, complex=True, **flags), WAVENUMBER
    u, v = V.TnT()
    form = (grad(u) * grad(v) - k**2 * u * v) * dx + 0.1j * k * u * v * ds("wall")
    return solved(V, form, v * ds("source"), solver)
