import threading

import numpy as np
import pytest
import scs
from scipy import sparse
from scipy.linalg import lapack
from threadpoolctl import ThreadpoolController

import qpcorrect as qc
from qpcorrect.qp.libraries.calls import Solved
from qpcorrect.runtime.threads import _blas_libraries, serial_blas


@pytest.fixture
def blas_counts():
    """Lets BLAS have two threads, and gives the counts of the libraries that can."""
    loaded = _blas_libraries()
    with ThreadpoolController().limit(limits=2, user_api="blas"):
        libraries = [library for library in loaded if library.get_num_threads() == 2]
        if not libraries:
            pytest.skip("no BLAS here has threads")
        yield lambda: {library.get_num_threads() for library in libraries}


def test_blas_is_serial_until_the_last_block_of_any_thread_ends(blas_counts):
    def visit():
        with serial_blas():
            pass

    with serial_blas():
        visit()
        other = threading.Thread(target=visit)
        other.start()
        other.join()
        assert blas_counts() == {1}
    assert blas_counts() == {2}


@pytest.mark.slow
def test_ctrl_c_leaves_blas_as_it_was_and_it_can_be_limited_again(blas_counts, interrupt):
    def nested_blocks():
        with serial_blas(), serial_blas():
            pass

    for seconds in np.linspace(1e-4, 5e-4, 1000):
        interrupt(nested_blocks, seconds)
        assert blas_counts() == {2}
        with serial_blas():
            assert blas_counts() == {1}


@pytest.fixture
def counts_during(blas_counts, monkeypatch):
    """Watches a function, and gives a set of the counts that BLAS has whenever that is called."""

    def watch(owner, name):
        counts = set()
        original = getattr(owner, name)

        def watched(*arguments, **keywords):
            counts.update(blas_counts())
            return original(*arguments, **keywords)

        monkeypatch.setattr(owner, name, watched)
        return counts

    return watch


def test_the_check_of_convexity_wakes_no_thread_of_blas(counts_during):
    counts = counts_during(lapack, "dpotrf")
    qc.QP(np.eye(600) + 1, np.ones(600))
    assert counts == {1}


def test_making_the_result_of_a_swapped_call_wakes_no_thread_of_blas(counts_during, blas_counts):
    counts = counts_during(Solved, "slack")
    identity = sparse.identity(2, format="csc")
    problem = {"P": identity, "A": identity, "b": np.ones(2), "c": np.ones(2)}
    with qc.swap("daqp", replacing="scs"):
        scs.SCS(problem, {"l": 2}, verbose=False).solve()
    assert counts == {1}
    assert blas_counts() == {2}
