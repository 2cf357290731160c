import numpy as np
import pytest
from samples import corner
from scipy import sparse

import qpcorrect as qc

EYE, ZERO = np.eye(2), np.zeros(2)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"P": np.ones((2, 3))}, "P must be a square"),
        ({"P": [[1, 1], [0, 1]]}, "not symmetric"),
        ({"P": [[1, 0], [0, -1e-6]]}, "non-convex"),
        ({"P": sparse.diags([1.0] * 600 + [-1e-6]), "q": np.zeros(601)}, "non-convex"),
        ({"P": [[1, 0], [0]]}, "P must be a rectangular"),
        ({"P": EYE * 1j}, "real numbers"),
        ({"q": [0, np.nan]}, "q holds NaN"),
        ({"q": [0, 0, 0]}, "q must have length 2"),
        ({"G": EYE}, "G and h belong together"),
        ({"G": np.eye(3), "h": [0, 0, 0]}, "G must have 2 columns"),
        ({"G": EYE, "h": [0, np.nan]}, "h holds NaN"),
        ({"G": sparse.csr_matrix([[np.nan, 1]]), "h": [0]}, "G holds NaN"),
        ({"A": EYE, "b": [0, np.inf]}, "b holds an infinite"),
        ({"lb": [np.inf, 0]}, "lb holds inf"),
        ({"offset": "1"}, "offset must be a number"),
    ],
)
def test_bad_problems_are_named(arguments, words):
    with pytest.raises(qc.InputError, match=words):
        qc.QP(**{"P": EYE, "q": ZERO} | arguments)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"solver": "osqb"}, "Did you mean 'osqp'"),
        ({"solver": "cvxpy:claribel"}, "Did you mean 'cvxpy:clarabel'"),
        ({"solver": 7}, "unknown solver"),
        ({"tol": 0}, "tol must be positive"),
        ({"max_iter": -1}, "max_iter must be a whole"),
        ({"time_limit": np.nan}, "time_limit must be a finite"),
        ({"strategy": "lazzy"}, "Did you mean 'lazy'"),
        ({"solver": "osqp", "options": {"eps_abz": 1}}, "Did you mean 'eps_abs'"),
        ({"solver": "osqp", "options": {"rho": -1}}, "osqp refuses the options {'rho': -1}"),
        ({"solver": "daqp", "options": {"iter_limit": "many"}}, "daqp refuses"),
        ({"solver": "admm", "options": {"polish": "no"}}, "polish must be True or False"),
        ({"solver": "cvxpy", "options": {"tol_fees": 1}}, "tol_fees"),
        ({"solver": "qpsolvers:piqp", "options": {"eps_abz": 1}}, "takes no eps_abz"),
        ({"solver": "qpsolvers:highs", "options": {"presolv": "on"}}, "takes no presolv"),
        ({"solver": "cvxpy:nonesuch"}, "only the libraries that are installed"),
        ({"solver": "osqp:fast"}, "osqp has no variants"),
    ],
)
def test_bad_keywords_are_named(keywords, words):
    with pytest.raises(qc.InputError, match=words):
        qc.solve(corner(), **keywords)


@pytest.mark.parametrize("name", ["OSQP", "active_set", " Active-Set ", "CVXPY:SCS"])
def test_names_ignore_case_and_underscores(name):
    assert qc.solve(corner(), name).status == "solved"


def read_only(values):
    array = np.array(values, float)
    array.flags.writeable = False
    return array


def strided(values):
    return np.repeat(np.array(values, float), 2, axis=-1)[..., ::2]


@pytest.mark.parametrize(
    "solver", ["active-set", "admm", "daqp", "quadprog", "osqp", "cvxpy", "qpsolvers:quadprog"]
)
@pytest.mark.parametrize("form", [list, np.float32, np.int8, read_only, strided, sparse.coo_matrix])
def test_any_array_like_gives_the_same_answer(solver, form):
    problem = qc.QP(form([[2, 0], [0, 2]]), form([-2, -6]), form([[1, 1], [0, 1]]), form([2, 5]))
    np.testing.assert_allclose(qc.solve(problem, solver).x, [0, 2], atol=1e-4)


@pytest.mark.parametrize("store", [sparse.csc_matrix, np.asarray])
def test_the_eigenvalue_of_a_large_non_convex_p_is_bounded_from_above(store):
    entries = sparse.random(300, 300, 0.02, random_state=0).toarray()
    P = entries + entries.T + np.eye(300)
    with pytest.raises(qc.InputError, match="non-convex") as refusal:
        qc.QP(store(P), np.ones(300))
    bound = float(str(refusal.value).split("at most ")[1].split(",")[0])
    assert bound == pytest.approx(np.linalg.eigvalsh(P)[0], rel=0.1)
