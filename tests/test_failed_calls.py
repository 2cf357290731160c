"""A call that fails, or is refused, leaves objects and files as they were."""

import os
import time

import numpy as np
import pytest
from samples import TINY_RUN

import qpcorrect as qc


def test_a_corrector_learns_nothing_from_a_state_that_it_rejects():
    corrector = qc.Corrector("mmc-pp-s")
    with pytest.raises(qc.CorrectionError):
        corrector(qc.LowRank(np.eye(2), [[-1, -0.1], [0.1, -1]], np.eye(2)))
    result = corrector(qc.LowRank(np.eye(2), [[1, -0.1], [0.1, 1]], np.eye(2)))
    assert result.state.full().sum() == pytest.approx(2)
    assert result.step == 0


def test_retarget_refuses_what_the_constructor_refuses_and_keeps_the_energy():
    state = qc.LowRank(np.eye(2), [[3, -0.5], [1, 4]], np.eye(2))
    mass = qc.Moment([1, 1], [1, 1])
    energy = qc.Invariant(lambda state: ((state.S**2).sum(), 2 * state.S))
    corrector = qc.Corrector("mmec-pp-s", conserve=[mass, energy])
    with pytest.raises(qc.InputError, match="needs the energy"):
        corrector.retarget([mass])
    assert (corrector(state).state.full() ** 2).sum() == pytest.approx(26.25)


def compare(folder, number, **keywords):
    qc.compare(qc.QP([[1]], [number]), "daqp", repeats=1, out=folder, **keywords)


def simulate(folder, number, **keywords):
    qc.simulate("landau", t_end=0.1 * number, out=folder, **TINY_RUN, **keywords)


def sweep(folder, number, **keywords):
    qc.sweep("landau", t_end=[0.1 * number], out=folder, **TINY_RUN, **keywords)


def save_problem(folder, number, **keywords):
    qc.save_problem(qc.QP([[1]], [number]), folder / "problem.npz", **keywords)


def contents(folder):
    return {path: path.read_bytes() for path in folder.glob("[a-z]*.*")}


@pytest.mark.parametrize("write", [compare, simulate, sweep, save_problem])
def test_overwrite_takes_a_truth_value_and_no_text(write, tmp_path):
    write(tmp_path, 1)
    before = contents(tmp_path)
    with pytest.raises(qc.InputError, match="overwrite"):
        write(tmp_path, 2, overwrite="no")
    assert contents(tmp_path) == before
    for number, true in enumerate([1, np.True_], 2):
        write(tmp_path, number, overwrite=true)
        assert contents(tmp_path) != before
        before = contents(tmp_path)


def test_old_results_stay_until_there_are_new_ones(tmp_path, monkeypatch):
    def interrupted(task):
        raise KeyboardInterrupt

    compare(tmp_path, 1)
    before = contents(tmp_path)
    monkeypatch.setattr("qpcorrect.comparison.compare.run_task", interrupted)
    with pytest.raises(KeyboardInterrupt):
        compare(tmp_path, 2, overwrite=True)
    assert contents(tmp_path) == before


class TwoTries(qc.Backend):
    """The first try is nearly right, and the second is of no use."""

    def __init__(self, second_try):
        self.second_try = second_try

    def recipes(self, problem, tol):
        return qc.Recipe(), qc.Recipe({"second": True})

    def solve(self, problem, settings, start):
        if not settings.options:
            return qc.Answer(qc.Status.SOLVED, np.array([1.001]))
        self.second_try()
        return qc.Answer(qc.Status.ITERATION_LIMIT)


@pytest.mark.parametrize(
    ("second_try", "status"),
    [
        (lambda: time.sleep(20), "time-limit"),
        (lambda: time.sleep(0.55), "time-limit"),
        (lambda: os._exit(1), "error"),
    ],
    ids=["hangs", "ends just late", "crashes"],
)
def test_a_later_try_cannot_lose_the_best_answer(second_try, status, register):
    solver = register("two-tries", TwoTries(second_try))
    found = qc.solve(qc.QP([[1]], [-1]), solver, time_limit=0.5)
    assert found.status == status
    assert found.x == pytest.approx([1.001])
