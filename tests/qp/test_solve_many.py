"""`solve_many`: its answers, its shapes, and what one bad QP costs."""

import _thread
import signal
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, sparse

import qpcorrect as qc
from qpcorrect.qp.many.stacks import Stacks

NAMES = "P", "q", "G", "h", "A", "b", "lb", "ub"


def stacked(count, n=4, seed=0):
    """Every part as a stack. Any mix of their entries is feasible."""
    rng = np.random.default_rng(seed)
    factors = rng.normal(size=(count, n, n + 2))
    return {
        "P": factors @ factors.transpose(0, 2, 1),
        "q": 5 * rng.normal(size=(count, n)),
        "G": rng.normal(size=(count, 6, n)),
        "h": rng.uniform(0.5, 1, (count, 6)),
        "A": rng.normal(size=(count, 1, n)) + 2 * np.eye(1, n),
        "b": 0.01 * rng.normal(size=(count, 1)),
        "lb": -rng.uniform(0.3, 1, (count, n)),
        "ub": rng.uniform(0.3, 1, (count, n)),
    }


@pytest.mark.parametrize("solver", ["auto", "piqp"])
@pytest.mark.parametrize("own", [NAMES, ("q", "h"), *((name,) for name in NAMES)], ids="+".join)
def test_any_part_may_be_a_stack(own, solver):
    stacks = stacked(5)
    many = qc.solve_many(**{n: s if n in own else s[0] for n, s in stacks.items()}, solver=solver)
    assert list(many.status) == ["solved"] * 5
    for k, one in enumerate(many):
        problem = qc.QP(**{n: s[k if n in own else 0] for n, s in stacks.items()})
        expected = qc.solve(problem, "daqp")
        for name in "x", "z", "y", "z_box", "objective":
            assert getattr(many, name)[k] == pytest.approx(getattr(expected, name), abs=1e-6)
            assert np.array_equal(getattr(one, name), getattr(many, name)[k])
        assert one.solver == {"auto": "active-set"}.get(solver, solver)


def test_non_negative_least_squares_agree_with_scipy():
    rng = np.random.default_rng(1)
    M = rng.uniform(size=(12, 5))
    pixels = rng.normal(size=(600, 12))
    many = qc.solve_many(M.T @ M, -pixels @ M, lb=np.zeros(5))
    expected = np.array([optimize.nnls(M, pixel)[0] for pixel in pixels])
    assert many.x == pytest.approx(expected, abs=1e-9)


def drifting(count):
    """QPs that share their matrices, and so can each start from the one before."""
    first = {name: stack[0] for name, stack in stacked(1).items()}
    walk = 0.1 * np.random.default_rng(2).normal(size=(count, 4)).cumsum(axis=0)
    return first | {"q": first["q"] + walk}


@pytest.mark.parametrize("make", [stacked, drifting])
def test_the_threads_change_no_bit(make):
    with qc.threads(1):
        one = qc.solve_many(**make(1500))
    with qc.threads(3):
        three = qc.solve_many(**make(1500))
    assert (one.status == "solved").all()
    assert np.array_equal(one.x, three.x)
    assert np.array_equal(one.z, three.z)


def test_a_start_from_the_neighbour_saves_iterations_and_changes_only_rounding():
    parts = drifting(300)
    many = qc.solve_many(**parts)
    alone = [qc.solve(qc.QP(**parts | {"q": q})) for q in parts["q"]]
    assert many.x == pytest.approx(np.array([one.x for one in alone]), abs=1e-12)
    assert sum(one.iterations for one in many) < sum(one.iterations for one in alone) / 4


def test_sides_that_come_and_go_change_the_rows_that_are_kept():
    rng = np.random.default_rng(3)
    parts = drifting(200)
    for name, none in ("h", np.inf), ("lb", -np.inf), ("ub", np.inf):
        is_off = rng.random((200, parts[name].size)) < 0.05
        parts[name] = np.where(is_off, none, parts[name])
    parts["lb"][::7, 1] = parts["ub"][::7, 1] = 0.0
    many = qc.solve_many(**parts)
    for k, one in enumerate(many):
        own = {name: parts[name][k] for name in ("q", "h", "lb", "ub")}
        assert one.x == pytest.approx(qc.solve(qc.QP(**parts | own), "daqp").x, abs=1e-7)


