"""The same problem, name and keywords give the same answer, through whichever entrance."""

import numpy as np
import pandas as pd
import pytest
import qpsolvers
from scipy import sparse

import qpcorrect as qc
from qpcorrect.qp.contract.problems import known_qp


def parts_of(problem):
    return [getattr(problem, name) for name in ("P", "q", "G", "h", "A", "b", "lb", "ub")]


def small():
    return known_qp(3).problem


def tiny_and_sparse():
    P, q, G, h, A, *rest = parts_of(small())
    return qc.QP(sparse.csc_matrix(P), q, sparse.csc_matrix(G), h, sparse.csc_matrix(A), *rest)


def heavily_weighted():
    """Its verified answer has residuals over 1e-9, and so is refined."""
    P, q, *rest = parts_of(known_qp(3, 20, 30).problem)
    return qc.QP(3e5 * P, 3e5 * q, *rest)


def singular():
    return known_qp(3, rank=3).problem


def large_and_sparse():
    return qc.QP(sparse.eye(300, format="csc"), np.linspace(-1, 1, 300), lb=np.zeros(300))


@pytest.mark.parametrize(
    "make", [small, tiny_and_sparse, heavily_weighted, singular, large_and_sparse]
)
@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"max_iter": 1000},
        {"tol": np.float64(1e-7)},
        {"refine": False},
        {"solver": "active-set"},
        {"solver": "DAQP"},
        {"solver": "proxqp", "tol": 1e-6},
    ],
    ids=str,
)
def test_all_entrances_agree(make, keywords):
    if keywords.get("solver") == "proxqp":
        pytest.importorskip("proxsuite")
    problem = make()
    expected = qc.solve(problem, **keywords)
    plugged = qpsolvers.solve_problem(
        qpsolvers.Problem(*parts_of(problem)), qc.qpsolvers_solver(**keywords)
    )
    for found in qc.Workspace(problem, **keywords).solve(), plugged.extras["solution"]:
        assert (found.status, found.solver) == (expected.status, expected.solver)
        assert [made.solver for made in found.attempts] == [a.solver for a in expected.attempts]
        np.testing.assert_allclose(found.x, expected.x, atol=1e-12)
    assert expected.status == "solved"
    np.testing.assert_allclose(qc.solve_qp(*parts_of(problem), **keywords), expected.x, atol=1e-12)


def test_a_compiled_answer_is_refined_without_being_solved_again():
    found = qc.solve(heavily_weighted())
    assert [made.solver for made in found.attempts] == ["active-set", "refine"]
    unrefined = qc.solve(heavily_weighted(), refine=False)
    worst = [max(solution.dual_residual, solution.duality_gap) for solution in (found, unrefined)]
    assert worst[0] < worst[1]
    assert found.iterations == unrefined.iterations


def test_a_start_reaches_the_compiled_try():
    cold = qc.solve(small())
    assert qc.solve(small(), start=cold).iterations < cold.iterations


def test_the_traces_in_an_interior_point_are_not_taken_for_active_constraints():
    rng = np.random.default_rng(0)
    problem = qc.QP(np.eye(20), 5 * rng.normal(size=20), rng.normal(size=(60, 20)), np.ones(60))
    interior = qc.solve(problem, "piqp")
    assert (interior.z > 0).all()
    assert qc.solve(problem, start=interior).iterations == 0


def test_a_kept_plan_follows_the_registry(register):
    class Broken(qc.Backend):
        def solve(self, problem, settings, start):
            raise RuntimeError

    assert qc.solve(small(), "piqp").status == "solved"
    assert qc.solve(small(), register("piqp", Broken)).status == "error"


def test_a_misspelt_library_is_refused():
    with pytest.raises(qc.InputError, match="unknown solver 'proxpq'"):
        qc.solve(small(), "proxpq")


def test_auto_chooses_anew_when_the_matrices_change():
    linear = np.zeros((2, 2)), np.ones(2), -np.ones((1, 2)), -np.ones(1), None, None, np.zeros(2)
    singular = np.ones((2, 2)), *linear[1:]
    plugin = qc.qpsolvers_solver(tol=2e-9)
    workspace = qc.Workspace(qc.QP(*linear))
    for parts, solver in (linear, "highs"), (singular, "active-set"), (linear, "highs"):
        plugged = qpsolvers.solve_problem(qpsolvers.Problem(*parts), plugin)
        workspace.update(P=parts[0])
        assert plugged.extras["solution"].solver == workspace.solve().solver == solver


def test_a_plug_in_keeps_a_set_up_for_each_of_two_problems_of_one_shape(monkeypatch):
    backend = qc.get_backend("active-set")
    set_ups = []
    set_up = backend.set_up
    monkeypatch.setattr(backend, "set_up", lambda *given: set_ups.append(1) or set_up(*given))
    plugin = qc.qpsolvers_solver(tol=3e-9)
    for seed in [3, 4] * 3:
        parts = parts_of(known_qp(seed, rank=3).problem)
        assert qpsolvers.solve_qp(*parts, solver=plugin) is not None
    assert len(set_ups) == 2


def test_a_start_may_be_a_plain_x(register):
    starts = []

    class Watching(qc.Backend):
        abilities = qc.Abilities(warm_start=True)

        def solve(self, problem, settings, start):
            starts.append(start.x.tolist())
            return qc.get_backend("daqp").solve(problem, settings, None)

    problem = qc.QP(np.eye(2), pd.Series({"a": -1.0, "b": -2.0}))
    solver = register("watching", Watching)
    for guess in [3, 4], pd.Series({"b": 4, "a": 3}):
        assert qc.solve(problem, solver, start=guess).x == pytest.approx([1, 2])
    assert starts == [[3, 4], [3, 4]]
    with pytest.raises(qc.InputError, match="start must have length 2"):
        qc.solve(problem, start=[1, 2, 3])
