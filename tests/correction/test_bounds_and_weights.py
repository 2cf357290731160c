"""A ceiling, weights and moved bases, against dense computations."""

import runpy
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import quadprog
from scipy import io

import qpcorrect as qc

SOLVERS = [
    "active-set",
    "admm",
    "auto",
    "daqp",
    "osqp",
    "quadprog",
    "piqp",
    "clarabel",
    "highs",
    "scs",
    "cvxpy",
    "qpsolvers",
]
(X_POINTS, WX), (V_POINTS, WV) = (np.polynomial.legendre.leggauss(n) for n in (12, 14))
WEIGHTS = 3 * WX, 0.01 * WV


def ringing(rank=4):
    """A disc, cut to a low rank, which passes both 0 and 1."""
    return qc.LowRank.from_matrix(X_POINTS[:, None] ** 2 + (V_POINTS - 0.1) ** 2 < 0.75, rank)


def orthonormal(basis, weights):
    return basis @ np.linalg.inv(np.linalg.cholesky(basis.T * weights @ basis)).T


def dense_optimum(state, method, wx, wv, ceiling):
    V = orthonormal(state.V, wv)
    F = state.full()
    X = np.diag(wx**-0.5) if method == "pp-kl" else orthonormal(state.X, wx)
    G = np.kron(X, V)
    mass = (np.outer(wx, wv).ravel() @ G)[None][: method != "pp-kl"]
    rows = np.vstack([mass, G, -G])
    rhs = np.r_[np.zeros(len(mass)), -F.ravel(), F.ravel() - (ceiling or 1e3)]
    x = quadprog.solve_qp(np.eye(G.shape[1]), np.zeros(G.shape[1]), rows.T, rhs, len(mass))[0]
    return F + (G @ x).reshape(F.shape), np.linalg.norm(x)


def smooth():
    x, v = (np.vander(points, 3) for points in (X_POINTS, V_POINTS))
    return qc.LowRank(x, [[0.3, 0.1, -0.6], [0.2, 0.3, 0.1], [-0.7, 0.1, 1.1]], v)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("method", ["pp-kl", "mmc-pp-s"])
@pytest.mark.parametrize("strategy", ["direct", "lazy"])
@pytest.mark.parametrize(("weights", "ceiling"), [(WEIGHTS, None), (None, 1), (WEIGHTS, 1)])
def test_every_backend_agrees_with_a_dense_solve(solver, method, strategy, weights, ceiling):
    wx, wv = weights or (np.ones(12), np.ones(14))
    given = {"floor": 0, "ceiling": ceiling, "weights": weights, "safeguard": False}
    result = qc.correct(smooth(), method, solver, strategy=strategy, **given)
    state = smooth()
    sides = wx, wv
    F = result.state.full()
    if result.accepted.factor == "L":
        state = qc.LowRank(state.V, state.S.T, state.X)
        sides = wv, wx
        F = F.T
    expected, size = dense_optimum(state, method, *sides, ceiling)
    np.testing.assert_allclose(F, expected, atol=1e-6)
    assert result.delta_norm == pytest.approx(size, rel=1e-6)
    for basis, w in (result.state.X, wx), (result.state.V, wv):
        np.testing.assert_allclose(basis.T * w @ basis, np.eye(3), atol=1e-12)


@pytest.mark.parametrize("method", ["pp-kl", "mmc-pp-s"])
@pytest.mark.parametrize("weights", [None, WEIGHTS])
@pytest.mark.parametrize("rank", [1, 2, 4])
def test_moved_bases_are_never_worse_and_report_the_whole_change(method, weights, rank):
    state = ringing(rank)
    wx, wv = weights or (np.ones(12), np.ones(14))
    given = {"floor": 0.01, "ceiling": 1, "weights": weights, "max_rank": rank}
    fixed, moved = (qc.correct(state, method, move_bases=m, **given) for m in (False, True))
    F = moved.state.full()
    change = F - state.full()
    assert 0.01 - 1e-10 <= F.min() <= F.max() <= 1 + 1e-10
    assert moved.delta_norm == pytest.approx(np.sqrt(wx @ change**2 @ wv))
    assert moved.delta_norm <= fixed.delta_norm * (1 + 1e-12)
    assert method == "pp-kl" or abs(wx @ change @ wv) < 1e-11


def test_the_safeguard_finds_a_profile_under_the_ceiling():
    profile = np.where(V_POINTS > 0.3, 0.95, 0.05)
    weighted_powers = [WV * V_POINTS**p for p in range(4)]
    moments = [qc.Moment(WX, b, 2 * b @ profile) for b in weighted_powers]
    given = {"floor": 0, "ceiling": 1, "weights": (WX, WV), "conserve": moments}
    F = qc.correct(qc.LowRank(np.ones(12), 1, V_POINTS**2), **given).state.full()
    assert -1e-10 <= F.min() <= F.max() <= 1 + 1e-10
    assert [m.a @ F @ m.b for m in moments] == pytest.approx([m.value for m in moments])
    with pytest.raises(qc.CorrectionError, match=r"no F between floor = 0 and ceiling = 0\.1"):
        qc.correct(ringing(), **given | {"ceiling": 0.1})


