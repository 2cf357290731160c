"""Each library's own answer shows which problem it really solved."""

import clarabel
import daqp
import highspy
import numpy as np
import osqp
import piqp
import pytest
import quadprog
import scs
from scipy import optimize, sparse

import qpcorrect as qc
from qpcorrect.qp.libraries.library import libraries

READERS = [reader.name for library in libraries() for reader in library.readers]

# The two triangles differ, so a wrong reading of P gives another answer.
P = np.array([[4.0, 1, 0], [-0.5, 3, 1], [0.5, 0, 2]])
Q = np.array([-3.0, 2, -4])
ROWS = np.array([[1.0, 1, 1], [0, 0, 1], [-1, 2, 0]])  # the first is an equality
SIDES = np.array([1.0, 0.8, 5.0])
LOWER = np.array([1.0, -np.inf, -1.0])
UPPER_P = sparse.csc_matrix(np.triu(P))
SPARSE_ROWS = sparse.csc_matrix(ROWS)

# Each function gives the library's answer, and the arguments for `in_place_of`.


def by_osqp():
    arguments = sparse.csc_matrix(P), Q, SPARSE_ROWS, LOWER, SIDES
    solver = osqp.OSQP()
    solver.setup(*arguments, verbose=False, eps_abs=1e-9, eps_rel=1e-9)
    return solver.solve(raise_error=True).x, arguments


def by_piqp():
    arguments = P, Q, ROWS[:1], SIDES[:1], ROWS[1:], LOWER[1:], SIDES[1:]
    solver = piqp.DenseSolver()
    solver.setup(*arguments)
    solver.solve()
    return solver.result.x, arguments


def by_daqp():
    arguments = P, Q, ROWS, SIDES, LOWER, np.array([5, 0, 0], np.intc)
    return daqp.solve(*arguments)[0], arguments


def by_quadprog():
    arguments = P, -Q, -ROWS.T, -SIDES, 1
    return quadprog.solve_qp(*arguments)[0], arguments


def by_clarabel():
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    cones = [clarabel.ZeroConeT(1), clarabel.NonnegativeConeT(2)]
    arguments = sparse.csc_matrix(P), Q, SPARSE_ROWS, SIDES, cones
    return clarabel.DefaultSolver(*arguments, settings).solve().x, arguments


def by_scs():
    arguments = {"P": UPPER_P, "c": Q, "A": SPARSE_ROWS, "b": SIDES}, {"z": 1, "l": 2}
    return scs.SCS(*arguments, eps_abs=1e-9, eps_rel=1e-9, verbose=False).solve()["x"], arguments


def by_highspy():
    highs = highspy.Highs()
    highs.silent()
    x = highs.addVariables(3, lb=-2, ub=2)
    highs.addConstr(x[0] + x[1] + x[2] == 1)
    highs.addConstr(x[2] <= 0.8)
    highs.maximize(3 * x[0] - 2 * x[1] + 4 * x[2])
    return highs.getSolution().col_value, (highs,)


def by_cvxopt():
    cvxopt = pytest.importorskip("cvxopt")
    arguments = [cvxopt.matrix(part) for part in (P, Q, ROWS[1:], SIDES[1:], ROWS[:1], SIDES[:1])]
    options = {"show_progress": False, "abstol": 1e-10, "reltol": 1e-10}
    return np.ravel(cvxopt.solvers.qp(*arguments, options=options)["x"]), arguments


def by_proxsuite():
    proxsuite = pytest.importorskip("proxsuite")
    arguments = (P + P.T) / 2, Q, ROWS[:1], SIDES[:1], ROWS[1:], LOWER[1:], SIDES[1:]
    return proxsuite.proxqp.dense.solve(*arguments, eps_abs=1e-9).x, arguments


def by_linprog():
    arguments = Q, ROWS[1:], SIDES[1:], ROWS[:1], SIDES[:1], (-1, 2)
    return optimize.linprog(*arguments).x, arguments


def by_nnls():
    return optimize.nnls(P, -Q)[0], (P, -Q)


def by_lsq_linear():
    arguments = P, -Q, (-0.5, 1)
    return optimize.lsq_linear(*arguments, method="bvls").x, arguments


@pytest.mark.parametrize("library", READERS)
def test_the_captured_problem_has_the_librarys_answer(library):
    with qc.capture() as problems:
        x, _ = globals()[f"by_{library}"]()
    (problem,) = problems.values()
    np.testing.assert_allclose(qc.solve(problem).x, x, atol=1e-5)
    assert problem.baseline.library == library
    assert problem.baseline.found
    np.testing.assert_array_equal(problem.baseline.x, x)


@pytest.mark.parametrize("library", READERS)
def test_in_place_of_has_the_librarys_answer(library):
    x, arguments = globals()[f"by_{library}"]()
    solution = qc.in_place_of(library)(*arguments)
    assert solution.status == "solved"
    np.testing.assert_allclose(solution.x, x, atol=1e-5)


def test_an_update_that_osqp_rejects_is_not_applied():
    with qc.capture() as problems:
        solver = osqp.OSQP()
        solver.setup(UPPER_P, Q, SPARSE_ROWS, LOWER, SIDES, verbose=False, polishing=True)
        solver.update(l=SIDES + 1)
        x = solver.solve(raise_error=False).x
    (problem,) = problems.values()
    np.testing.assert_allclose(qc.solve(problem).x, x, atol=1e-5)
