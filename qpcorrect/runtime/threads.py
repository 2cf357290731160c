"""How many threads there are: one for BLAS, and several of our own for large corrections.

Work is cut into pieces that depend on its size alone, so no result depends on the thread count.
"""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from typing import Any, TypeVar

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


_local = _Local()


@cache
def _default_count() -> int:
    """The count that the environment sets, or else the number of cores this process may use."""
    for name in _OUR_THREAD_VARIABLES:
        if os.environ.get(name, "").isdecimal():
            return max(1, int(os.environ[name]))
    return available_cores()


@cache
def available_cores() -> int:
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


class _BlasLimit:
    """Keeps BLAS at one thread while any of our threads holds it.

    Ctrl-C can cut a method short anywhere, so each may be repeated, and then finishes its work.
    """

    def __init__(self) -> None:
        self.holders: set[int] = set()
        self._lock = threading.RLock()  # the collector may end an abandoned block at any moment
        self._lowered: list[tuple[Any, int]] = []  # each library, with its earlier thread count

    def hold(self, thread: int) -> None:
        with self._lock:
            self.holders.add(thread)
            for library in _blas_libraries():
                count = library.get_num_threads()
                if count != 1:
                    self._lowered.append((library, count))
                    library.set_num_threads(1)

    def release(self, thread: int) -> None:
        with self._lock:
            self.holders.discard(thread)
            if not self.holders:
                for library, count in self._lowered:
                    library.set_num_threads(count)
                self._lowered.clear()

    def reset_in_child(self) -> None:
        """Forget the other threads after a fork. One of them may have held the lock."""
        self._lock = threading.RLock()
        self.holders &= {threading.get_ident()}


_blas_limit = _BlasLimit()


@contextmanager
def serial_blas() -> Iterator[None]:
    """A re-entrant block in which BLAS uses one thread.

    On matrices this thin, BLAS threads cost more than they give, and change the rounding. Kernels
    are called inside it, so it is also where a Ctrl-C during one of them is recognised.

    It is a generator because Ctrl-C can make Python skip an `__exit__`, but not a generator's end.
    """
    thread = threading.get_ident()
    is_outermost = thread not in _blas_limit.holders
    try:
        if is_outermost:
            _blas_limit.hold(thread)
        yield
    except SystemError as error:
        reraise_interruption(error)
        raise
    finally:
        if is_outermost:
            try:
                _blas_limit.release(thread)
            except BaseException:
                _blas_limit.release(thread)
                raise


class _Interruptible:
    """A context that only recognises a Ctrl-C during a kernel."""

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if error is not None:
            reraise_interruption(error)


_interruptible = _Interruptible()


def serial_blas_for(size: int) -> AbstractContextManager[None]:
    """`serial_blas`, unless the matrices are so small that BLAS uses one thread anyway."""
    if size > _SMALL_FOR_BLAS:
        return serial_blas()
    return _interruptible


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_blas_limit.reset_in_child)


Result = TypeVar("Result")


def parallel_for(work: Callable[[int], Result], pieces: int) -> list[Result]:
    """``[work(piece) for piece in range(pieces)]``, on up to `thread_count` threads.

    The caller takes pieces too, and does not wait for a thread that has not begun. Handing a piece
    over costs up to 0.1 ms, so a piece should take several times that.
    """
    if pieces <= 1 or thread_count() == 1:
        return [work(piece) for piece in range(pieces)]
    helpers = min(thread_count(), pieces) - 1
    untaken = iter(range(pieces))
    results: dict[int, Result] = {}

    def take_pieces() -> None:
        for piece in untaken:
            results[piece] = work(piece)

    futures = [_pool().submit(take_pieces) for _ in range(helpers)]
    try:
        take_pieces()
    finally:
        list(untaken)  # after an error, no further piece starts
        begun = [future for future in futures if not future.cancel()]
        wait(begun)
    for future in begun:
        future.result()  # raises that thread's error, if it had one
    return [results[piece] for piece in range(pieces)]


def span(piece: int, pieces: int, size: int) -> tuple[int, int]:
    """Where one of several equal pieces of `size` items starts and ends."""
    return piece * size // pieces, (piece + 1) * size // pieces


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(256, "qpcorrect")  # a thread is made only when none is idle


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)  # a child inherits no threads
