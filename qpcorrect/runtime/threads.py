"""How many threads there are: one for BLAS, and several of our own for large corrections.

Work is cut into pieces that depend on its size alone, so no result depends on the thread count.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

from qpcorrect.checks import integer
from qpcorrect.errors import reraise_interruption
from qpcorrect.runtime import cgroups

_OUR_THREAD_VARIABLES = ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS")  # these set our count too
THREAD_VARIABLES = (
    *_OUR_THREAD_VARIABLES,
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",  # Apple's Accelerate, which threadpoolctl cannot reach
    "RAYON_NUM_THREADS",
)
_SMALL_FOR_BLAS = 200  # up to this size of a matrix, BLAS uses one thread anyway


class _Local(threading.local):
    count: int | None = None  # set within a `threads` block
    depth = 0  # of nested `serial_blas` blocks


_local = _Local()


@cache
def _default_count() -> int:
    """The count that the environment sets, or else the number of cores this process may use."""
    for name in _OUR_THREAD_VARIABLES:
        if os.environ.get(name, "").isdecimal():
            return max(1, int(os.environ[name]))
    cores = os.cpu_count() or 1
    if hasattr(os, "sched_getaffinity"):
        cores = len(os.sched_getaffinity(0))
    return max(1, int(min(cores, cgroups.cores())))  # more threads would use a quota up


def thread_count() -> int:
    """The number of threads among which the calling thread may share its work."""
    return _local.count or _default_count()


@contextmanager
def threads(count: int) -> Iterator[None]:
    """Use `count` threads for large corrections inside the block.

    >>> with qc.threads(1):
    ...     result = qc.correct(qc.LowRank([[1.0], [2.0]], [[1.0]], [[1.0], [3.0]]))
    """
    before = _local.count
    _local.count = integer("threads", count)
    try:
        yield
    finally:
        _local.count = before


@cache
def _blas_libraries() -> list[Any]:
    import scipy.linalg  # noqa: F401  SciPy has a BLAS of its own, found only once it is loaded

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


class _SerialBlas:
    """A re-entrant context in which BLAS uses one thread.

    On matrices this thin, BLAS threads cost more than they give, and change the rounding. Kernels
    are called inside it, so it is also where a Ctrl-C during one of them is recognised.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0  # the threads that are inside
        self._lowered: list[tuple[Any, int]] = []  # each library, with its earlier thread count

    def __enter__(self) -> None:
        _local.depth += 1
        if _local.depth == 1:
            self._join()

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        _local.depth -= 1
        if _local.depth == 0:
            self._leave()
        if error is not None:
            reraise_interruption(error)

    def reset_in_child(self) -> None:
        """Forget the other threads after a fork. One of them may have held the lock."""
        self._lock = threading.Lock()
        self._users = int(_local.depth > 0)

    def _join(self) -> None:
        with self._lock:
            self._users += 1
            for library in _blas_libraries():
                count = library.get_num_threads()
                if count != 1:
                    self._lowered.append((library, count))
                    library.set_num_threads(1)

    def _leave(self) -> None:
        with self._lock:
            self._users -= 1
            while self._lowered and self._users == 0:
                library, count = self._lowered.pop()
                library.set_num_threads(count)


class _Interruptible:
    """A context that only recognises a Ctrl-C during a kernel."""

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if error is not None:
            reraise_interruption(error)


serial_blas = _SerialBlas()
_interruptible = _Interruptible()


def serial_blas_for(size: int) -> _SerialBlas | _Interruptible:
    """`serial_blas`, unless the matrices are so small that BLAS uses one thread anyway."""
    if size > _SMALL_FOR_BLAS:
        return serial_blas
    return _interruptible


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=serial_blas.reset_in_child)
