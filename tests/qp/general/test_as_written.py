"""A problem is solved however it is written: with bounds as rows, or full matrices as sparse."""

from dataclasses import replace

import numpy as np
import piqp
import pytest
from scipy import sparse

import qpcorrect as qc
from qpcorrect.qp.dispatch import Dispatcher
from qpcorrect.qp.plan import make_plan

N = 60
SOLVERS = "piqp", "daqp", "highs", "qpsolvers:piqp"


def with_bounds_as_rows(seed, others=5):
    """A QP with a known optimum. Some bounds are stated twice, and some also in `ub`."""
    rng = np.random.default_rng(seed)
    factor = rng.normal(size=(N, 2 * N))
    P = factor @ factor.T / N
    x = rng.normal(size=N)
    columns = np.r_[:N, :N, :10]
    signs = np.r_[np.ones(N), -np.ones(N), np.ones(10)]
    singles = np.eye(N)[columns] * (signs * 2.0 ** rng.integers(-3, 4, signs.size))[:, None]
    G = np.vstack([singles, rng.normal(size=(others, N))])
    binds = rng.random(len(G)) < 0.2
    h = G @ x + ~binds
    z_box = np.arange(N) % 9 == 0
    q = -(P @ x + G.T @ binds + z_box)
    return qc.QP(P, q, G, h, ub=np.where(z_box, x, np.inf)), x


def scalings(solution):
    return [attempt.scaling for attempt in solution.attempts]


@pytest.mark.parametrize("store", [np.asarray, sparse.csc_matrix])
@pytest.mark.parametrize("others", [0, 5])
@pytest.mark.parametrize("solver", SOLVERS)
def test_the_multipliers_are_those_of_the_rows(solver, others, store):
    problem, x = with_bounds_as_rows(others, others)
    problem.G = store(problem.G)
    found = qc.solve(problem, solver, tol=1e-7)
    assert found.status == "solved"
    assert "rows as bounds" in scalings(found)[-1]
    assert found.x == pytest.approx(x, abs=1e-5)
    gradient = problem.P @ found.x + problem.q + problem.G.T @ found.z + found.z_box
    assert gradient == pytest.approx(0, abs=1e-6)
    assert found.z @ (problem.h - problem.G @ x) == pytest.approx(0, abs=1e-5)
    assert found.z.min() >= 0


def test_a_start_keeps_its_active_bounds():
    problem, _ = with_bounds_as_rows(1)
    cold = qc.solve(problem, "daqp")
    assert qc.solve(problem, "daqp", start=cold).iterations < cold.iterations / 3


@pytest.mark.parametrize("solver", ["piqp", "daqp"])
def test_a_workspace_follows_the_sides_of_such_rows(solver):
    problem, _ = with_bounds_as_rows(2)
    workspace = qc.Workspace(problem, solver)
    rng = np.random.default_rng(0)
    crossed = problem.h.copy()
    crossed[N] = -100
    loosened = [problem.h + rng.random(problem.h.size) for _ in range(3)]
    for h in *loosened, crossed, problem.h:
        workspace.update(h=h)
        found = workspace.solve()
        if h is crossed:
            assert (found.status, found.certified) == ("infeasible", True)
        else:
            assert len(found.attempts) == 1
            assert found.x == pytest.approx(qc.solve(workspace.problem, "active-set").x, abs=1e-6)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_certificate_is_in_terms_of_the_rows(solver):
    G = np.vstack([2 * np.eye(N), -np.eye(N), -np.ones(N)])
    h = np.r_[np.ones(2 * N), -N]
    found = qc.solve(qc.QP(np.eye(N), np.zeros(N), G, h), solver)
    assert (found.status, found.certified) == ("infeasible", True)
    assert G.T @ found.z == pytest.approx(0, abs=1e-6 * found.z.max())
    assert h @ found.z < 0


def test_a_library_with_its_defaults_gets_the_rows_as_they_are(register):
    seen = []

    class Watching(qc.Backend):
        abilities = qc.Abilities(bounds=True)

        def solve(self, problem, settings, start):
            seen.append(problem.h.size)
            return qc.get_backend("daqp").solve(problem, settings, start)

    problem, _ = with_bounds_as_rows(3)
    plan = make_plan(register("watching", Watching), 1e-6)
    for defaults in False, True:
        Dispatcher(replace(plan, defaults=defaults)).solve(problem)
    assert seen[-2:] == [5, problem.h.size]


def test_full_matrices_that_are_stored_as_sparse_go_to_dense_algebra(monkeypatch):
    factor = np.random.default_rng(0).normal(size=(160, 200))
    P = factor @ factor.T
    problem = qc.QP(sparse.csc_matrix(P), -P @ np.ones(160), lb=np.zeros(160))
    assert problem.is_definite
    qc.solve(qc.QP([[1]], [1]), "piqp")
    monkeypatch.delattr(piqp, "SparseSolver")
    assert qc.solve(problem, "piqp").x == pytest.approx(1)
