"""Rows that join and leave in blocks, against dense linear algebra."""

import numpy as np
import pytest
from qpcorrect_solvers.active_set import blocks, cholesky
from scipy.optimize import nnls

import qpcorrect as qc


@pytest.mark.parametrize("positions", [[], [0], [69], [3, 4, 5, 40, 68, 69], range(70)])
def test_removing_several_members_gives_the_factor_of_the_others(positions):
    rows = np.random.default_rng(0).normal(size=(70, 90))
    factor = cholesky.with_capacity(None, 75)
    factor.U[:70, :70] = np.linalg.cholesky(rows @ rows.T).T
    factor.members[:70] = np.arange(70)
    factor.size[0] = 70
    cholesky.remove_several(*factor, np.array(positions, np.int64))
    kept = np.setdiff1d(np.arange(70), positions)
    assert factor.members[: factor.size[0]].tolist() == kept.tolist()
    expected = np.linalg.cholesky(rows[kept] @ rows[kept].T).T
    np.testing.assert_allclose(np.triu(factor.U[: kept.size, : kept.size]), expected, atol=1e-11)


def test_hundreds_of_active_constraints_give_the_least_distance(monkeypatch):
    rng = np.random.default_rng(1)
    X, V = (np.linalg.qr(np.c_[np.ones(40), rng.normal(size=(40, 23))])[0] for _ in range(2))
    S = rng.normal(size=(24, 24))
    problem = qc.KroneckerQP(X, S, V, np.empty((0, S.size)), np.empty(0), 0.0, 1e-10)
    moved = []
    advance = blocks.advance
    monkeypatch.setattr(
        blocks, "advance", lambda *given: moved.append(advance(*given)) or moved[-1]
    )
    solution = qc.solve(problem)
    assert solution.status == "solved"
    assert sum(moved) > 100

    rows = np.kron(X, V)  # S + δ is the projection of S on a cone, whose polar the rows span
    multipliers, _ = nnls(rows.T, -S.ravel(), maxiter=10**5)
    np.testing.assert_allclose(solution.x.ravel(), rows.T @ multipliers, atol=1e-8)
