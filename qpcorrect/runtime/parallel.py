"""Share numbered pieces of work among threads. It pays for kernels, which release the GIL."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from typing import TypeVar

from qpcorrect.runtime.threads import thread_count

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
