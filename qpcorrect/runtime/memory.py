"""Refuse what cannot fit in memory before it is allocated, and reuse what has been."""

from functools import cache

import numpy as np
import psutil

from qpcorrect.errors import InputError
from qpcorrect.runtime import cgroups


@cache
def memory_limit() -> float:
    """The bytes that one computation may use: 80 % of the machine's, or its container's."""
    return 0.8 * float(min(psutil.virtual_memory().total, cgroups.memory_bytes()))


def memory_shortage(size: float, what: str) -> str | None:
    """Why `size` bytes are too many, or None if they fit."""
    if size <= memory_limit():
        return None
    return (
        f"{what} would need about {size / 1e9:,.1f} GB of memory, "
        f"and the limit here is {memory_limit() / 1e9:,.1f} GB"
    )


def require_memory(size: float, what: str, remedy: str = "") -> None:
    """Raise an InputError if `size` bytes do not fit. It names `what` needs them, and a remedy."""
    shortage = memory_shortage(size, what)
    if shortage is None:
        return
    if remedy:
        raise InputError(f"{shortage}; {remedy}")
    raise InputError(shortage)


@cache
def reuse_freed_memory() -> None:
    """Spare temporary arrays of up to 30 MB their page faults.

    glibc hands a freed block back to the system unless it has seen a larger one freed before. So
    this frees one of that size, which is never touched and costs nothing.
    """
    np.empty(30_000_000, np.uint8)
