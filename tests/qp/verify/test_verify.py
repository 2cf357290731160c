import os

import numpy as np
import pytest
from samples import Denies, Dies, Hangs, Lies, Raises, corner

import qpcorrect as qc
from qpcorrect.qp.contract.problems import known_correction


def answering(x, **multipliers):
    class Fixed(qc.Backend):
        def solve(self, problem, settings, start):
            return qc.Answer(qc.Status.SOLVED, np.array(x, float), **multipliers)

    return Fixed()


@pytest.mark.parametrize(
    ("x", "z", "status", "feasible"),
    [
        ([0.5, 0.5], [0.5**0.5], "solved", True),  # the backend sees the row with unit norm
        ([0.5, 0.5 - 1e-8], [0.5**0.5], "inaccurate", False),
        ([1.0, 1.0], [2**0.5], "inaccurate", True),  # stationary, but with a gap
        ([1.0, 0.0], [0.5**0.5], "inaccurate", True),
        ([np.nan, 0.5], [0.5**0.5], "inaccurate", False),
        ([0.5, 0.5], [np.nan], "inaccurate", True),
        ([0.5, 0.5, 0.5], [0.0], "error", False),
    ],
)
def test_the_verdict_is_the_dispatchers(register, x, z, status, feasible):
    solution = qc.solve(corner(), register("fixed", answering(x, z=z)))
    assert solution.status == status
    assert solution.feasible == feasible


def test_a_multiplier_of_the_wrong_sign_proves_nothing(register):
    problem = qc.QP([[1]], [0], [[1]], [1])  # x = 1 is stationary with z = −1, and not optimal
    assert qc.solve(problem, register("fixed", answering([1.0], z=[-1.0]))).status == "inaccurate"


@pytest.mark.parametrize("structure", ["batch", "kronecker"])
def test_a_tiny_correction_that_is_too_large_does_not_pass(register, structure):
    class Overshoots(qc.Backend):
        def solve(self, problem, settings, start):
            answer = qc.get_backend("daqp").solve(problem, settings, None)
            answer.x = 1.35 * answer.x
            answer.z = 1.35 * answer.z
            answer.y = 1.35 * answer.y
            return answer

    solution = qc.solve(known_correction(structure, 1e-8).problem, register("over", Overshoots))
    assert solution.status == "inaccurate"
    assert solution.feasible


def test_a_false_certificate_is_not_certified(register):
    solution = qc.solve(corner(), register("denies", Denies))
    assert solution.status == "error"
    assert not solution.certified
    assert solution.claimed == "infeasible"


@pytest.mark.parametrize(
    ("backend", "status", "words"),
    [
        (Hangs, "time-limit", "0.5 s"),
        (Dies, "error", "exited with status" if os.name == "nt" else "signal 9"),
        (Raises, "error", "no room"),
        (Lies, "inaccurate", "trust"),
    ],
)
def test_a_bad_backend_costs_one_status(register, backend, status, words):
    solution = qc.solve(corner(), register("bad", backend), time_limit=0.5)
    assert solution.status == status
    assert words in solution.message
    assert qc.solve(corner(), time_limit=5).status == "solved"


def test_the_contract_suite_can_fail(register):
    with pytest.raises(AssertionError, match="all kinds of constraint: the status is inaccurate"):
        qc.check_backend(register("lies", Lies))


def test_a_dense_form_that_cannot_fit_is_unsupported():
    from scipy import sparse

    problem = qc.QP(sparse.identity(300_000), np.ones(300_000))
    with pytest.warns(UserWarning, match="solver='auto'"):
        solution = qc.solve(problem, "daqp")
    assert solution.status == "unsupported"
    assert "3,600.0 GB" in solution.message
    assert qc.solve(problem, "osqp").status == "solved"
