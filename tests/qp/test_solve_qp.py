"""`solve_qp`, and the one compiled call that it shares with `solve` and `Workspace`."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import qpcorrect as qc
from qpcorrect.compiling.interpreting import interpret
from qpcorrect.qp.general.dense import NO_VECTOR, plain_parts

P = np.array([[2.0, 1], [1, 2]])
Q = np.array([-3.0, 0])
G = np.array([[-1.0, -1]])
H = np.array([-2.0])
X = [2.5, -0.5]
KINDS = "plain", "badly scaled", "degenerate", "infeasible", "singular"


def generated(kind, seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 20)
    factor = rng.normal(size=(n, n // 2 if kind == "singular" else n + 2))
    inside = rng.normal(size=n)
    G = rng.normal(size=(2 * n, n))
    A = rng.normal(size=(seed % 3 * n // 4, n))
    h = G @ inside + rng.uniform(0, 1, len(G))
    if kind == "degenerate":  # repeated rows, and more that meet in one point than it has entries
        G = np.vstack([G, 2 * G[:n]])
        h = G @ inside
    elif kind == "infeasible":
        G = np.vstack([G, -G[:2].sum(axis=0)])
        h = np.r_[h, -h[:2].sum() - 0.1]
    units = np.ones(n)
    rows = np.ones(len(G))
    cost = 1.0
    if kind == "badly scaled":
        units = 10 ** rng.uniform(-3, 3, n)
        rows = 10 ** rng.uniform(-4, 4, len(G))
        cost = 10 ** rng.uniform(-8, 8)
    factor *= units[:, None]
    return (
        cost * factor @ factor.T,
        cost * units * 5 * rng.normal(size=n),
        rows[:, None] * G * units,
        rows * h,
        A * units,
        A @ inside,
        (inside - 2) / units,
        np.where(rng.random(n) < 0.7, (inside + 2) / units, 1e20),
    )


class ByTheFullPath(qc.Backend):
    """Our solver, which as a registered one gets no compiled call."""

    abilities = qc.Abilities(unscaled=("general",))

    def solve(self, problem, settings, start):
        return qc.get_backend("active-set").solve(problem, settings, start)


@pytest.mark.parametrize("kind", KINDS)
def test_the_one_call_and_the_full_path_agree(kind, register):
    full_path = register("full", ByTheFullPath)
    for seed in range(40):
        parts = generated(kind, seed)
        problem = qc.QP(*(part.tolist() for part in parts))  # lists get the full check too
        expected = qc.solve(problem, full_path, refine=True)
        x = qc.solve_qp(*parts)
        solution = qc.solve(qc.QP(*parts))
        assert solution.status == ("infeasible" if kind == "infeasible" else "solved")
        assert solution.status == expected.status
        if kind == "infeasible":
            assert x is None
            continue
        assert (
            qc.verify(problem, solution.x, solution.z, solution.y, solution.z_box).status
            == "solved"
        )
        np.testing.assert_allclose(x, expected.x, rtol=1e-6, atol=1e-8 * np.abs(x).max())


@pytest.mark.parametrize("kind", KINDS)
def test_the_interpreted_call_has_the_verdict_of_the_compiled_one(kind):
    kernel = qc.get_backend("active-set")._compiled_call.kernel
    for seed in range(6):
        parts = plain_parts(*generated(kind, seed))
        n = parts[1].size
        answers = np.zeros((2, 2 * n + parts[3].size + parts[5].size))
        passes, *_ = kernel(*parts, 1e-9, NO_VECTOR, answers[0])
        passes_interpreted, *_ = interpret(kernel, *parts, 1e-9, NO_VECTOR, answers[1])
        assert passes_interpreted == passes
        assert passes == (kind not in ("infeasible", "singular"))
        if passes:
            np.testing.assert_allclose(answers[1, :n], answers[0, :n], rtol=1e-6)


def test_the_quick_check_derives_what_the_full_one_does():
    for seed in range(20):
        parts = generated("badly scaled", seed)
        quick = qc.QP(*parts)
        full = qc.QP(*(part.tolist() for part in parts))
        assert quick.sizes == full.sizes
        assert quick.is_definite == full.is_definite
        for ours, theirs in zip(quick.form, full.form, strict=True):
            np.testing.assert_array_equal(ours, theirs)


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(
    "convert",
    [
        np.ndarray.tolist,
        np.asfortranarray,
        read_only,
        lambda array: array.astype(int),
        lambda array: array.astype(np.float32),
        lambda array: array.astype(">f8"),
        lambda array: np.repeat(array, 2, axis=-1)[..., ::2],
        lambda array: sparse.csr_matrix(array) if array.ndim == 2 else array[:, None],
    ],
)
def test_every_kind_of_array_is_taken(convert):
    np.testing.assert_allclose(qc.solve_qp(*map(convert, (P, Q, G, H))), X)


def test_labels_are_aligned():
    labelled = pd.DataFrame(P, ["a", "b"], ["a", "b"])
    np.testing.assert_allclose(qc.solve_qp(labelled, pd.Series(Q[::-1], ["b", "a"]), G, H), X)


def test_the_arrays_are_left_as_they_are():
    rounded = P + 1e-14 * np.eye(2, k=1)
    parts = rounded, Q, G, H, None, None, np.full(2, -1e20), np.full(2, 1e20)
    before = [None if part is None else part.copy() for part in parts]
    np.testing.assert_allclose(qc.solve_qp(*parts), X)
    np.testing.assert_equal(list(parts), before)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"q": np.array([np.nan, 0])}, "q holds NaN"),
        ({"h": np.array([np.nan])}, "h holds NaN"),
        ({"lb": np.array([np.nan, 0])}, "lb holds NaN"),
        ({"G": np.array([[np.inf, 0]])}, "G holds an infinite"),
        ({"h": np.array([-np.inf])}, "h holds -inf"),
        ({"q": np.zeros(3)}, "q must have length 2"),
        ({"h": None}, "belong together"),
        ({"ub": np.zeros(3)}, "ub must have length 2"),
        ({"P": np.triu(P)}, "not symmetric"),
        ({"P": -P}, "non-convex"),
        ({"P": P + 0j}, "real numbers"),
        ({"initvals": np.zeros(3)}, "initvals"),
        ({"tol": -1.0}, "tol"),
        ({"solver": "dapq"}, "daqp"),
        ({"eps_abs": 1e-3}, "eps_abs"),
    ],
)
def test_wrong_input_gets_the_usual_error(change, cause):
    with pytest.raises(qc.InputError, match=cause):
        qc.solve_qp(**{"P": P, "q": Q, "G": G, "h": H} | change)


def test_another_solver_gets_its_options_and_its_start(capsys):
    x = qc.solve_qp(P, Q, G, H, solver="osqp", initvals=X, verbose=True, tol=1e-6, rho=1.0)
    np.testing.assert_allclose(x, X, atol=1e-5)
    assert "solved by osqp" in capsys.readouterr().out
    assert qc.solve_qp(P, Q, G, H, solver="osqp", max_iter=1, polishing=False) is None
