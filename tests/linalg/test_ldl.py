import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import splu

import qpcorrect as qc
from qpcorrect.linalg.pattern import Pattern, pattern_of
from qpcorrect.linalg.rows import stored
from qpcorrect.linalg.symmetric import bordered


def entries_of_the_factor(matrix):
    n = matrix.shape[0]
    none = stored(np.empty((0, n)))
    _, columns, starts = bordered(stored(sparse.csc_matrix(matrix)), none, none, n, 0, 0)
    pattern = Pattern(*pattern_of(columns, starts))
    assert sorted(pattern.order) == list(range(n))
    return pattern.rows.size


def grid(side):
    line = sparse.diags([-1.0, 2, -1], [-1, 0, 1], (side, side))
    return sparse.kronsum(line, line, "csc")


def test_a_tree_and_an_arrow_get_no_fill():
    n = 2000
    parents = np.random.default_rng(0).integers(np.arange(1, n))
    for above in parents, np.zeros(n - 1, int):
        links = sparse.coo_matrix((np.ones(n - 1), (np.arange(1, n), above)), (n, n))
        assert entries_of_the_factor(links + links.T + sparse.eye(n)) == 2 * n - 1


def test_nearly_full_columns_go_last():
    data = sparse.random(3000, 30, 0.15, rng=np.random.default_rng(0))
    matrix = sparse.bmat([[sparse.eye(30), data.T], [data, sparse.eye(3000)]])
    assert entries_of_the_factor(matrix) == 3000 + data.nnz + 30 * 31 // 2


def test_the_fill_on_a_grid_is_near_that_of_another_minimum_degree():
    theirs = splu(grid(60), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0).L.nnz
    assert entries_of_the_factor(grid(60)) < 1.15 * theirs


@given(seed=st.integers(0, 10**6), n=st.integers(2, 150), fill=st.sampled_from([0.01, 0.05, 0.5]))
def test_quasi_definite_systems_are_solved_as_dense_algebra_solves_them(seed, n, fill):
    """With only equalities, two steps of the interior-point method are two solves with a factor."""
    rng = np.random.default_rng(seed)
    root = sparse.random(n, n, fill, rng=rng)
    P = root @ root.T + sparse.eye(n)
    A = sparse.random(n // 2, n, fill, rng=rng) + n * sparse.eye(n // 2, n)
    q, b = rng.normal(size=n), rng.normal(size=n // 2)
    K = sparse.bmat([[P, A.T], [A, None]]).toarray()
    found = qc.solve(qc.QP(P, q, A=A, b=b), "interior-point", max_iter=2)
    np.testing.assert_allclose(np.r_[found.x, found.y], np.linalg.solve(K, np.r_[-q, b]), atol=1e-9)


def test_the_pivots_tell_on_which_side_of_an_eigenvalue_a_shift_lies():
    least = 8 * np.sin(np.pi / 2 / 41) ** 2
    qc.QP(grid(40) - 0.99 * least * sparse.eye(1600), np.zeros(1600))
    with pytest.raises(qc.InputError, match="not positive semidefinite"):
        qc.QP(grid(40) - 1.1 * least * sparse.eye(1600), np.zeros(1600))


def test_a_factor_that_would_not_fit_is_refused(monkeypatch):
    problem = qc.QP(grid(40), np.ones(1600))
    monkeypatch.setattr("qpcorrect.runtime.memory.memory_limit", lambda: 1e5)
    found = qc.solve(problem, "interior-point")
    assert found.status == "unsupported"
    assert "memory" in found.message
