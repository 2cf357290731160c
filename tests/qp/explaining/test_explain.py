import json
from fractions import Fraction

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.optimize import linprog

import qpcorrect as qc
from qpcorrect.cli import main
from qpcorrect.qp.verify.inequalities import LinearProgram

PLAN = """\
Minimize
 cost: 2 coal + 3 gas
Subject To
 demand: coal + gas >= 7
 balance: coal - gas <= 50
Bounds
 coal <= 4
 gas <= 1
End
"""


def is_feasible(problem, members=None):
    """By SciPy, with only those constraints."""
    _, q, G, h, A, b, lb, ub = problem.form

    def chosen(part, sides):
        return list(range(sides.size)) if members is None else [i for p, i in members if p == part]

    bounds = np.tile([-np.inf, np.inf], (q.size, 1))
    bounds[chosen("lb", lb), 0] = lb[chosen("lb", lb)]
    bounds[chosen("ub", ub), 1] = ub[chosen("ub", ub)]
    rows = chosen("G", h)
    equalities = chosen("A", b)
    G = sparse.csr_matrix(G)[rows]
    A = sparse.csr_matrix(A)[equalities]
    return linprog(0 * q, G, h[rows], A, b[equalities], bounds).status == 0


def relaxed(problem, relaxation):
    form = problem.form
    sides = {"G": form.h.copy(), "A": form.b.copy(), "lb": form.lb.copy(), "ub": form.ub.copy()}
    for part, index, _, by in relaxation.to_numpy():
        sides[part][index] += by
    return problem.with_vectors(h=sides["G"], b=sides["A"], lb=sides["lb"], ub=sides["ub"])


def assert_is_explained(problem):
    why = qc.explain(problem)
    members = list(zip(why.conflict.part, why.conflict["index"], strict=True))
    assert why.status == "infeasible"
    assert why.is_irreducible
    assert not is_feasible(problem, members)
    for member in members:
        assert is_feasible(problem, [other for other in members if other != member])
    assert is_feasible(relaxed(problem, why.relaxation))


@pytest.mark.parametrize("seed", range(6))
def test_a_conflict_is_irreducible_and_the_relaxation_feasible(seed):
    rng = np.random.default_rng(seed)
    G = rng.normal(size=(40, 6)) * 10 ** rng.uniform(-2, 2, (40, 1))
    h = np.abs(G).max(axis=1) * rng.normal(size=40)
    assert_is_explained(qc.QP(np.eye(6), np.ones(6), G, h, rng.normal(size=(2, 6)), [1, 2], lb=-1))


@pytest.mark.parametrize("name", ["galenet", "itest6", "bgprtr", "woodinfe", "klein2", "pilot4i"])
def test_the_infeasible_problems_of_netlib(name, data):
    assert_is_explained(qc.load_problem(data("netlib") / "infeasible" / f"{name}.mps.gz"))


@pytest.mark.slow
def test_every_relaxed_problem_of_netlib_is_solved(data):
    paths = sorted((data("netlib") / "infeasible").iterdir())
    assert len(paths) == 14
    for path in paths:
        problem = qc.load_problem(path)
        solution = qc.solve(relaxed(problem, qc.explain(problem).relaxation), tol=1e-6)
        assert solution.status == "solved", path.name


