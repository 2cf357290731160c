"""Prices against finite differences of the optimum."""

import json

import cvxpy as cp
import numpy as np
import pytest

import qpcorrect as qc

STEP = 1e-5


def slopes(optimum, count):
    """Central differences of a function of the shifts of so many sides."""
    return [(optimum(shift) - optimum(-shift)) / (2 * STEP) for shift in STEP * np.eye(count)]


def model(shift, maximises):
    """Each way to write a constraint, and one that does not bind. The last has no constant side."""
    x = cp.Variable(10, name="x")
    rules = [
        x[0] <= 1 + shift[0],
        2 * x[1] >= 9 + shift[1],
        x[2] == 1 + shift[2],
        cp.Constant(7 + shift[3]) == 3 * x[3],
        cp.NonNeg(x[4] - 5 - shift[4]),
        cp.abs(x[5]) + cp.abs(x[6]) <= 2 + shift[5],
        x[7] <= 50 + shift[6],
        x[8] >= x[9] + 1 - shift[7],
    ]
    cost = cp.sum_squares(x - 3)
    goal = cp.Maximize(4 - cost) if maximises else cp.Minimize(cost)
    return cp.Problem(goal, [rule.set_label(str(k)) for k, rule in enumerate(rules)])


@pytest.mark.parametrize("captured_from", [None, "CLARABEL", "HIGHS"])
@pytest.mark.parametrize("maximises", [False, True])
def test_a_cvxpy_model(maximises, captured_from):
    problem = model(np.zeros(8), maximises)
    if captured_from:
        with qc.capture() as problems:
            problem.solve(solver=captured_from)
        (problem,) = problems.values()
    binding = qc.explain(problem).binding
    expected = slopes(lambda shift: model(shift, maximises).solve(solver="HIGHS"), 8)
    assert "6" not in set(binding.name)
    assert binding.price.abs().is_monotonic_decreasing
    prices = dict(zip(binding.name, binding.price, strict=True))
    assert [prices.get(str(k), 0) for k in range(8)] == pytest.approx(expected, abs=1e-4)


PLAN = """\
{sense}
 {0} coal {1} gas {2} wind {3} oil {4} hydro
Subject To
 demand: coal + gas + wind + oil + hydro >= {5}
 smoke: 2 coal + gas <= {6}
 river: hydro = {7}
Bounds
 wind <= {8}
 oil >= {9}
End
"""


@pytest.mark.parametrize("sense", ["Minimize", "Maximize"])
def test_a_file(sense, tmp_path, cli):
    sign = 1 if sense == "Minimize" else -1
    path = tmp_path / "plan.lp"

    def optimum(shift):
        costs = (f"{sign * cost:+}" for cost in (2, 3, 1, 9, 1.5))
        path.write_text(PLAN.format(*costs, *np.add([10, 9, 1, 2, 0.5], shift), sense=sense))
        return sign * qc.solve(qc.load_problem(path)).objective

    expected = dict(
        zip(["demand", "smoke", "river", "wind", "oil"], slopes(optimum, 5), strict=True)
    )
    best = optimum(np.zeros(5))
    qc.save_problem(qc.load_problem(path), tmp_path / "plan.npz")
    binding = qc.explain(qc.load_problem(tmp_path / "plan.npz")).binding
    assert dict(zip(binding.name, binding.price, strict=True)) == pytest.approx(expected)

    _, text, _ = cli("solve", path)
    assert f"objective {best:g} " in " ".join(text.split())
    assert "wind = 2\n" in text
    assert f"{expected['demand']:+g} demand ≥ 10" in " ".join(text.split())
    facts = json.loads(cli("solve", "--json", path)[1])
    assert (facts["own_objective"], facts["objective"]) == pytest.approx((best, sign * best))
    assert facts["binding"][0]["name"] == binding.name[0]