def test_an_invariant_sees_factors_that_are_orthonormal_in_the_weights():
    squares = qc.Invariant(lambda state: ((state.S**2).sum(), 2 * state.S))
    F = qc.correct(smooth(), weights=WEIGHTS, conserve=[squares]).state.full()
    assert WX @ F**2 @ WV == pytest.approx(WX @ smooth().full() ** 2 @ WV, rel=1e-10)


@pytest.mark.parametrize(
    ("case", "t_end", "bound"),
    [("two-stream", 40, 2.5), ("bump-on-tail", 30, 1.5), ("strong-landau", 30, 1.5)],
)
def test_moved_bases_come_near_the_least_possible_change(case, t_end, bound):
    run = qc.simulate(case, t_end=t_end, correction="none", dt=0.1)
    moments = [qc.Moment(np.ones(128), b) for b in (np.ones(128), run.v)]
    result = qc.correct(run.state, conserve=moments, move_bases=True)
    assert result.state.rank == run.state.rank
    assert result.delta_norm < bound * np.linalg.norm(run.state.full().clip(max=0))


@pytest.mark.slow
def test_moving_the_bases_does_not_form_the_matrix():
    x = np.linspace(-1, 1, 3000)
    state = qc.LowRank(np.c_[x**0, x], [1, 1.1], np.c_[x**0, x])
    qc.correct(ringing(), move_bases=True)
    tracemalloc.start()
    result = qc.correct(state, move_bases=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.min_f > 0
    assert peak < 8 * 3000**2 / 2


@pytest.mark.parametrize("method", ["pp-kl", "mmc-pp-s"])
def test_the_problem_is_saved_with_its_ceiling_and_weights(tmp_path, method):
    attempt = qc.correct(smooth(), method, ceiling=1, weights=WEIGHTS).accepted
    qc.save_problem(attempt.problem, tmp_path / "p.npz")
    np.testing.assert_allclose(qc.solve(qc.load_problem(tmp_path / "p.npz")).x, attempt.solution.x)


@pytest.mark.parametrize("form", ["F", "U S V", "U S Vt", "U s Vh"])
@pytest.mark.parametrize("suffix", ["npz", "mat"])
def test_files_as_an_svd_leaves_them(cli, form, suffix):
    F = smooth().full()[:, :12]  # square, so only names can tell
    U, s, Vt = np.linalg.svd(F)
    known = {"F": F, "U": U, "s": s, "S": np.diag(s), "V": Vt.T, "Vt": Vt, "Vh": Vt}
    arrays = {name: known[name] for name in form.split()} | {"wx": WX, "wv": WV[:12]}
    if suffix == "npz":
        np.savez("in.npz", **arrays)
    else:
        io.savemat("in.mat", arrays)
    assert cli("correct", f"in.{suffix}", "--out", "out.npz", "--ceiling", 1)[0] == 0
    found = qc.LowRank(**np.load("out.npz")).full()
    assert found.max() <= 1 + 1e-10
    assert np.abs(found - F).max() < 0.4
    assert WX @ found @ WV[:12] == pytest.approx(WX @ F @ WV[:12], rel=1e-12)


@pytest.mark.parametrize("given", [{"floor": 0}, {"method": "pp-kl"}])
def test_data_far_under_the_tolerance_get_a_warning(given):
    state = smooth()
    with pytest.warns(UserWarning, match="unit of F"):
        qc.correct(qc.LowRank(state.X, 1e-12 * state.S, state.V), **given)


@pytest.mark.parametrize(
    "given",
    [{"weights": WX}, {"weights": (WV, WX)}, {"weights": (0 * WX, WV)}, {"ceiling": -1}],
)
def test_wrong_weights_or_bounds_are_refused(given):
    with pytest.raises(qc.InputError, match=next(iter(given))):
        qc.correct(smooth(), **given)


def test_hundreds_of_active_constraints(data):
    paths = sorted(data("corrections-hard").glob("*.npz"))
    assert paths
    for path in paths:
        stored = dict(np.load(path))
        state = qc.LowRank(*(stored[name] for name in "XSV"))
        a = stored["moment_a"]
        a = np.broadcast_to(a.reshape(len(a), -1), (len(a), stored["moment_value"].size))
        moments = list(map(qc.Moment, a.T, stored["moment_b"].T, stored["moment_value"]))
        result = qc.correct(state, conserve=moments, safeguard=False)
        assert result.delta_norm == pytest.approx(stored["delta"], rel=1e-7)


def test_the_phase_field_example():
    found = runpy.run_path(Path(__file__).parents[2] / "examples" / "phase_field.py")
    before = found["before"]
    after = found["after"]
    weights = found["weights"]
    assert before.min() < -0.01 < -1e-10 <= after.min() < after.max() <= 1 + 1e-10 < before.max()
    assert weights @ after @ weights == pytest.approx(weights @ before @ weights, rel=1e-12)