@pytest.mark.parametrize("solver", ["auto", "daqp"])
def test_a_bad_problem_costs_only_its_row(solver):
    stacks = stacked(8)
    good = qc.solve_many(**stacks)
    stacks["q"][1, 2] = np.nan
    stacks["P"][3] *= -1
    stacks["b"][4] = 100
    stacks["P"][6] = 0  # an LP, which the compiled loop leaves to the full way
    many = qc.solve_many(**stacks, solver=solver)
    bad = {1: "error", 3: "error", 4: "infeasible"}
    assert list(many.status) == [bad.get(k, "solved") for k in range(8)]
    assert "q holds NaN" in many[1].message
    assert "non-convex" in many[-5].message
    assert many[4].certified
    for part in many.x, many.z, many.y, many.z_box, many.objective:
        assert np.isnan(part[list(bad)]).all()
    assert many.x[[0, 2, 5, 7]] == pytest.approx(good.x[[0, 2, 5, 7]], abs=1e-7)
    _, q, G, h, A, b, lb, ub = (stack[6] for stack in stacks.values())
    expected = optimize.linprog(q, G, h, A, b, np.c_[lb, ub]).fun
    assert many.objective[6] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"P": -np.eye(2)}, "non-convex"),
        ({"lb": [np.nan, 0]}, "lb holds NaN"),
        ({"q": np.ones((3, 5))}, "q must have length 2"),
        ({"ub": np.ones((4, 2))}, "3 in q, 4 in ub"),
        ({"G": np.ones((3, 1, 2))}, r"\bh\b"),
        ({"P": np.ones((3, 2, 4))}, "square"),
        ({"q": [[1, 2], [3]]}, "q must be a rectangular array"),
        ({"q": [["a", "b"], ["c", "d"]]}, "q must be a rectangular array"),
    ],
)
def test_a_fault_that_all_share_is_refused(parts, message):
    with pytest.raises(qc.InputError, match=message):
        qc.solve_many(**{"P": np.eye(2), "q": np.ones((3, 2))} | parts)


def test_shapes_at_the_edges():
    assert qc.solve_many(np.eye(2), np.ones((0, 2))).x.shape == (0, 2)
    assert qc.solve_many(np.eye(2), [1, 2]).x.tolist() == [[-1, -2]]
    assert qc.solve_many(np.eye(2), [[1], [2]]).x.tolist() == [[-1, -2]]  # a column
    assert qc.solve_many([[1]], [[1], [2]]).x.tolist() == [[-1], [-2]]
    one_row = qc.solve_many(np.eye(2), [[-1, -1]], [1, 1], [[0], [1]])
    assert one_row.x == pytest.approx(np.array([[0, 0], [0.5, 0.5]]))


@pytest.mark.parametrize("n", [3, 60])
def test_shared_matrices_may_be_sparse(n):
    q = np.random.default_rng(2).normal(size=(4, n)).astype(np.float32)
    q.flags.writeable = False
    many = qc.solve_many(sparse.eye(n), q, -sparse.eye(n), np.zeros(n))
    assert many.x == pytest.approx(np.maximum(-q, 0), abs=1e-7)


def test_a_table_goes_by_its_labels():
    P = pd.DataFrame(np.diag([1.0, 2]), index=["a", "b"], columns=["a", "b"])
    q = pd.DataFrame({"b": [-2, -4, -6], "a": [-5, -6, -7]})
    assert qc.solve_many(P, q).x == pytest.approx(np.array([[5, 1], [6, 2], [7, 3]]))
    with pytest.raises(qc.InputError, match="do not match"):
        qc.solve_many(P, q.rename(columns={"a": "c"}))


def test_no_stack_is_copied_whole():
    P = np.broadcast_to(np.eye(12, dtype=np.float32), (8000, 12, 12))
    qc.solve_many(P[:500], np.ones(12))
    tracemalloc.start()
    with qc.threads(1):
        many = qc.solve_many(P, np.ones(12))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert (many.x == -1).all()
    assert peak < P.size * P.itemsize


def test_ctrl_c_ends_the_loop(monkeypatch, request):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    plain_parts = Stacks.plain_parts
    begun = []

    def interrupting(self, first, end):
        begun.append(first)
        if len(begun) == 2:
            _thread.interrupt_main()
        return plain_parts(self, first, end)

    monkeypatch.setattr(Stacks, "plain_parts", interrupting)
    with pytest.raises(KeyboardInterrupt), qc.threads(1):
        qc.solve_many(np.eye(2), np.ones((10_000, 2)))
    assert len(begun) == 2
