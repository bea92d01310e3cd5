"""Components inside components, and what each is told."""

import numpy as np
import pytest
from samples import box, jumbled, lagrange, mass, stiffness

import geofem_core as gf
from geofem_core import dot, dt, grad

PROBLEM = """
mesh = { use = "box", cells = [6, 6] }
parameters = { tight = 1e-11 }
fields.heat = { test = "v" }
fields.salt = { test = "w" }
terms = [{ form = "dot(grad(heat), grad(v)) + (heat^3 - 8)*v + (salt - heat)*w" }]
initial.heat = 1
exact = { heat = 2, salt = 2 }
"""


class Spy(gf.Solver):
    seen = ()

    def __init__(self, label: float = 0.0):
        self.label = label

    def prepare(self, system):
        Spy.seen = self.label, [field.name for field in system.fields]
        return gf.make_solver("direct").prepare(system)


def run(folder, text, *settings):
    (folder / "a.toml").write_text(text)
    return gf.run(folder / "a.toml", settings)


def test_tables_nest_in_a_file_and_a_solver_sees_the_names(tmp_path, own_registry):
    gf.register("solver", "spy", Spy)
    nested = """
    [solver]
    use = "newton"
    linear = { use = "gmres", rtol = "tight", preconditioner = { use = "spy", label = "2*pi" } }
    """
    assert run(tmp_path, PROBLEM + nested).summary["errors"]["salt"]["max"] < 1e-8
    assert Spy.seen == (2 * np.pi, ["heat", "salt"])
    run(tmp_path, PROBLEM + 'solver = "spy"', "solver.label=3")
    assert Spy.seen[0] == 3
    with pytest.raises(gf.InputError, match=r'solver.linear.preconditioner: no key "lable"'):
        run(tmp_path, PROBLEM + nested.replace("label", "lable"))


def test_tables_stand_for_names_in_python(tmp_path):
    mesh = gf.make_mesh({"use": "box", "cells": [3]})
    V = gf.make_space({"use": "lagrange", "degree": 2}, mesh)
    A = gf.assemble_matrix({"use": "mass", "coefficient": 2}, V, V, quadrature={"use": "tensor"})
    solver = {"use": "cg", "preconditioner": {"use": Spy, "label": 5}}
    (u,) = gf.solve(A, gf.assemble_vector("load", V), {"u": V}, solver=solver)
    assert u.coefficients == pytest.approx(0.5) and Spy.seen == (5, ["u"])
    terms = [{"use": "mass", "coefficient": 4}, gf.Term({"use": "load"})]
    assert gf.Problem(terms, V).solve(Spy).coefficients == pytest.approx(0.25)
    assert Spy.seen == (0, [""])
    gf.write(tmp_path / "u.npz", writer={"use": "npz"}, u=u)
    assert gf.load(tmp_path / "u.npz")["u"].space.degree == 2
    for bad, message in (({"rtol": 1}, 'key "use"'), ({"use": "cg", "rtol": 0.1}, "given twice")):
        with pytest.raises(gf.InputError, match=message):
            gf.make_solver(bad, rtol=1e-3)


def test_a_term_has_its_own_quadrature():
    V = lagrange(jumbled(3))
    lumped = gf.Term(mass, quadrature="vertex", quadrature_degree=1)
    found = gf.Problem([lumped, gf.Term(lambda u, v, at: 2 * u * v)], V).jacobian().toarray()
    whole = gf.assemble_matrix(mass, V, V).toarray()
    assert found == pytest.approx(np.diag(whole.sum(axis=1)) + 2 * whole)
    with pytest.raises(gf.InputError, match="quadrature_degree=1"):
        gf.Problem([gf.Term(mass, quadrature="vertex"), stiffness], V).jacobian()


def test_a_lumped_mass_keeps_a_short_step_from_undershooting(tmp_path):
    text = """
    mesh = { use = "box", cells = [10], upper = [0.01] }
    fields.T = { test = "v" }
    terms = [{ form = "4e6*dt(T)*v" }, { form = "0.6*dot(grad(T), grad(v))" }]
    dirichlet = [{ on = "xmin", value = 373 }]
    initial.T = 293
    time = { end = 0.1, step = 0.1 }
    """
    assert run(tmp_path, text).summary["ranges"]["T"][0] < 280
    lumped = run(tmp_path, text, 'terms.0.quadrature={use="vertex", degree=1}').summary
    assert lumped["ranges"]["T"] == pytest.approx([293, 373], abs=1e-9)


def test_an_operators_option_called_quadrature_keeps_its_meaning(tmp_path, own_registry):
    class Scaled(type(gf.make_operator("mass"))):
        def __init__(self, quadrature: float):
            super().__init__(quadrature)

    gf.register("operator", "scaled", Scaled)
    text = """
    mesh = { use = "box", cells = [2] }
    fields.u = {}
    terms = [{ use = "scaled", quadrature = 4 }, { form = "-v" }]
    """
    assert run(tmp_path, text).fields["u"].coefficients == pytest.approx(0.25)


def test_data_comes_from_any_provider(tmp_path, own_registry):
    class Survey(gf.MeshProvider):
        def __init__(self, slope: float):
            self.slope = slope

        def mesh(self):
            return box(2, 3)

        def fields(self, mesh):
            return {"depth": gf.interpolate(lambda x: self.slope * x[0], lagrange(mesh))}

    gf.register("mesh", "survey", Survey)
    text = """
    mesh = { use = "box", cells = [2, 2] }
    data.d = { use = "survey", slope = "1 + 2" }
    fields.u = {}
    terms = [{ form = "(u - d)*v" }]
    exact.u = "3*x"
    """
    assert run(tmp_path, text).summary["errors"]["u"]["max"] < 1e-12
    with pytest.raises(gf.InputError, match=r'data.d.field: no field "d"'):
        run(tmp_path, text, 'data.d={use="box", cells=[1, 1]}')


def test_fields_by_name_are_named_in_messages():
    V, W = lagrange(box(1)), lagrange(box(1))

    def form(u, v, at):
        return dt(u[0]) * v[0] + dot(grad(u[0]), grad(v[0]))

    with pytest.raises(gf.SolveError, match="unknowns of salt"):
        list(gf.Problem(form, {"heat": V, "salt": W}).evolve(end=1, step=1))
