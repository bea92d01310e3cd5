"""Kernels against plain NumPy. The others have such tests beside those of their plugins."""

from unittest import mock

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import assert_same, jumbled, lagrange
from scipy.sparse import csr_array

from geofem_assembly import pattern, schedule
from geofem_assembly.product import table_product
from geofem_core.extend import best_in_each
from geofem_multigrid.smoothing import gauss_seidel, smoother_weights
from geofem_multigrid.sparse import Sparse
from geofem_sat.tree import bound_nodes, bound_sets, median_order

seeds = st.integers(0, 999).map(np.random.default_rng)


@given(seeds, st.integers(1, 40))
def test_the_table_product_is_matmul(rng, columns):
    table, data = rng.normal(size=(5, 3)), rng.normal(size=(2, 3, columns))
    assert_same(table_product(table, data), table @ data)


@settings(max_examples=15)
@given(seeds, st.integers(1, 3), st.integers(1, 3))
def test_a_pattern_is_that_of_the_pairs_of_cells(rng, row_copies, column_copies):
    trial, test = lagrange(jumbled(3, 2), 3), lagrange(jumbled(2, 3), 2)
    columns, rows = (rng.integers(len(space.mesh.cells), size=30) for space in (trial, test))
    coupled = np.zeros((test.size, trial.size))
    coupled[test.cell_nodes[rows, :, None], trial.cell_nodes[columns, None]] = 1
    expected = csr_array(np.kron(coupled, np.ones((row_copies, column_copies))))
    with mock.patch.object(pattern, "_STRETCH", int(rng.choice([7, 500, 1 << 21]))):
        by_nodes = pattern.pattern_of(trial, columns, test, rows)
    found = pattern.with_copies(by_nodes, column_copies, row_copies, True)
    assert [part.tolist() for part in found] == [
        expected.indptr.tolist(),
        expected.indices.tolist(),
    ]


def test_a_thread_takes_the_cells_around_its_nodes_in_the_order_of_their_buckets(monkeypatch):
    monkeypatch.setattr(schedule, "thread_count", lambda: 5)
    V = lagrange(jumbled(2, 40), 2)
    plan = schedule.schedule(V.mesh, np.arange(3200), V.cell_nodes, V.size, cost=1000)
    assert np.bincount(plan.owner).min() > V.size / 10 and plan.threads == 5
    order = np.argsort(plan.buckets, kind="stable")
    for thread in range(5):
        touches = (plan.owner[V.cell_nodes[order]] == thread).any(axis=1)
        assert plan.pieces_of(thread).tolist() == order[touches].tolist()


@given(seeds, st.booleans())
def test_a_sweep_solves_with_the_triangle_of_each_block(rng, backward):
    A, (b, x) = rng.normal(size=(9, 9)) + 6 * np.eye(9), rng.normal(size=(2, 9))
    matrix, cuts, weights = Sparse.of(csr_array(A)), np.array([0, 4, 9]), np.empty(9)
    inside = np.equal.outer(*2 * [np.arange(9) < 4])
    smoother_weights(*matrix.arrays, cuts, np.zeros(9, np.int16), weights)
    diagonal = np.maximum(A.diagonal(), 0.6 * (A.diagonal() + np.abs(A * ~inside).sum(axis=1)))
    assert_same(weights, 1 / diagonal)
    both = np.tile(x, 2)
    gauss_seidel(*matrix.arrays, cuts, weights, b, both, backward)
    triangle = np.diag(diagonal) + inside * (np.triu(A, 1) if backward else np.tril(A, -1))
    assert_same(both[:9], x + np.linalg.solve(triangle, b - A @ x))
    assert_same(matrix.dot(x, b), x @ b)
    expected = 2 * x - 3 * b
    matrix.combine(2.0, x, -3.0, b)
    assert_same(x, expected)


@given(seeds, st.integers(1, 3))
def test_the_tree_splits_at_medians_and_bounds_its_halves(rng, dim):
    sets = rng.normal(size=(45, 3, dim)) * [100, 1, 1][:dim]
    sets = sets[median_order(sets, 2, threads=2)]
    centres = sets.mean(axis=1)[:, 0]
    assert centres[:22].max() <= centres[22:].min()
    boxes, nodes = np.empty((45, 2, dim)), np.empty((8, 2, dim))
    bound_sets(sets, boxes, np.empty(45))
    bound_nodes(boxes, 2, nodes)
    for node, part in {1: sets, 2: sets[:22], 3: sets[22:], 7: sets[33:]}.items():
        assert_same(nodes[node], [part.min(axis=(0, 1)), part.max(axis=(0, 1))])


@given(st.lists(st.tuples(st.integers(0, 5), st.integers(-2, 2))))
def test_the_best_of_each_label_is_its_first_highest(pairs):
    labels, scores = np.array(pairs, int).reshape(-1, 2).T
    expected = [np.where(labels == label, scores, -9).argmax() for label in np.unique(labels)]
    assert best_in_each(labels, 1.0 * scores).tolist() == expected
