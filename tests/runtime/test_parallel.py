import multiprocessing
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from qpcorrect.runtime.threads import parallel_for, threads


def threads_that_meet(count):
    """Each piece waits for all the others, which only as many threads can survive."""
    barrier = threading.Barrier(count, timeout=30)
    with threads(count):
        return len(set(parallel_for(lambda _: (barrier.wait(), threading.get_ident())[1], count)))


@pytest.mark.parametrize("count", [1, 2, 5])
def test_pieces_run_side_by_side_and_come_back_in_order(count):
    assert threads_that_meet(count) == count
    with threads(count):
        assert parallel_for(lambda piece: piece**2, 40) == [k**2 for k in range(40)]


def test_several_callers_at_a_time():
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(threads_that_meet, [2, 3, 2])) == [2, 3, 2]


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="no fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_makes_its_own_helpers():
    assert threads_that_meet(2) == 2
    child = multiprocessing.get_context("fork").Process(target=threads_that_meet, args=[2])
    child.start()
    child.join(60)
    assert child.exitcode == 0


def test_an_error_in_a_helper_reaches_the_caller():
    caller = threading.current_thread()
    barrier = threading.Barrier(2, timeout=30)

    def work(piece):
        barrier.wait()
        if threading.current_thread() is not caller:
            raise MemoryError

    with threads(2), pytest.raises(MemoryError):
        parallel_for(work, 2)
