import threading

import numpy as np
import pytest
from threadpoolctl import ThreadpoolController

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
