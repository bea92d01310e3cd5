import copy
import pickle

import numpy as np
import pytest
from samples import Whitney, assert_same, box, jumbled, lagrange, mass, random_function, stiffness

import geofem_core as gf
from geofem_core.spaces.basis_list import BasisList

POINTS = [[0.3, 0.4], [0.9, 0.2]]


@pytest.fixture(params=[4, 5, "deepcopy"])
def again(request):
    if request.param == "deepcopy":
        return copy.deepcopy
    return lambda thing: pickle.loads(pickle.dumps(thing, request.param))


def test_a_mesh_keeps_its_groups_and_stays_read_only(again):
    mesh = again(box(2, 3))
    assert (mesh.measure(), mesh.measure("xmax")) == pytest.approx((1, 1))
    for array in (mesh.points, mesh.cells, mesh.cell_measures, again(lagrange(mesh, 2)).cell_nodes):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0


@pytest.mark.parametrize("make", [Whitney, lambda mesh: lagrange(mesh, 2, shape=[2])])
def test_a_used_space_assembles_alike(again, make):
    space = make(jumbled(2))
    matrix, twin = gf.assemble_matrix(mass, space, space), again(space)
    assert_same(gf.assemble_matrix(mass, twin, twin), matrix)


@pytest.mark.parametrize("solver", ["direct", "multigrid"])
def test_a_solved_function_keeps_its_values_its_record_and_its_mesh(again, solver):
    V = lagrange(jumbled(2, 3), 2)
    A, b = gf.assemble_matrix(stiffness, V, V), gf.assemble_vector("load", V)
    u = gf.solve(A, b, V, [gf.dirichlet(V, lambda x: -(x[0] ** 2) / 2)], solver)
    twin, mesh = again((u, V.mesh))
    assert twin(POINTS) == pytest.approx([-0.045, -0.405], abs=1e-6)
    assert twin.info.method == solver and twin.space.mesh is mesh


def test_a_function_of_a_basis_list(again):
    V = lagrange(jumbled(2))
    u = random_function(BasisList([V.basis(i) for i in range(V.size)]))
    assert_same(again(u)(POINTS), gf.Function(V, u.coefficients)(POINTS))


def test_reprs_say_what_and_how_large():
    class Bare(gf.ElementSpace):
        size, degree, basis = 7, 3, None

    u = gf.Function(lagrange(box(1, 4), 2, shape=[2]), np.arange(18))
    for part in ("from 0 to 17", "Lagrange degree 2, shape (2,), 18 unknowns", "4 cells", "xmin"):
        assert part in repr(u)
    assert repr(BasisList([u.space.basis(0)])) == "<BasisList of 1 functions>"
    assert repr(Bare()) == "<Bare degree 3, 7 unknowns>"
