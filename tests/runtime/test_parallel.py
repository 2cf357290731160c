import multiprocessing
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest

from qpcorrect.linalg import team
from qpcorrect.linalg.pieces import ALONE, LEADER, next_piece
from qpcorrect.linalg.tall import gram, product
from qpcorrect.linalg.team import together
from qpcorrect.runtime.threads import threads


@pytest.fixture(autouse=True)
def _helpers_never_rest(monkeypatch):
    monkeypatch.setattr(team, "_LONGEST_REST", 0.0)
    monkeypatch.setattr(team._team, "rests_until", 0.0)


@numba.njit(nogil=True)
def count_visits(share, visits):
    piece = next_piece(share, -1)
    while piece >= 0:
        visits[piece] += np.ones(2000).sum() / 2000
        piece = next_piece(share, piece)


def visits_each_piece_once(count, jobs=300):
    with threads(count):
        for job in range(jobs):
            together(count_visits, job % 40 + 1, visits := np.zeros(job % 40 + 1))
            if not (visits == 1).all():
                return False
    return True


@pytest.mark.parametrize("count", [1, 2, 5])
def test_every_piece_is_done_once_and_before_the_call_returns(count):
    assert visits_each_piece_once(count)


def test_several_callers_at_a_time():
    with ThreadPoolExecutor(3) as pool:
        assert all(pool.map(visits_each_piece_once, [2, 3, 2]))


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="no fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_makes_its_own_helpers():
    assert visits_each_piece_once(2, 10)

    def in_child():
        assert visits_each_piece_once(2, 10)
        assert [thread.name for thread in threading.enumerate()].count("qpcorrect") == 1

    child = multiprocessing.get_context("fork").Process(target=in_child, daemon=True)
    child.start()
    child.join(60)
    assert child.exitcode == 0


def test_an_error_in_a_helper_reaches_the_caller():
    caller, taken = threading.current_thread(), threading.Event()
    take = numba.njit(nogil=True)(lambda share: next_piece(share, -1))

    def work(share):
        if threading.current_thread() is caller:
            taken.wait(60)
            return count_visits(share, np.zeros(2))  # it waits for the helper's piece
        take(share)
        taken.set()
        raise MemoryError

    with threads(2), pytest.raises(MemoryError):
        together(work, 2)
    assert visits_each_piece_once(2, 10)


def test_the_caller_works_alone_after_a_stall_but_for_a_first_call(monkeypatch):
    monkeypatch.setattr(team, "_LONGEST_REST", 600.0)
    monkeypatch.setattr(team, "_REST", 1e6)
    monkeypatch.setattr(team._team, "rest", 0.0)
    monkeypatch.setattr(team._team, "credit", 0.0)

    def role_in_a_stalled_job(share):
        time.sleep(0.05)
        count_visits(share, np.zeros(2))
        return share[2]

    with threads(2):
        assert [together(role_in_a_stalled_job, 2) for _ in range(3)] == [LEADER, LEADER, ALONE]


@pytest.mark.parametrize(("saved", "rests"), [([0.004], False), ([], True), ([1.0, -0.03], True)])
def test_a_loss_is_forgiven_only_after_recent_gains(monkeypatch, saved, rests):
    monkeypatch.setattr(team, "_LONGEST_REST", 1.0)
    fresh = team._Team()
    for seconds in [*saved, -0.003]:
        fresh._account(seconds)
    assert (fresh.rest > 0) == rests


@pytest.mark.parametrize("rows", [50, 1024, 5001])
def test_tall_products_do_not_depend_on_the_threads(rows):
    rng = np.random.default_rng(rows)
    tall, small = rng.normal(size=(rows, 7)), rng.normal(size=(9, 7)).T
    with threads(1):
        alone = product(tall, small), gram(tall)
    np.testing.assert_allclose(alone[0], tall @ small, atol=1e-13)
    np.testing.assert_allclose(alone[1], tall.T @ tall, atol=1e-10)
    with threads(3):
        np.testing.assert_array_equal(product(tall, small), alone[0])
        np.testing.assert_array_equal(gram(tall), alone[1])
