"""`Corrector("sqrt")`, against dense computations."""

import tracemalloc

import numpy as np
import pytest

import qpcorrect as qc

x = np.linspace(0, 1, 40)
v = np.linspace(-4, 4, 50)
F = np.exp(-((v - 2 * np.sin(6 * x[:, None])) ** 2))
STATE = qc.LowRank.from_matrix(F, 5)  # it is negative in places


def test_the_root_is_the_truncated_root_of_the_positive_part():
    result = qc.correct(STATE, "sqrt", max_rank=8, conserve=[])
    U, s, Vt = np.linalg.svd(np.sqrt(STATE.full().clip(0)))
    dense = ((U[:, :8] * s[:8]) @ Vt[:8]) ** 2
    assert np.linalg.norm(result.state.full() - dense) < 0.05 * np.linalg.norm(dense - STATE.full())
    assert result.violation == pytest.approx(-STATE.full().min())
    assert result.delta_norm == pytest.approx(np.linalg.norm(result.state.full() - STATE.full()))


@pytest.mark.parametrize("solver", ["active-set", "osqp", "quadprog"])
@pytest.mark.parametrize("weights", [None, (1 + x, 1 + v**2)])
def test_moments_are_restored_by_logged_qps(solver, weights):
    moments = [qc.Moment(np.ones(40), np.ones(50)), qc.Moment(x, v**2)]
    corrector = qc.Corrector("sqrt", max_rank=6, conserve=moments, weights=weights, solver=solver)
    result = corrector(STATE)
    corrected = result.state.full()
    assert corrected.min() >= 0
    for a, b in ((moment.a, moment.b) for moment in moments):
        assert a @ corrected @ b == pytest.approx(a @ STATE.full() @ b, rel=1e-11)
    assert set(result.solves.solver) == {solver}
    assert set(result.solves.status) == {"solved"}


def test_a_nonlinear_invariant_is_restored():
    squares = qc.Invariant(lambda state: ((state.S**2).sum(), 2 * state.S))
    corrected = qc.correct(STATE, "sqrt", max_rank=6, conserve=[squares]).state.full()
    assert np.linalg.norm(corrected) == pytest.approx(np.linalg.norm(STATE.full()), rel=1e-11)


def test_the_expanded_square_is_f_at_a_triangular_rank():
    squared = qc.correct(STATE, "sqrt", max_rank=6).state
    assert squared.expanded().rank == 21
    np.testing.assert_allclose(squared.expanded().full(), squared.full(), atol=1e-13)


def test_f_is_never_stored():
    grid = np.linspace(-3, 3, 4000)
    bumps = np.exp(-((grid[:, None] - [-1, 1]) ** 2))
    state = qc.LowRank(bumps, np.eye(2), bumps)
    tracemalloc.start()
    qc.correct(state, "sqrt", max_rank=4)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 8 * grid.size**2 / 4


def test_a_state_without_a_positive_entry_is_refused():
    with pytest.raises(qc.CorrectionError):
        qc.correct(qc.LowRank.from_matrix(-F, 1), "sqrt", max_rank=3)


def toggle_switch(P):
    """The right-hand side of a chemical master equation, in which two counts repress each other."""
    count = np.arange(51)
    change = np.zeros_like(P)
    for p, out in (P, change), (P.T, change.T):
        births = (0.4 / (0.4 + count) * p)[:-1]
        deaths = (0.05 * count[:, None] * p)[1:]
        out[1:] += births - deaths
        out[:-1] += deaths - births
    return change


def test_correcting_every_step_of_a_master_equation_beats_truncation():
    def final(after_step):
        i, j = np.ogrid[:51, :51]
        P = np.exp(-((i - 30) ** 2 + (j - 5) ** 2) / 4)
        P /= P.sum()
        for _ in range(1000):
            stage = P
            for share in 4, 3, 2, 1:  # RK4, for a linear equation
                stage = P + 0.2 / share * toggle_switch(stage)
            P = after_step(stage)
        return P

    corrector = qc.Corrector("sqrt", max_rank=8, floor=0, tol=1e-14)
    exact = final(lambda P: P)
    truncated = final(lambda P: qc.LowRank.from_matrix(P, 8, tol=0).full())
    rooted = final(lambda P: corrector(qc.LowRank.from_matrix(P, tol=0)).state.expanded().full())
    assert np.linalg.norm(rooted - exact) < 0.5 * np.linalg.norm(truncated - exact)
    assert rooted.sum() == pytest.approx(1, abs=1e-11)
