"""Retries, refinement and `auto`."""

import time
import tracemalloc

import numpy as np
import pytest
from samples import corner
from scipy import sparse

import qpcorrect as qc
from qpcorrect.qp.contract.problems import hard_qp, known_correction, known_qp


class SecondTimeLucky(qc.Backend):
    def recipes(self, problem, tol):
        return [qc.Recipe(), qc.Recipe({"careful": True}), qc.Recipe({"never": True})]

    def solve(self, problem, settings, start):
        answer = qc.get_backend("daqp").solve(problem, settings._replace(options={}), None)
        answer.x = answer.x + 1e-5 * ("careful" not in settings.options)
        return answer


class ThenHangs(SecondTimeLucky):
    def solve(self, problem, settings, start):
        time.sleep(1000 * bool(settings.options))
        return super().solve(problem, settings, start)


def chain(n):
    """Sparse, with the optimum x = 1: the bounds of the even variables and all equalities bind."""
    P = sparse.diags([-1, 2.0, -1], [-1, 0, 1], (n, n), format="csc")
    A, z_box = (
        (sparse.eye(n // 4, n) + sparse.eye(n // 4, n, k=n // 2 + 1)).tocsc(),
        np.arange(n) % 2 == 0,
    )
    q = -(P @ np.ones(n) + A.T @ np.ones(n // 4) + z_box)
    return qc.QP(P, q, A=A, b=A @ np.ones(n), ub=2.0 - z_box)


def test_every_try_is_listed_and_timed(register):
    found = qc.solve(corner(), register("lucky", SecondTimeLucky))
    assert [(a.solver, a.options, a.status) for a in found.attempts] == [
        ("lucky", {}, "inaccurate"),
        ("lucky", {"careful": True}, "solved"),
    ]
    assert found.seconds >= sum(attempt.seconds for attempt in found.attempts) > 0


@pytest.mark.parametrize("own", [{"options": {"mine": 1}}, {"max_iter": 50}])
def test_the_users_own_settings_get_one_try(register, own):
    found = qc.solve(corner(), register("lucky", SecondTimeLucky), **own)
    assert found.status == "inaccurate"
    assert len(found.attempts) == 1


def test_a_time_limit_keeps_the_best_answer_so_far(register):
    found = qc.solve(corner(), register("hangs", ThenHangs), time_limit=0.5)
    assert found.status == "time-limit"
    assert len(found.attempts) == 2
    np.testing.assert_allclose(found.x, 0.5, atol=1e-4)


def test_a_backend_that_may_hang_is_stopped_without_a_time_limit(register, monkeypatch):
    class Loops(ThenHangs):
        abilities = qc.Abilities(may_hang=True)

    monkeypatch.setattr("qpcorrect.qp.dispatch.default_timeout", lambda problem: 0.3)
    assert qc.solve(corner(), register("loops", Loops)).status == "time-limit"


@pytest.mark.parametrize("seed", range(12))
def test_refinement_mends_a_rough_answer(seed):
    problem, x, *_ = hard_qp(seed, ["repeated", "degenerate", "singular"][: seed % 4])
    rough = {"solver": "osqp", "options": {"eps_abs": 1e-4, "eps_rel": 1e-4, "polishing": False}}
    assert qc.solve(problem, **rough).status == "inaccurate"
    found = qc.solve(problem, **rough, refine=True)
    assert found.status == "solved"
    assert found.attempts[-1].solver == "refine"
    assert found.solver == "osqp"
    np.testing.assert_allclose(found.x, x, atol=1e-8)


@pytest.mark.parametrize("seed", range(8))
def test_refinement_never_makes_an_answer_worse(seed):
    problem = known_qp(seed, 20, 60, rank=0).problem
    before, after = (
        qc.solve(problem, "osqp", max_iter=3, refine=wanted) for wanted in (False, True)
    )
    worst = [max(s.primal_residual, s.dual_residual, s.duality_gap) for s in (before, after)]
    assert worst[1] <= worst[0]


def test_refinement_refuses_a_factor_that_would_not_fit(monkeypatch):
    """The factor of a tangle is nearly dense, and that of a chain is as sparse as the chain."""
    rng = np.random.default_rng(0)
    links = sparse.random(1000, 1000, 0.004, rng=rng)
    tangle = qc.QP(links + links.T + 10 * sparse.eye(1000), rng.normal(size=1000), lb=-0.2)
    rough = {"eps_abs": 1e-2, "eps_rel": 1e-2, "polishing": False, "check_termination": 1}
    assert qc.solve(tangle, "osqp", options=rough, refine=True).status == "solved"

    monkeypatch.setattr("qpcorrect.runtime.memory.memory_limit", lambda: 3e5)
    refused = qc.solve(tangle, "osqp", options=rough, refine=True)
    assert (refused.status, refused.attempts[-1].solver) == ("inaccurate", "refine")
    assert "memory" in refused.message
    refined = qc.solve(chain(1000), "osqp", options=rough, refine=True)
    assert (refined.status, refined.attempts[-1].solver) == ("solved", "refine")


def test_auto_chooses_by_size_and_structure():
    assert qc.solve(corner()).solver == "active-set"
    assert qc.solve(known_correction("batch", 0.1).problem, "auto").solver == "active-set"
    assert qc.solve(chain(400)).solver == "interior-point"
    assert qc.solve(chain(400), max_iter=10_000).solver == "interior-point"


def test_auto_chooses_by_the_fill_and_not_by_the_storage():
    rng = np.random.default_rng(0)
    root, G = rng.normal(size=(2, 150, 150))
    for layout in np.array, sparse.csc_matrix:
        line = qc.QP(layout(3 * np.eye(150) - np.eye(150, k=1) - np.eye(150, k=-1)), root[0], lb=0)
        assert qc.solve(line).solver == "interior-point"
        for rank, solver in (150, "active-set"), (30, "piqp"):
            P = root[:rank].T @ root[:rank]
            full = qc.QP(layout(P), root[0], layout(G), np.ones(150), lb=-1, ub=1)
            assert qc.solve(full).solver == solver


def test_a_large_sparse_problem_forms_no_dense_matrix(tmp_path):
    qc.solve(chain(400), tol=1e-15)
    tracemalloc.start()
    qc.save_problem(chain(20_000), tmp_path / "p.npz")
    found = qc.solve(qc.load_problem(tmp_path / "p.npz"), "osqp", max_iter=200, refine=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found.status == "solved"
    assert peak < 1e8
    np.testing.assert_allclose(found.x, 1, atol=1e-7)


def test_a_programs_own_solver_shadows_a_newer_name_but_not_the_default(register):
    for name in "auto", "piqp":
        assert len(qc.solve(corner(), register(name, SecondTimeLucky)).attempts) == 2
    assert qc.solve(chain(400)).attempts[0].status == "solved"


@pytest.mark.parametrize("bulge", [25, 30, 35, 40, 45])
def test_a_gap_that_is_a_sum_of_roundings_is_closed(bulge):
    """The nearest convex sequence to a concave one is a line, held by multipliers near 10⁶."""
    n = 1000
    t = np.linspace(-1, 1, n)
    bends = sparse.diags([-1.0, 2, -1], [0, 1, 2], (n - 2, n))
    target = 0.3 * t - bulge * t**2
    found = qc.solve(qc.QP(sparse.eye(n), -target, bends, np.zeros(n - 2)))
    assert found.status == "solved"
    assert max(found.primal_residual, found.dual_residual, found.duality_gap) <= 1e-9
    np.testing.assert_allclose(found.x, np.polyval(np.polyfit(t, target, 1), t), atol=1e-6)


@pytest.mark.parametrize("name", ["HUES-MOD", "QCAPRI", "STADAT3", "HUESTIS"])
def test_auto_on_public_problems_that_defeat_a_first_try(data, name):
    import pandas as pd

    folder = data("maros-meszaros-more")
    found = qc.solve(qc.load_problem(folder / f"{name}.mat"))
    assert found.status == "solved"
    assert found.objective == pytest.approx(
        pd.read_csv(folder / "optima.csv", index_col=0).optimum[name], rel=1e-6
    )


def test_a_refined_answer_does_not_inherit_the_remarks_on_the_first():
    message = qc.solve(known_qp(0).problem, tol=1e-20).message
    assert message.count("below the rounding") == 1


@pytest.mark.parametrize(
    "claims",
    [("infeasible", "unbounded", "unbounded"), ("unbounded", "infeasible") * 2],
)
def test_of_unproved_claims_the_most_common_stands(register, monkeypatch, claims):
    class Undecided(qc.Backend):
        def recipes(self, problem, tol):
            return [qc.Recipe({"claim": claim}) for claim in claims]

        def solve(self, problem, settings, start):
            return qc.Answer(qc.Status(settings.options["claim"]))

    def unsettled(self, solution, answer):
        return solution

    monkeypatch.setattr("qpcorrect.qp.verify.evidence.Evidence.settle", unsettled)
    found = qc.solve(corner(), register("undecided", Undecided))
    assert tuple(attempt.status for attempt in found.attempts) == claims
    assert (found.status, found.certified) == ("unbounded", False)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("bound", [np.nextafter(0, 1), 1e-320, 1e-308])
def test_a_subnormal_bound_is_met(bound):
    found = qc.solve(qc.QP(np.eye(2), np.ones(2), lb=np.full(2, bound)))
    assert found.status == "solved"
    assert found.x == pytest.approx([0, 0], abs=1e-300)
