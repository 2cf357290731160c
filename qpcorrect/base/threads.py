"""Threads: BLAS runs on one, and large scans and batches are split over our own.

Work is cut into pieces that depend on its size alone, so no result depends on the thread count.
"""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from qpcorrect.base.checks import integer

Piece = TypeVar("Piece")
Result = TypeVar("Result")

THREAD_VARIABLES = (
    "NUMBA_NUM_THREADS",
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "RAYON_NUM_THREADS",
)


class _Local(threading.local):
    count: int | None = None


_local = _Local()


@cache
def _default_count() -> int:
    for name in THREAD_VARIABLES[:2]:
        if os.environ.get(name, "").isdecimal():
            return max(1, int(os.environ[name]))
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def thread_count() -> int:
    return _local.count or _default_count()


@contextmanager
def threads(count: int) -> Iterator[None]:
    """Use `count` threads for large corrections inside the block.

    >>> with qc.threads(1):
    ...     result = qc.correct(qc.LowRank([[1.0], [2.0]], [[1.0]], [[1.0], [3.0]]))
    """
    before, _local.count = _local.count, integer("threads", count)
    try:
        yield
    finally:
        _local.count = before


@cache
def _pool(size: int, process: int) -> ThreadPoolExecutor:
    """`process` is part of the key because a forked child inherits no threads."""
    return ThreadPoolExecutor(size, "qpcorrect")


def in_parallel(work: Callable[[Piece], Result], pieces: Sequence[Piece]) -> list[Result]:
    """``[work(piece) for piece in pieces]``, for work that releases the interpreter's lock."""
    helpers = min(thread_count(), len(pieces)) - 1
    if helpers < 1:
        return [work(piece) for piece in pieces]
    queue, results = iter(range(len(pieces))), {}

    def drain() -> None:
        for index in queue:
            results[index] = work(pieces[index])

    pool = _pool(thread_count() - 1, os.getpid())
    futures = [pool.submit(drain) for _ in range(helpers)]
    drain()
    for future in futures:
        if not future.cancel():  # a helper that has not woken yet is not waited for
            future.result()
    return [results[index] for index in range(len(pieces))]


@cache
def _blas_libraries() -> list[Any]:
    import scipy.linalg  # noqa: F401  SciPy has a BLAS of its own, found only once it is loaded

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


class _SerialBlas:
    """A re-entrant context in which BLAS uses one thread.

    On matrices this thin, BLAS threads cost more than they give, and change the rounding.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._depth = 0
        self._before: list[int] = []

    def __enter__(self) -> None:
        with self._lock:
            if self._depth == 0:
                self._before = [library.get_num_threads() for library in _blas_libraries()]
                for library in _blas_libraries():
                    library.set_num_threads(1)
            self._depth += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._depth -= 1
            if self._depth == 0:
                for library, count in zip(_blas_libraries(), self._before, strict=True):
                    library.set_num_threads(count)


serial_blas = _SerialBlas()
