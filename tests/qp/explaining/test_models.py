"""Conflicts, rays and relaxations in the terms of a CVXPY model's author."""

import re

import cvxpy as cp
import highspy
import numpy as np
import pytest

import qpcorrect as qc
from qpcorrect.qp.verify.inequalities import LinearProgram


def random_model(seed):
    """Its constraints, by label. About half of such models are infeasible."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(3, 7))
    x = cp.Variable(n, name="x", nonneg=bool(rng.random() < 0.25))

    def rows(count):
        return rng.integers(-2, 3, (count, n)) + np.eye(n)[rng.permutation(n)[:count]] / 2

    kinds = [
        lambda: cp.norm1(x - rng.normal(size=n)) <= rng.uniform(1, 2 * n),
        lambda: cp.abs(rows(3) @ x) <= rng.uniform(0.5, 4, 3),
        lambda: cp.norm_inf(rows(2) @ x - 1) <= rng.uniform(0.5, 3),
        lambda: cp.sum(cp.pos(x - 0.5)) <= rng.uniform(0, 2),
        lambda: cp.maximum(rows(2) @ x, rows(2) @ x) <= rng.normal(size=2),
        lambda: cp.min(x[:2]) >= rng.normal(),
        lambda: cp.sum_largest(x, 2) <= rng.normal(1),
        lambda: x[rng.integers(n)] >= rng.uniform(0, 2),
        lambda: rows(2) @ x <= rng.normal(size=2),
        lambda: rows(1) @ x == rng.normal(scale=3),
    ]
    chosen = rng.integers(len(kinds), size=rng.integers(4, 9))
    rules = {f"rule{k}": kinds[kind]().set_label(f"rule{k}") for k, kind in enumerate(chosen)}
    return cp.Problem(cp.Minimize(cp.sum_squares(x) + cp.norm1(x)), [*rules.values()]), rules


def is_feasible(constraints):
    """By Clarabel, which takes no part in the search."""
    model = cp.Problem(cp.Minimize(0), list(constraints))
    model.solve(solver="CLARABEL")
    assert model.status in ("optimal", "infeasible")
    return model.status == "optimal"


def check_conflict(seed):
    """Whether the model has one. It is checked by elements, and by whole constraints."""
    model, rules = random_model(seed)
    why = qc.explain(model)
    if why.status == "solved":
        return False
    assert why.is_irreducible
    elements, wholes = [], {}
    for name in why.conflict.name:
        if found := re.fullmatch(r"(rule\d)(?: at \[(\d)\])?", name):
            rule = wholes[found[1]] = rules[found[1]]
            expression = cp.vec(rule.expr, "F")[int(found[2] or 0)]
            is_equality = isinstance(rule, cp.constraints.Equality)
            elements.append(expression == 0 if is_equality else expression <= 0)
    for members in elements, [*wholes.values()]:
        assert not is_feasible(members), seed
        for left_out in members:
            assert is_feasible(other for other in members if other is not left_out), seed
    return True


def test_a_conflict_needs_each_of_the_users_constraints():
    assert sum(map(check_conflict, range(16))) >= 5


def controller(steps):
    """A car that cannot stop before a wall."""
    place, speed, push = cp.Variable(steps + 1), cp.Variable(steps + 1), cp.Variable(steps)
    rules = {
        "brakes": cp.abs(push) <= 1,
        "motion": place[1:] == place[:-1] + 2 / steps * speed[:-1],
        "inertia": speed[1:] == speed[:-1] + 2 / steps * push,
        "first place": place[0] == 0,
        "first speed": speed[0] == 3,
        "wall": place[steps] <= 1,
    }
    labelled = [rule.set_label(label) for label, rule in rules.items()]
    return cp.Problem(cp.Minimize(cp.sum_squares(push)), labelled)


def test_a_long_conflict_shows_every_kind():
    members = str(qc.explain(controller(20))).split("The least change")[0].splitlines()[2:-1]
    assert sorted(line.split(" (")[0].strip() for line in members) == [
        *("brakes[0…18]", "first place", "first speed"),
        *("inertia[0…18]", "motion[0…19]", "wall"),
    ]


def test_a_long_conflict_with_absolute_values_takes_no_linear_program_a_member(monkeypatch):
    solves = []
    minimum = LinearProgram.minimum
    monkeypatch.setattr(
        LinearProgram, "minimum", lambda *given: solves.append(1) or minimum(*given)
    )
    assert qc.explain(controller(100)).is_irreducible
    assert len(solves) < 20


@pytest.mark.parametrize("fixed", [["motion", "inertia", "first*"], ["*i*"]])
def test_fixed_constraints_stay(fixed):
    """At full braking the car covers 4.1, as the sum of its speeds shows."""
    why = qc.explain(controller(20), fixed=[*fixed, "brakes"])
    assert why.relaxation[["name", "by"]].to_numpy().tolist() == [["wall", 3.1]]


def test_fixed_constraints_that_conflict_allow_no_relaxation():
    x = cp.Variable(2, name="x")
    rules = {"high": x >= [9, 2], "low": x <= 1}
    model = cp.Problem(cp.Minimize(0), [rule.set_label(label) for label, rule in rules.items()])
    why = qc.explain(model, fixed=["high[1]", "low"])
    assert why.conflict.name.tolist() == ["high at [1]", "low at [1]"]
    assert why.relaxation.empty
    assert "All of those are fixed" in str(why)
    with pytest.raises(qc.InputError, match=r"no constraint is named 'hihg'.*high"):
        qc.explain(model, fixed="hihg")


def test_fixed_takes_a_variable_for_its_bounds_and_a_whole_name_for_no_other():
    n = cp.Variable(2, nonneg=True, name="n")
    rules = [(4 * cp.sum(n) <= -4).set_label("cap"), (n[0] <= -1).set_label("cap(soft)")]
    model = cp.Problem(cp.Minimize(0), rules)
    assert set(qc.explain(model, fixed="n").relaxation.name) == {"cap", "cap(soft)"}
    assert qc.explain(model, fixed=["cap", "n[0]"]).relaxation.name.tolist() == [
        *("the lower bound of n[1]", "cap(soft)")
    ]


def test_a_constraint_that_is_listed_twice_keeps_its_name():
    x = cp.Variable(2)
    demand, cap = (cp.sum(x) >= 1).set_label("demand"), (cp.sum(x) <= 0).set_label("cap")
    why = qc.explain(cp.Problem(cp.Minimize(0), [demand, cap, demand]))
    assert sorted(why.conflict.name) == ["cap", "demand"]


def test_a_model_with_cones_gets_a_conflict_of_its_linear_constraints():
    w, risk = cp.Variable(4, name="w"), cp.Variable(name="risk")
    cap = cp.Parameter(value=0.2)
    rules = [cp.SOC(risk, w), (cp.sum(w) == 1).set_label("budget"), (w <= cap).set_label("cap")]
    model = cp.Problem(cp.Minimize(cp.exp(risk)), rules)
    why = qc.explain(model)
    assert set(why.conflict.name) == {"budget", *(f"cap at [{k}]" for k in range(4))}
    assert "makes the linear constraints feasible" in str(why)
    cap.value = 0.3
    with pytest.raises(qc.InputError, match=r"needs a cone.*No conflict was found"):
        qc.explain(model)


def test_symmetric_and_complex_variables_have_the_users_indices():
    Z = cp.Variable((3, 3), symmetric=True, name="Z")
    held = cp.sum_squares(Z[0]) + cp.sum_squares(cp.diag(Z))
    assert qc.explain(cp.Problem(cp.Minimize(Z[1, 2] + held))).ray.name[0] in ("Z[1, 2]", "Z[2, 1]")
    z = cp.Variable(3, complex=True, name="z")
    assert qc.explain(cp.Problem(cp.Minimize(cp.imag(z[1])))).ray.name.tolist() == ["imag(z[1])"]
    rules = [(z == [1, 2j, 3]).set_label("given"), (cp.imag(z[1]) <= 1).set_label("phase")]
    why = qc.explain(cp.Problem(cp.Minimize(0), rules))
    assert sorted(why.conflict.name) == ["given at [1], imag", "phase"]


def test_a_ray_has_no_bystanders_and_no_variables_of_cvxpys_own():
    x = cp.Variable(9, name="x")
    rules = [x[0] <= x[1], cp.abs(x[1]) <= x[2], x[3] >= x[4]]
    why = qc.explain(cp.Problem(cp.Maximize(x[0]), rules))
    assert sorted(why.ray.name) == ["x[0]", "x[1]", "x[2]"]


def test_a_model_captured_from_highs_keeps_its_names_and_its_sense():
    with qc.capture() as problems:
        highs = highspy.Highs()
        highs.silent()
        gas, line = highs.addVariable(0, 30, name="gas"), highs.addVariable(0, 50, name="line")
        highs.addConstr(gas + line >= 95, name="demand")
        highs.maximize(2 * gas)
        highs.changeRowBounds(0, 0, np.inf)
        highs.run()
    failed, solved = map(qc.explain, problems.values())
    assert "demand ≥ 95 becomes ≥ 80" in str(failed)
    assert solved.binding[["name", "price"]].to_numpy().tolist() == [["gas", 2]]
