import numpy as np
import pytest
from oracles import least_distance
from samples import FIVE, Denies, Hangs, dented
from scipy.linalg import null_space

import qpcorrect as qc

FLOOR = 1e-9


@pytest.mark.parametrize("strategy", ["direct", "lazy"])
@pytest.mark.parametrize("solver", [*FIVE, "admm"])
def test_pp_kl_is_the_projection_of_each_row(solver, strategy):
    state = dented()
    F = state.full()
    V = np.linalg.qr(state.V)[0]
    expected = F + np.array([least_distance(-V, row - FLOOR) for row in F]) @ V.T
    result = qc.correct(state, "pp-kl", solver, strategy=strategy)
    np.testing.assert_allclose(result.state.full(), expected, atol=1e-7)
    assert result.delta_norm == pytest.approx(np.linalg.norm(result.state.full() - F))
    assert result.min_f == pytest.approx(result.state.full().min(), abs=1e-14)
    assert result.solves.n_qps.tolist() == [(F.min(axis=1) < FLOOR).sum()]


@pytest.mark.parametrize("strategy", ["direct", "lazy"])
@pytest.mark.parametrize("solver", [*FIVE, "admm"])
def test_mmc_pp_s_is_the_projection_with_the_dense_matrix(solver, strategy):
    state = dented(depth=0.2)
    F = state.full()
    basis = np.kron(np.linalg.qr(state.X)[0], np.linalg.qr(state.V)[0])
    free = basis @ null_space(basis.sum(axis=0)[None])
    expected = F.ravel() + free @ least_distance(-free, F.ravel() - FLOOR)
    result = qc.correct(state, "mmc-pp-s", solver, strategy=strategy, safeguard=False)
    np.testing.assert_allclose(result.state.full().ravel(), expected, atol=1e-7)
    assert result.state.full().sum() == pytest.approx(F.sum(), rel=1e-14)


@pytest.mark.parametrize("solver", [*FIVE, "admm"])
def test_the_recorded_states(data, solver):
    paths = sorted(data("corrections").glob("*.npz"))
    assert len(paths) == 14
    slack = 1e-2 if solver in ("osqp", "cvxpy") else 1e-6
    for path in paths:
        saved = dict(np.load(path))
        state = qc.LowRank(saved["X"], saved["S"], saved["V"])
        v = saved["v"]
        ones = np.ones(len(state.X))
        moments = [qc.Moment(ones, v**0, saved["total"]), qc.Moment(ones, v, saved["flow"])]
        method = ["pp-kl", None] if "pp-kl" in path.name else ["mmc-pp-s", moments]
        result = qc.correct(state, method[0], solver, conserve=method[1], safeguard=False)
        F = result.state.full()
        assert result.solves.status.tolist() == ["solved"], path.name
        assert F.min() >= 9e-10
        assert (
            saved["delta_low"] * (1 - slack)
            <= result.delta_norm
            <= saved["delta_high"] * (1 + slack)
        )
        if method[1]:
            np.testing.assert_allclose(
                [F.sum(), F.sum(axis=0) @ v],
                [saved["total"], saved["flow"]],
                rtol=0,
                atol=1e-12 * saved["total"],
            )


@pytest.mark.parametrize("method", ["pp-kl", "mmc-pp-s"])
def test_a_positive_state_is_left_as_it_is(method):
    state = dented(depth=-0.1)
    result = qc.correct(state, method)
    assert result.delta_norm == 0
    assert len(result.solves) == 0
    np.testing.assert_allclose(result.state.full(), state.full(), atol=1e-14)


def test_pp_kl_switches_side_and_stays():
    state = qc.LowRank([1, 2, 3], 1, [1, -0.1, 1])  # no multiple of V is positive
    corrector = qc.Corrector("pp-kl", safeguard=False)
    first = corrector(state).solves
    second = corrector(state).solves
    assert first[["factor", "status", "certified"]].values.tolist() == [
        ["K", "infeasible", True],
        ["L", "solved", False],
    ]
    assert second.factor.tolist() == ["L"]


def test_the_rank_grows_from_the_reserve_and_stops_at_the_cap():
    x = np.linspace(-1, 1, 9)
    state = qc.LowRank(np.c_[x, x**0], [2, 0.5], np.c_[x, x**0])  # its leading term changes sign
    result = qc.correct(state, rank=1, safeguard=False)
    assert result.solves[["rank", "status"]].values.tolist() == [[1, "infeasible"], [2, "solved"]]
    assert result.delta_norm == pytest.approx(
        np.linalg.norm(result.state.full() - 2 * np.outer(x, x))
    )
    with pytest.raises(qc.CorrectionError, match="safeguard") as caught:
        qc.correct(state, rank=1, max_rank=1, safeguard=False)
    assert caught.value.solves.status.tolist() == ["infeasible"]


def test_a_fallback_is_used_only_if_named_and_is_logged(register):
    denies = register("denies", Denies)
    solves = qc.correct(dented(), solver=denies, fallback="daqp").solves
    assert solves[["solver", "status"]].values.tolist() == [
        ["denies", "infeasible"],
        ["daqp", "solved"],
    ]
    with pytest.raises(qc.CorrectionError) as caught:
        qc.correct(dented(), solver=denies)
    assert set(caught.value.solves.solver) == {"denies"}


def test_the_time_limit_holds_in_a_correction(register):
    result = qc.correct(dented(), solver=register("hangs", Hangs), fallback="daqp", time_limit=0.5)
    assert result.solves.status.tolist() == ["time-limit", "solved"]


@pytest.mark.parametrize("method", ["pp-kl", "mmc-pp-s"])
def test_a_corrector_starts_warm(method):
    corrector = qc.Corrector(method, safeguard=False)
    state = dented(rank=9, depth=0.5)
    cold = corrector(state)
    warm = corrector(state)
    assert warm.solves.iterations.sum() < cold.solves.iterations.sum() / 4
    assert warm.delta_norm == pytest.approx(cold.delta_norm)


@pytest.mark.parametrize("method", ["pp-kl", "mmc-pp-s"])
def test_large_corrections_do_not_depend_on_threads_or_on_screening(method, threads_used):
    state = dented(rows=2100, columns=1100, rank=6, depth=0.3)
    results = []
    for count in 1, 2:
        with qc.threads(count):
            results.append(qc.correct(state, method))
        assert (len(threads_used) > 1) == (count > 1)
    np.testing.assert_array_equal(results[0].state.S, results[1].state.S)
    assert results[0].state.full().min() >= 9e-10
    direct = qc.correct(state, method, strategy="direct")
    assert direct.delta_norm == pytest.approx(results[0].delta_norm, rel=1e-8)


@pytest.mark.parametrize("method", ["pp-kl", "mmc-pp-s"])
def test_ctrl_c_at_any_moment_is_neither_lost_nor_disguised(method, interrupt):
    state = dented(rows=300, columns=150, rank=8, depth=0.5)
    qc.correct(state, method)
    for seconds in np.linspace(1e-4, 5e-3, 100):
        interrupt(lambda: qc.correct(state, method), seconds)
