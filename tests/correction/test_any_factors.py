import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import dented

import qpcorrect as qc

METHODS = ["pp-kl", "mmc-pp-s"]


@settings(max_examples=150)
@given(
    st.integers(0, 10**6),
    st.integers(2, 40),
    st.integers(3, 40),
    st.integers(1, 7),
    st.integers(1, 7),
    st.booleans(),
    st.none() | st.integers(1, 8),
)
def test_the_safeguard_corrects_whatever_has_attainable_moments(
    seed, rows, columns, left, right, tails, cap
):
    rng = np.random.default_rng(seed)
    v = np.linspace(-8, 8, columns)
    X = rng.normal(size=(rows, left))
    V = rng.normal(size=(columns, right))
    state = qc.LowRank(X, rng.normal(size=(left, right)), V * np.exp(-tails * v[:, None] ** 2 / 2))
    witness = 1e-8 + rng.uniform(0, 1, columns) ** 8  # the mean row of some positive F
    targets = rows * witness.sum(), rows * witness @ v
    moments = [
        qc.Moment(np.ones(rows), b, value) for b, value in zip((v**0, v), targets, strict=True)
    ]
    conserved = qc.correct(state, conserve=moments, max_rank=cap)
    for result in conserved, qc.correct(state, "pp-kl", max_rank=cap):
        F = result.state.full()
        assert F.min() >= 9e-10
        assert max(result.state.S.shape) <= (cap or max(left, right) + 2)
        assert result.delta_norm == pytest.approx(
            np.linalg.norm(F - state.full()), rel=1e-8, abs=1e-12
        )
    F = conserved.state.full()
    np.testing.assert_allclose(
        [F.sum(), F.sum(axis=0) @ v],
        targets,
        rtol=0,
        atol=1e-11 * max(targets[0], np.abs(state.full()).sum()),
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("unit", [1e-14, 1e18])
@pytest.mark.parametrize("solver", ["active-set", "osqp"])
def test_a_change_of_unit_changes_nothing_else(method, unit, solver):
    state = dented()
    plain = qc.correct(state, method, solver)
    scaled = qc.correct(
        qc.LowRank(state.X, unit * state.S, state.V),
        method,
        solver,
        floor=1e-9 * unit,
        tol=1e-10 * unit,
    )
    np.testing.assert_allclose(scaled.state.full() / unit, plain.state.full(), atol=1e-10)
    assert scaled.solves.status.tolist() == plain.solves.status.tolist()


@pytest.mark.parametrize("method", METHODS)
def test_only_the_spans_of_the_factors_matter(method):
    state = dented()
    mix = np.random.default_rng(0).normal(size=(5, 5)) * 10.0 ** np.arange(5)
    before = state.X.copy()
    mixed = qc.LowRank(state.X @ mix, np.linalg.solve(mix, state.S), state.V)
    np.testing.assert_allclose(
        qc.correct(mixed, method).state.full(), qc.correct(state, method).state.full(), atol=1e-9
    )
    np.testing.assert_array_equal(state.X, before)


@pytest.mark.parametrize("method", METHODS)
def test_rank_deficient_factors(method):
    state = dented()
    doubled = qc.LowRank(np.c_[state.X, state.X], np.r_[state.S, 0 * state.S], state.V)
    result = qc.correct(doubled, method)
    assert result.state.full().min() >= 9e-10
    assert result.delta_norm <= qc.correct(state, method).delta_norm * (1 + 1e-9)


@pytest.mark.parametrize("solver", ["active-set", "quadprog", "daqp"])
def test_dependent_and_void_moments(solver):
    state = dented()
    v = np.linspace(-1, 1, 31)
    ones = np.ones(24)
    weights = [v**0, v, 2 + 3 * v, v**2, 0 * v, v]
    F = qc.correct(
        state, solver=solver, conserve=[qc.Moment(ones, b) for b in weights]
    ).state.full()
    np.testing.assert_allclose(np.array(weights) @ (F - state.full()).sum(axis=0), 0, atol=1e-11)
    assert F.min() >= 9e-10


def test_an_invariant_that_does_not_converge_is_an_error():
    def misleading(state):
        return state.S.sum(), 1e3 * np.ones(state.S.shape)

    with pytest.raises(qc.CorrectionError, match="did not converge"):
        qc.correct(dented(), conserve=[qc.Invariant(misleading, 100.0)])


ONES = np.ones(24), np.ones(31)


@pytest.mark.parametrize(
    ("keywords", "error", "words"),
    [
        ({"tol": 1e-20}, qc.InputError, "below the rounding"),
        ({"conserve": [qc.Moment(*ONES, -1)]}, qc.CorrectionError, "no positive F"),
        (
            {"conserve": [qc.Moment(*ONES, 1), qc.Moment(ONES[0], np.arange(31), 99)]},
            qc.CorrectionError,
            "no positive F",
        ),
        (
            {"conserve": [qc.Moment(np.arange(24), ONES[1], -1)]},
            qc.CorrectionError,
            "no positive F",
        ),
        (
            {"conserve": [qc.Moment(*ONES, 1), qc.Moment(*ONES, 2)]},
            qc.CorrectionError,
            "contradict",
        ),
        ({"conserve": [qc.Moment([1], [1])]}, qc.InputError, "a of length 24"),
        ({"conserve": [qc.Moment(*ONES)], "method": "pp-kl"}, qc.InputError, "conserves nothing"),
        ({"method": "mmc"}, qc.InputError, "unknown method"),
        ({"rank": -1}, qc.InputError, "rank must be"),
    ],
)
def test_what_cannot_be_done_says_why(keywords, error, words):
    with pytest.raises(error, match=words):
        qc.correct(dented(), **keywords)


@pytest.mark.parametrize(
    ("factors", "words"),
    [
        (([[1, 2]], [[1]], [[1]]), "S must have shape"),
        (([np.nan], 1, [1]), "X holds NaN"),
        (([], 1, [1]), "X must be a matrix"),
    ],
)
def test_bad_factors(factors, words):
    with pytest.raises(qc.InputError, match=words):
        qc.LowRank(*factors)


def with_tails(size=1.0):
    x = np.linspace(0, 6.28, 64)
    v = np.linspace(-8, 8, 128)
    V = np.exp(-(v[:, None] ** 2) / 2) * np.vander(v, 3, increasing=True)
    return qc.LowRank(np.c_[x**0, np.cos(x), np.sin(x)], size * np.array([1, 0.5, 0.1]), V), v


@pytest.mark.parametrize("count", [5, 6, 13, 16, 23])
def test_many_nearly_dependent_moments(count):
    state, v = with_tails()
    witness = np.maximum(state.full(), 1e-7)
    powers = np.vander(v / 8, count).T
    targets = powers @ witness.sum(axis=0)
    result = qc.correct(
        state, conserve=list(map(qc.Moment, [np.ones(64)] * count, powers, targets))
    )
    F = result.state.full()
    assert F.min() >= 9e-10
    np.testing.assert_allclose(powers @ F.sum(axis=0), targets, rtol=0, atol=1e-12 * witness.sum())
    assert result.delta_norm < np.linalg.norm(state.full())


@pytest.mark.parametrize("size", [1, 1.3, 2, 5])
def test_five_moments_as_the_state_has_them(size):
    state, v = with_tails(size)
    moments = [qc.Moment(np.ones(64), v**p) for p in range(5)]
    assert qc.correct(state, conserve=moments).state.full().min() >= 9e-10


def test_dependent_targets_far_above_the_state():
    state, v = with_tails(1e-3)
    profile = 64 * np.exp(-((v - 1) ** 2) / 2) + 1e-5
    moments = [qc.Moment(np.ones(64), b, profile @ b) for b in (v**0, v, 3 + v)]
    assert qc.correct(state, conserve=moments).state.full().sum() == pytest.approx(profile.sum())


def test_a_unit_whose_squares_underflow_is_refused():
    with pytest.raises(qc.InputError, match="change its unit"):
        qc.correct(with_tails(1e-160)[0], floor=1e-169, tol=1e-170)