@pytest.mark.parametrize("caps", [1, 3])
def test_a_large_conflict_is_found_with_a_few_linear_programs(caps, monkeypatch):
    """Each cap is on the sum of its own 500 variables, which are at least 1."""
    solves = []
    minimum = LinearProgram.minimum
    monkeypatch.setattr(
        LinearProgram, "minimum", lambda *given: solves.append(1) or minimum(*given)
    )
    n = 500 * caps + 2000
    G = sparse.kron(sparse.eye(caps, n // 500), np.ones((1, 500)))
    why = qc.explain(qc.QP(sparse.csc_matrix((n, n)), np.ones(n), G, np.full(caps, 400), lb=1))
    cap = why.conflict["index"][0]
    assert why.conflict["index"].tolist() == [cap, *range(500 * cap, 500 * (cap + 1))]
    assert why.is_irreducible
    assert why.relaxation.by.tolist() == [100] * caps
    assert len(solves) <= 3


@pytest.mark.parametrize("steps", [80, 150])
def test_a_conflict_whose_weights_span_more_than_the_precision(steps):
    """x[t + 1] = 1.5 x[t] + u[t] cannot come back from 2.5 with |u| ≤ 1. That takes every row."""
    n = 2 * steps + 1
    growth = sparse.diags([-1.5, 1.0], [0, 1], (steps, steps + 1))
    ends = sparse.eye(n, format="csr")[[0, steps]]
    A = sparse.vstack([sparse.hstack([growth, -sparse.eye(steps)]), ends])
    b = np.r_[np.zeros(steps), 2.5, 0]
    ub = np.r_[np.full(steps + 1, np.inf), np.ones(steps)]
    why = qc.explain(qc.QP(sparse.eye(n), np.zeros(n), A=A, b=b, lb=-ub, ub=ub))
    assert why.conflict.part.value_counts().to_dict() == {"A": steps + 2, "lb": steps}


@pytest.mark.parametrize(
    ("low", "high", "by"),
    [(0, -12.25, 12.25), (0.1, -0.2, 0.3), (0, -1 / 7, 1 / 7), (1, 1 / 3, 0.6667)],
)
def test_a_relaxation_is_round_and_on_the_feasible_side(low, high, by):
    why = qc.explain(qc.QP([[0]], [0], G=[[1]], h=[high], lb=[low]), fixed="lb")
    assert why.relaxation.by.tolist() == [pytest.approx(by, rel=1e-14)]
    assert "e-" not in str(why)


def test_a_small_change_or_price_is_not_lost_beside_a_huge_one():
    why = qc.explain(qc.QP(np.eye(2), [0, 0], np.eye(2), [0, 0], lb=[1e9, 1e-3]), fixed="x")
    assert why.relaxation.by.tolist() == [1e9, 1e-3]
    why = qc.explain(qc.QP(np.zeros((2, 2)), [1e12, 1], G=[[0, -1]], h=[-5], lb=0))
    assert why.binding.price.tolist() == pytest.approx([1e12, -1])
    why = qc.explain(qc.QP([[1]], [0], G=[[1]], h=[1234567890.25], lb=1234567890.5), fixed="lb")
    assert "≤ 1234567890.25 becomes ≤ 1234567890.5" in str(why)


def exact_rows(problem, conflict):
    """Each member as ({column: entry}, side), in the decimals that the file has."""
    _, q, G, h, A, b, lb, ub = problem.form
    identity = sparse.identity(q.size)
    blocks = {"G": (G, h), "A": (A, b), "lb": (-identity, -lb), "ub": (identity, ub)}
    for part, index in zip(conflict.part, conflict["index"], strict=True):
        matrix, sides = blocks[part]
        row = sparse.csr_matrix(matrix)[index]
        entries = {j: Fraction(str(v)) for j, v in zip(row.indices, row.data, strict=True) if v}
        yield entries, Fraction(str(sides[index]))


def cancelling_combinations(rows):
    """A basis of them, by Gaussian elimination. Each is {the number of a row: its weight}."""
    pivots = []
    for k in sorted(range(len(rows)), key=lambda k: len(rows[k])):
        row = dict(rows[k])
        weights = {k: Fraction(1)}
        for column, pivot_row, pivot_weights in pivots:
            factor = row.get(column, 0) / pivot_row[column]
            for target, source in ((row, pivot_row), (weights, pivot_weights)) if factor else ():
                for key, value in source.items():
                    target[key] = target.get(key, 0) - factor * value
        row = {column: entry for column, entry in row.items() if entry}
        if row:
            pivots.append((next(iter(row)), row, weights))
        else:
            yield weights


@pytest.mark.parametrize("name", ["vol1", "refinery"])
def test_a_conflict_that_is_too_fine_for_a_solver_holds_in_rational_arithmetic(name, data):
    problem = qc.load_problem(data("netlib") / "infeasible" / f"{name}.mps.gz")
    conflict = qc.explain(problem).conflict
    rows, sides = zip(*exact_rows(problem, conflict), strict=True)
    (weights,) = cancelling_combinations(rows)  # no smaller set cancels, if this one needs all
    side = sum(weight * sides[k] for k, weight in weights.items())
    for k, part in enumerate(conflict.part):
        assert weights[k] * side != 0 if part == "A" else weights[k] * side < 0


def test_a_files_names_and_signs_are_kept_and_stored(tmp_path):
    (tmp_path / "plan.lp").write_text(PLAN)
    qc.save_problem(qc.load_problem(tmp_path / "plan.lp"), tmp_path / "plan.npz")
    why = qc.explain(qc.load_problem(tmp_path / "plan.npz"))
    assert why.conflict.name.tolist() == ["demand", "coal", "gas"]
    assert why.relaxation.name.tolist() == ["demand"]  # its row is the longest
    assert why.relaxation.by.tolist() == pytest.approx([2])
    assert "demand ≥ 7 becomes ≥ 5" in str(why)


def test_a_failed_solve_points_to_the_command(tmp_path, capsys):
    path = tmp_path / "plan.lp"
    path.write_text(PLAN)
    assert main(["solve", str(path)]) == 1
    assert f"qpcorrect explain {path}" in capsys.readouterr().err
    assert main(["explain", str(path), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["conflict"][0]["name"] == "demand"


def test_pandas_labels_are_names_and_cannot_steer_a_terminal():
    assets = ["bonds", "\x1b[2Jgold"]
    budget = pd.DataFrame([[1, 1]], ["budget"], assets)
    problem = qc.QP(np.eye(2), [0, 0], A=budget, b=[1], ub=pd.Series([0.2, 0.3], assets))
    why = qc.explain(problem)
    assert why.conflict.name.tolist() == ["budget", *assets]
    assert "\x1b" not in str(why)


def test_a_cvxpy_constraint_is_named_with_its_element():
    x = cp.Variable((2, 3), name="x", nonneg=True)
    caps = np.array([[9, 9, 9], [9, 9, -1]])
    why = qc.explain(cp.Problem(cp.Minimize(cp.sum_squares(x)), [(x <= caps).set_label("cap")]))
    assert sorted(why.conflict.name) == ["cap at [1, 2]", "the lower bound of x[1, 2]"]


def test_what_cvxpy_adds_is_not_shown_or_relaxed():
    x = cp.Variable(2, name="x")
    total = cp.Parameter(value=5)
    rules = [
        (cp.norm1(x) <= 1).set_label("effort"),
        (3 * cp.sum(x) == 3 * total).set_label("total"),
    ]
    model = cp.Problem(cp.Minimize(cp.sum_squares(x)), rules)
    why = qc.explain(model)
    assert "These 2 constraints" in str(why)
    assert set(why.conflict.name) == {"effort", "total", "a part of effort"}
    assert set(why.relaxation.name) <= {"effort", "total"}


@pytest.mark.parametrize("is_mirrored", [False, True])
def test_the_change_of_a_cvxpy_equality_has_the_users_sign(is_mirrored):
    x = cp.Variable(2, name="x")
    left, right = (cp.Constant(5), cp.sum(x)) if is_mirrored else (cp.sum(x), 5)
    why = qc.explain(cp.Problem(cp.Minimize(0), [left == right, x <= 1]))
    assert f"{'raise' if is_mirrored else 'lower'} its right side by 3" in str(why)


def test_the_variables_that_run_away_are_named():
    held = cp.Variable(name="held")
    loose = cp.Variable(name="loose")
    why = qc.explain(cp.Problem(cp.Maximize(loose - held**2), [loose >= held]))
    assert why.status == "unbounded"
    assert why.ray[["name", "direction"]].to_numpy().tolist() == [["loose", 1]]
    assert why.conflict.empty


def test_a_solved_problem_has_only_remarks_on_its_scaling():
    P = [[1, 1], [1, 1 + 1e-12]]
    why = qc.explain(qc.QP(P, [1, 1], G=[[1e8, 0], [0, 1]], h=[1, 1], ub=[1, 1e12]))
    assert why.status == "solved"
    assert why.conflict.empty
    rows, infinity, singular = why.scaling
    assert "1e+08 (G[0])" in rows
    assert "x[1] ≤ 1e+12" in infinity
    assert "singular" in singular
    assert qc.explain(qc.QP(np.eye(2), [1, 1], lb=0)).scaling == []


def test_when_time_is_up_the_conflict_is_that_of_the_certificate(monkeypatch):
    from qpcorrect.qp.verify import inequalities

    monkeypatch.setattr(inequalities, "monotonic", lambda: np.inf)
    problem = qc.QP(np.eye(2), [0, 0], G=[[-1, -1]], h=[-5], ub=[1, 2])
    why = qc.explain(problem, time_limit=60)
    assert why.conflict.name.tolist() == ["G[0]", "ub[0]", "ub[1]"]
    assert not why.is_irreducible
    assert "may be reducible" in str(why)
